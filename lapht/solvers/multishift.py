"""Conjugate gradients for (Q² + shift) x = b with many shifts at once, and what they reveal of the spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh_tridiagonal

from lapht.device import Array
from lapht.errors import ComputationError
from lapht.lattice.dirac import Spinor
from lapht.lattice.sea import SeaMatrix

_NORM, _FIRST_ROW = 0, 5  # in the state of sea_solver.cl
_UNWATCHED = 6  # iterations
_SITES_A_LAUNCH = 2**21  # times iterations: about a second, so that the run can be interrupted


class SolveError(ComputationError):
    pass


class SchurSpace:
    """Fields on the even sites, and Q on them."""

    def __init__(self, matrix: SeaMatrix) -> None:
        self.matrix, self.fold, self.device = matrix, matrix.fold, matrix.fold.device
        self.sites, self.groups = self.fold.half, self.fold.groups(self.fold.half)
        self.program = self.fold.program("solvers/sea_solver", matrix.real)
        self.partial = self.device.empty((self.groups, self.fold.width(matrix.real)), matrix.real)
        spare = self.device.zeros((16,), matrix.real)
        self._no_scalars = (spare, spare, self.partial, spare, self.groups)

    def empty(self, *leading: int) -> Array:
        return self.device.empty((*leading, self.sites // 8, 24, 8), self.matrix.real)

    def run(self, kernel: str, *arguments: object) -> None:
        self.program.run_groups(kernel, self.groups, self.device.group_size, *arguments)

    def completed(self, even: Array) -> Spinor:
        """With the odd sites for which M x vanishes there."""
        odd = self.empty()
        self.run("odd_half", odd, even, *self.matrix.odd_half, self.sites, 0, *self._no_scalars)
        return even, odd

    def image(self, completed: Spinor) -> Array:
        """Q x"""
        out = self.empty()
        self.run("even_half", out, *completed, completed[0], *self.matrix.even_half, self.sites, 0, *self._no_scalars)
        return out

    def apply(self, even: Array) -> Array:
        return self.image(self.completed(even))

    def combined(self, weights: Sequence[float], base: Array, fields: Array, imaginary: Array | None = None) -> Array:
        """weights[0] base + Σ weights[1 + k] fields[k] + i imaginary"""
        out, table = self.empty(), self.device.upload(np.array(weights), self.matrix.real)
        self.run("gather", out, base, fields, table, len(weights) - 1, imaginary or base, bool(imaginary), self.sites)
        return out

    def overlap(self, a: Array, b: Array) -> float:
        """Re a†b"""
        density = self.fold.empty(self.sites, 1, self.matrix.real)
        self.run("overlaps", density, a, b, self.sites)
        return self.fold.total(density)


@dataclass(frozen=True)
class Solution:
    fields: Array  # [shift, ...]
    steps: NDArray  # [iteration, (alpha, beta)]
    first_shift: float

    @property
    def iterations(self) -> int:
        return len(self.steps)

    def spectrum(self) -> tuple[float, float]:
        """The extreme eigenvalues of Q², from the Lanczos matrix that the steps define.

        A solve from a random source cannot converge before the lowest has been found: its part of the residual stays.
        """
        alpha, beta = self.steps.astype(float).T
        diagonal = 1 / alpha + np.r_[0, beta[:-1] / alpha[:-1]]
        lowest, highest = (
            eigvalsh_tridiagonal(diagonal, np.sqrt(beta[:-1]) / alpha[:-1], select="i", select_range=(i, i))[0]
            for i in (0, len(alpha) - 1)
        )
        return float(lowest - self.first_shift), float(highest - self.first_shift)


def multishift(space: SchurSpace, source: Array, shifts: Sequence[float], tolerance: float, limit: int) -> Solution:
    """From a zero guess, so that the result is a function of the links alone. `shifts` ascend."""
    device, matrix, sites = space.device, space.matrix, space.sites
    x, p = space.empty(len(shifts)), space.empty(len(shifts))
    r, image, odd = space.empty(), space.empty(), space.empty()
    space.run("start", x, p, r, source, sites, len(shifts))
    first = space.overlap(source, source)
    table = [first, first * tolerance**2, 1, 1, 0, *(own for shift in shifts for own in (shift, 1, 1, 0, 0))]
    state, counts = device.upload(np.array(table), matrix.real), device.empty((7,), np.uint32)
    steps = device.empty((limit, 2), matrix.real)
    scalars = (state, counts, space.partial, steps, space.groups)
    unfinished, done = len(shifts), 0
    while unfinished and done < limit:
        device.write(counts, np.array([unfinished, 0, done, space.groups, 0, 0, 0]))
        if device.vectorised:
            fields, last = (x, p, r, image, odd), min(limit, done + 1 + _SITES_A_LAUNCH // sites)
            arguments = (*fields, *matrix.odd_half, *matrix.even_half, sites, last, *scalars)
            space.program.run_groups("iterate", min(space.groups, device.compute_units), 1, *arguments)
        else:
            for _ in range(min(_UNWATCHED, limit - done)):
                for stage, (out, even) in enumerate([(image, p), (r, image)], 1):
                    space.run("odd_half", odd, even, *matrix.odd_half, sites, stage, *scalars)
                    space.run("even_half", out, even, odd, p, *matrix.even_half, sites, stage, *scalars)
                space.program.run("coefficients", 1, *scalars)
                space.run("update", x, p, r, sites, state, counts)
        unfinished, _, done = device.download(counts)[:3].tolist()
    residual = np.sqrt(float(device.download(state)[_NORM]) / first)
    if not np.isfinite(residual):
        raise SolveError("a solve broke down, as on a singular matrix")
    if unfinished:
        raise SolveError(f"a solve has the residual {residual:.1e}, not {tolerance:g}, after {done} iterations")
    return Solution(x, device.download(steps[:done]), shifts[0])


def true_residual(space: SchurSpace, source: Array, solution: Solution) -> float:
    """Of the first shift, in which rounding errors grow most."""
    x = solution.fields
    image = space.combined([1, solution.first_shift], space.apply(space.apply(x)), x)
    residual = space.combined([1, -1], source, image)
    return float(np.sqrt(space.overlap(residual, residual) / space.overlap(source, source)))
