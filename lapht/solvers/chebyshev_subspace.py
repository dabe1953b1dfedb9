"""The lowest eigenpairs of many Hermitian problems at once, by Chebyshev-filtered subspace iteration.

The whole block is filtered and rotated together, so degenerate eigenvalues need no special care. Blocks are
[problem, panel, row, vector in the panel].
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array, Device
from lapht.device.tensor import einsum
from lapht.errors import ComputationError

_MOST_ROUNDS = 200
_HIGHEST_DEGREE = 100
_ROUNDS_BEFORE_GROWING = 4
_TOO_MANY_STEPS = 600


class BlockOperator(Protocol):
    device: Device
    dtype: np.dtype
    problems: int
    rows: int
    width: int
    upper_bound: float

    def step(self, out: Array, vectors: Array, factors: Array, step: int) -> None:
        """out = scale (A - shift) vectors + keep out, with (scale, shift, keep) = factors[problem, step]."""


@dataclass(frozen=True)
class Eigenpairs:
    values: NDArray  # [problem, n], ascending
    vectors: NDArray  # [problem, row, n]
    residual: float  # the largest |A v - λ v|
    next_values: NDArray  # [problem]: an upper bound on the first eigenvalue left out; infinite if none is


def block_size(count: int, rows: int, width: int) -> int:
    """Spare vectors put a gap between the wanted eigenvalues and those that the filter damps."""
    return min(rows, -(-(count + max(6, count // 4)) // width) * width)


def lowest_eigenpairs(operator: BlockOperator, count: int, tolerance: float) -> Eigenpairs:
    """Raises ComputationError unless every residual and the orthonormality are verified."""
    block = _Block(operator, block_size(count, operator.rows, operator.width))
    rounds_at_this_size = 0
    for _ in range(_MOST_ROUNDS):
        values, residuals = block.rayleigh_ritz()
        worst = residuals[:, :count].max(1)
        if not np.isfinite(worst).all():
            break
        if worst.max() <= tolerance:
            block.verify_orthonormal()
            following = values[:, count] if count < block.size else np.full(len(values), np.inf)
            return Eigenpairs(values[:, :count], block.download()[:, :, :count], float(worst.max()), following)
        # If the spare vectors share the last wanted eigenvalue, damp from a little above it.
        last, top = values[:, count - 1], operator.upper_bound * 1.001
        edge = np.maximum(values[:, -1], last + 0.004 * (top - last))
        steps_needed = np.log(np.maximum(4 * worst / tolerance, 1)) / _growth(last, edge, top)
        rounds_at_this_size += 1
        slow = steps_needed.max() > _TOO_MANY_STEPS or rounds_at_this_size > 6 * _ROUNDS_BEFORE_GROWING
        crowded = (values[:, -1] < edge)[worst > tolerance].any()
        if (slow or crowded) and rounds_at_this_size > _ROUNDS_BEFORE_GROWING and block.size < operator.rows:
            block.grow(block_size(block.size, operator.rows, operator.width))
            rounds_at_this_size = 0
        # The lowest mode must not swamp the others beyond what the precision can separate.
        safe = -0.45 * np.log(np.finfo(operator.dtype).eps) / _growth(np.zeros(1), edge, top).max()
        block.filter(values[:, 0], edge, top, int(np.clip(min(safe, steps_needed.max() + 2), 1, _HIGHEST_DEGREE)))
    raise ComputationError(
        f"the eigensolver reached a residual of {worst.max():.1e}, short of {tolerance:.0e}; try a higher precision"
    )


def _growth(value: NDArray, edge: NDArray, top: float) -> NDArray:
    """The logarithm of what each step multiplies an eigenvector by, relative to those in [edge, top]."""
    return np.arccosh(1 + 2 * (edge - value) / (top - edge))


class _Block:
    def __init__(self, operator: BlockOperator, size: int) -> None:
        self._operator = operator
        self._device = operator.device
        self._real = np.finfo(operator.dtype).dtype
        self._program = self._device.program("eigensolver", self._real, WIDTH=operator.width)
        self._plain = self._device.upload(np.tile([1, 0, 0], (operator.problems, 1, 1)), self._real)
        self.size = 0
        self._vectors = self._spare = self._device.empty((0,), operator.dtype)
        self.grow(size)

    def grow(self, size: int) -> None:
        operator = self._operator
        shape = (operator.problems, size // operator.width, operator.rows, operator.width)
        wider = self._device.empty(shape, operator.dtype)
        panels = (self.size // operator.width, shape[1], operator.rows * operator.width)
        self._program.run("extend", wider.size, wider, self._vectors, operator.problems, *panels)
        self.size, self._vectors, self._spare = size, wider, self._device.empty(shape, operator.dtype)

    def _overlaps(self, other: Array) -> NDArray:
        overlaps = self._device.download(einsum(self._device, "tpxv*,tqxw->tpvqw", self._vectors, other))
        if not np.isfinite(overlaps).all():
            raise ComputationError("the eigensolver met a NaN; check the gauge field and [smearing]")
        return overlaps.reshape(-1, self.size, self.size).astype(complex)

    def _rotate(self, matrices: NDArray) -> None:
        problems, panels, _, width = self._vectors.shape
        rotation = self._device.upload(matrices.reshape(problems, panels, width, panels, width), self._operator.dtype)
        einsum(self._device, "tpxv,tpvqw->tqxw", self._vectors, rotation, out=self._spare)
        self._vectors, self._spare = self._spare, self._vectors

    def _orthonormaliser(self) -> tuple[NDArray, float]:
        """Matrices that make the block orthonormal (Stathopoulos and Wu, 2002), and the overlaps' condition number."""
        overlaps = self._overlaps(self._vectors)
        scale = 1 / np.sqrt(np.einsum("tii->ti", overlaps).real)
        weights, directions = np.linalg.eigh(overlaps * scale[:, :, None] * scale[:, None, :])
        weights = np.maximum(weights, np.finfo(self._real).eps * weights[:, -1:])
        return scale[:, :, None] * directions / np.sqrt(weights[:, None, :]), (weights[:, -1] / weights[:, 0]).max()

    def rayleigh_ritz(self) -> tuple[NDArray, NDArray]:
        """Rotate onto the best approximations to eigenvectors. Returns their values and residuals, [problem, n]."""
        basis, condition = self._orthonormaliser()
        for _ in range(4):
            if condition < 10:
                break
            self._rotate(basis)
            basis, condition = self._orthonormaliser()
        self._operator.step(self._spare, self._vectors, self._plain, 0)
        values, rotation = np.linalg.eigh(basis.conj().swapaxes(1, 2) @ self._overlaps(self._spare) @ basis)
        self._rotate(basis @ rotation)
        return values, self._residuals(values)

    def _residuals(self, values: NDArray) -> NDArray:
        self._operator.step(self._spare, self._vectors, self._plain, 0)
        problems, panels, rows, width = self._vectors.shape
        pieces = -(-rows // 256)
        sums = self._device.empty((problems, panels, pieces, width), self._real)
        on_device = self._device.upload(values, self._real)
        self._program.run(
            "residuals", sums.size, sums, self._spare, self._vectors, on_device, problems * panels, pieces, rows
        )
        return np.sqrt(self._device.download(sums).sum(2, dtype=float)).reshape(problems, -1)

    def filter(self, lowest: NDArray, edge: NDArray, top: float, degree: int) -> None:
        """Apply the Chebyshev polynomial that is small on [edge, top] and 1 at `lowest` (Zhou and Saad, 2007)."""
        centre, radius = (top + edge) / 2, (top - edge) / 2
        first = sigma = radius / (lowest - centre)
        steps = [(first / radius, centre, 0 * centre)]
        for _ in range(1, degree):
            previous, sigma = sigma, 1 / (2 / first - sigma)
            steps.append((2 * sigma / radius, centre, -sigma * previous))
        factors = self._device.upload(np.transpose(steps, (2, 0, 1)), self._real)
        for step in range(degree):
            self._operator.step(self._spare, self._vectors, factors, step)
            self._vectors, self._spare = self._spare, self._vectors

    def verify_orthonormal(self) -> None:
        defect = abs(self._overlaps(self._vectors) - np.eye(self.size)).max()
        if not defect < 1000 * np.finfo(self._real).eps:
            raise ComputationError(f"the eigenvectors are orthonormal only to {defect:.1e}; try a higher precision")

    def download(self) -> NDArray:
        vectors = self._device.download(self._vectors)
        return vectors.transpose(0, 2, 1, 3).reshape(len(vectors), self._operator.rows, self.size)
