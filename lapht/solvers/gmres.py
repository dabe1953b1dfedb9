"""One cycle of flexible GMRES (Saad, 1993) for many sources, each with its own coefficients and its own end."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.solvers.vectors import Vectors, ratio

Step = Callable[[int, Array, Array], None]
"""step(j, out, vector): out = (1 - the preconditioned matrix) vector, which spares Gram-Schmidt a cancellation."""

_AT_ONCE = 4
_SUMS = 2 * _AT_ONCE + 1
_WORTH_A_GUESS = 0.7  # the most that it may be expected to leave of the residual


class Basis:
    """Inner products with, and sums of, up to `most` vectors."""

    def __init__(self, space: Vectors, most: int) -> None:
        self.space, device = space, space.device
        self._program = device.program("solvers/basis", space.real, LANES=space.lanes)
        self._groups = len(space.partial.axes[0])
        self._partials = device.empty((-(-most // _AT_ONCE), self._groups, _SUMS, space.lanes), space.real)

    def _run(self, kernel: str, w: Array, vectors: Sequence[Array], *arguments: Array) -> int:
        passes = [vectors[first : first + _AT_ONCE] for first in range(0, len(vectors), _AT_ONCE)]
        for index, own in enumerate(passes):
            four = (*own, *[own[0]] * (_AT_ONCE - len(own)), len(own))
            sizes = (self._groups, self.space.device.group_size)
            self._program.run_groups(kernel, *sizes, self._partials, index, w, *four, *arguments, self.space.count)
        return len(passes)

    def _sums(self, passes: int) -> NDArray:
        return self.space.ranks.sum(self.space.device.download(self._partials[:passes]).sum(1, dtype=float))

    def overlaps(self, w: Array, vectors: Sequence[Array]) -> tuple[NDArray, NDArray]:
        """v†w as [vector, source], and |w|²."""
        sums = self._sums(self._run("overlaps", w, vectors))
        re, im = sums[:, :-1].reshape(-1, 2, self.space.lanes)[: len(vectors)].swapaxes(0, 1)
        return re + 1j * im, sums[0, -1]

    def accumulate(self, w: Array, keep: NDArray | float, factors: NDArray, vectors: Sequence[Array]) -> None:
        """w = keep w + Σ factors[j] vectors[j], with `keep` real."""
        table = np.zeros((-(-len(vectors) // _AT_ONCE), 1 + _AT_ONCE, self.space.lanes), complex)
        table[:, 0], table[0, 0] = 1, keep
        passes, places = np.divmod(np.arange(len(vectors)), _AT_ONCE)
        table[passes, 1 + places] = factors
        on_device = self.space.device.upload(np.stack([table.real, table.imag], 2), self.space.real)
        self._run("accumulate", w, vectors, on_device)

    def accumulated_norm2(self) -> NDArray:
        """|w|² after `accumulate`."""
        return self._sums(1)[0, -1]


def gmres(basis: Basis, step: Step, vectors: Sequence[Array], reduction: NDArray | float) -> tuple[NDArray, int]:
    """`vectors[0]` is the source, and the others bound the number of steps.

    Returns y[j, source]: the solution is the sum over j of y[j] times the preconditioner of step j on vectors[j].
    Also returns the number of steps taken, which may be one fewer than y has. A good preconditioner nearly inverts the
    matrix, so the last step's result can be guessed.
    """
    lanes, most = basis.space.lanes, len(vectors) - 1
    # The vectors are only nearly of unit length, which saves a pass over them.
    lengths, hessenberg = np.ones((most + 1, lanes)), np.zeros((most + 1, most, lanes), complex)
    lengths[0] = np.sqrt(basis.space.norm2(vectors[0]))
    # The Hessenberg matrix's left null vector: the relative residual is one over its length.
    null = np.zeros((most + 1, lanes), complex)
    null[0] = 1
    active, steps, guesses = lengths[0] > 0, np.zeros(lanes, int), np.zeros(lanes, bool)
    with np.errstate(all="ignore"):
        for j in range(most):
            if not active.any():
                break
            w, own = vectors[j + 1], vectors[: j + 1]
            step(j, w, vectors[j])
            overlaps, norm2 = basis.overlaps(w, own)
            active &= np.isfinite(norm2)
            overlaps = ratio(overlaps, lengths[: j + 1], active)
            rest = np.sqrt(np.maximum(norm2 - (abs(overlaps) ** 2).sum(0), 1e-6 * norm2))
            scale = ratio(np.ones(1), rest, active & (rest > 0))
            basis.accumulate(w, scale, ratio(-scale * overlaps, lengths[: j + 1], active), own)
            lengths[j + 1] = np.sqrt(basis.accumulated_norm2())
            column = hessenberg[: j + 2, j]
            column[:] = ratio(-np.vstack([overlaps, lengths[j + 1] * rest]), lengths[j], active)
            column[j] += 1
            steps += active
            null[j + 1] = -(null[: j + 1] * column[:-1]).sum(0) / column[-1]
            # The guess errs by what the next step would leave, which is about what this one left.
            least, guessed = 1 / np.linalg.norm(null[: j + 2], axis=0), np.sqrt(norm2) / lengths[j] / abs(null[j + 1])
            guesses = np.where(active, guessed < _WORTH_A_GUESS * least, guesses)
            active &= np.where(guesses, guessed, least) > reduction
    y = np.zeros((max(1, (steps + guesses).max()), lanes), complex)
    for lane in np.flatnonzero(steps * np.isfinite(hessenberg).all((0, 1))):
        taken, n = steps[lane], steps[lane] + guesses[lane]
        unit = np.eye(taken + 1)
        matrix = np.column_stack([hessenberg[: taken + 1, :taken, lane], unit[-1]])[:, :n]
        y[:n, lane] = np.linalg.lstsq(matrix, unit[0] * lengths[0, lane], rcond=None)[0]
        y[:n, lane] /= lengths[:n, lane]
    return y, int(steps.max())
