"""The lowest eigenpairs of many Hermitian problems at once, by Chebyshev-filtered subspace iteration.

The whole block is rotated together, so degenerate eigenvalues need no special care. Single precision does as much of
the work as it can.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.errors import ComputationError
from lapht.solvers.subspace import BlockOperator, Subspace

_MOST_ROUNDS = 200
_HIGHEST_DEGREE = 100
_ROUNDS_BEFORE_GROWING = 4
_TOO_MANY_STEPS = 600
_SINGLE_REACH = 5e-5


@dataclass(frozen=True)
class Eigenpairs:
    values: NDArray  # [problem, n], ascending
    vectors: NDArray  # [problem, row, n]
    residual: float  # the largest |A v - λ v|
    next_values: NDArray  # [problem]: an upper bound on the first eigenvalue left out; infinite if none is


def block_size(count: int, rows: int, width: int) -> int:
    """Spare vectors put a gap between the wanted eigenvalues and those that the filter damps."""
    return min(rows, -(-(count + max(6, count // 4)) // width) * width)


def lowest_eigenpairs(precise: BlockOperator, count: int, tolerance: float) -> Eigenpairs:
    """Raises ComputationError unless every residual and the orthonormality are verified."""
    operator = precise.narrowed()
    block = Subspace(operator, block_size(count, operator.rows, operator.width))
    rounds_at_this_size, worst, top = 0, np.full(1, np.inf), operator.upper_bound * 1.001
    for _ in range(_MOST_ROUNDS):
        eps = np.finfo(operator.dtype).eps
        # Rounding need only stay well below the residuals that this round can reach.
        values, residuals = block.rayleigh_ritz(1000 if worst.max() > 1e5 * eps and eps > 1e-10 else 10)
        worst = residuals[:, :count].max(1)
        if not np.isfinite(worst).all():
            break
        if operator is precise and worst.max() <= tolerance:
            if not block.is_orthonormal():
                continue
            following = values[:, count] if count < block.size else np.full(len(values), np.inf)
            return Eigenpairs(values[:, :count], block.download()[:, :, :count], float(worst.max()), following)
        if operator is not precise and (worst.max() <= _SINGLE_REACH or rounds_at_this_size > 20):
            operator, block, rounds_at_this_size = precise, Subspace(precise, block.size, block), 0
        if block.size == operator.rows:
            continue
        # If the spare vectors share the last wanted eigenvalue, damp from a little above it.
        last = values[:, count - 1 : count]
        edge = np.maximum(values[:, -1:], last + 0.004 * (top - last))
        goal = tolerance if operator is precise else _SINGLE_REACH / 4
        needed = np.log(np.maximum(4 * residuals[:, :count] / goal, 1)) / _growth(values[:, :count], edge, top)
        rounds_at_this_size += 1
        slow = needed.max() > _TOO_MANY_STEPS or rounds_at_this_size > 4 * _ROUNDS_BEFORE_GROWING
        crowded = (values[:, -1:] < edge)[worst > goal].any()
        if (slow or crowded) and rounds_at_this_size > _ROUNDS_BEFORE_GROWING:
            block = Subspace(operator, block_size(block.size, operator.rows, operator.width), block)
            rounds_at_this_size = 0
        # The lowest mode must not swamp the others beyond what the precision can separate. The better it is known,
        # the less of it they hold.
        eps = np.finfo(operator.dtype).eps
        held = np.clip(residuals[:, 0].max() / (edge - values[:, :1]).min(), eps**0.5, 1) if rounds_at_this_size else 1
        safe = -np.log(eps**0.45 * held) / _growth(np.zeros(1), edge, top).max()
        degrees = np.append(needed.max(0), [needed.max()] * (block.size - count)) + 1
        block.filter(values[:, 0], edge[:, 0], top, np.clip(degrees, 1, max(1, min(safe, _HIGHEST_DEGREE))).astype(int))
    raise ComputationError(
        f"the eigensolver reached a residual of {worst.max():.1e}, and orthonormal vectors within {tolerance:.0e} are "
        "needed; try a higher precision"
    )


def _growth(value: NDArray, edge: NDArray, top: float) -> NDArray:
    """The logarithm of what each step multiplies an eigenvector by, relative to those in [edge, top]."""
    return np.arccosh(1 + 2 * (edge - value) / (top - edge))
