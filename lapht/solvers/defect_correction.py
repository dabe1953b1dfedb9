"""The outer loop of every solve: corrections in the inner precision, judged by the true residual in the outer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array
from lapht.errors import ComputationError
from lapht.lattice.dirac import DiracMatrix, Spinor
from lapht.solvers.even_odd import EvenOddSolver
from lapht.solvers.vectors import Vectors, ratio

# The inner residual is that of the preconditioned system, so aim a little below what is needed.
_MARGIN = 0.5


@dataclass(frozen=True)
class SolveReport:
    iterations: int
    residuals: NDArray  # [source]: |b - M x| / |b|


class DiracSolver:
    """Fill `source`, call `solve`, read `solution`."""

    HALF_FIELDS = 6

    def __init__(self, matrix: DiracMatrix, inner: DTypeLike, tolerance: float, max_iterations: int) -> None:
        self.matrix = matrix
        self.source, self.solution, self._residual = matrix.field(), matrix.field(), matrix.field()
        self._tolerance = tolerance
        self._max_iterations = max_iterations
        self._inner = EvenOddSolver(matrix.converted(inner))
        self._space = Vectors(matrix.device, self.source[0])
        narrow = self._inner.matrix.real != matrix.real
        self._transfer = matrix.device.program("transfer", matrix.real, LANES=matrix.lanes, NARROW=narrow)
        self._finest_reduction = 50 * float(np.finfo(self._inner.matrix.real).eps)

    def solve(self) -> SolveReport:
        """Raises ComputationError unless every true relative residual is within the tolerance."""
        # A power of two is exact, and brings sources whose squares would overflow or vanish to order one.
        largest = np.maximum(*map(self._space.largest, self.source))
        bound = np.finfo(self.matrix.real).maxexp - 2
        scale = np.ldexp(1.0, np.clip(np.frexp(largest)[1], -bound, bound))
        self._rescale(self.source, 1 / scale)
        report = self._iterate()
        self._rescale(self.source, scale)
        self._rescale(self.solution, scale)
        return report

    def _rescale(self, field: Spinor, factors: NDArray) -> None:
        for half in field:
            self._space.combine(half, factors, half, 0, half)

    def _norm(self, field: Spinor) -> NDArray:
        return np.sqrt(sum(map(self._space.norm2, field)))

    def _move(self, kernel: str, out: tuple[Array, ...], field: Spinor, factors: NDArray) -> None:
        on_device = self.matrix.device.upload(factors, self.matrix.real)
        for target, half in zip(out, field, strict=True):
            self._transfer.run(kernel, half.size, target, half, on_device, np.uint64(half.size))

    def _restart(self, lanes: NDArray) -> None:
        """Set these sources' solutions back to zero, whatever they hold."""
        plain = self.matrix.device.program("transfer", self.matrix.real, LANES=self.matrix.lanes, NARROW=False)
        keep = self.matrix.device.upload(~lanes, self.matrix.real)
        for half in self.solution:
            plain.run("to_inner", half.size, half, half, keep, np.uint64(half.size))

    def _true_residual(self) -> NDArray:
        self.matrix.residual(self._residual, self.source, self.solution)
        return self._norm(self._residual)

    def _iterate(self) -> SolveReport:
        for half, source, residual in zip(self.solution, self.source, self._residual, strict=True):
            self.matrix.device.clear(half)
            self.matrix.device.copy(residual, source)
        size = norm = self._norm(self.source)
        if not np.isfinite(size).all():
            raise ComputationError("a source of the Dirac equation holds a NaN or an infinity")
        goal = self._tolerance * size
        stalls = np.zeros(len(size), int)
        spent = [0, 0]  # iterations of BiCGStab and of conjugate gradients
        while (unsolved := ~(norm <= goal)).any():
            # Each source takes its own path, so that its solution does not depend on its neighbours in the batch.
            hopeful = unsolved & (stalls == 0) & (spent[0] < self._max_iterations)
            cautious = not hopeful.any()
            active = unsolved if cautious else hopeful
            if cautious and (spent[1] >= self._max_iterations or stalls.max() > 2):
                raise self._failure(ratio(norm, size, unsolved).max(), sum(spent))
            reduction = np.maximum(ratio(_MARGIN * goal, norm, active), self._finest_reduction)
            self._move("to_inner", self._inner.source, self._residual, ratio(np.ones(1), norm, active))
            spent[cautious] += self._inner.solve(reduction, self._max_iterations - spent[cautious], cautious)
            self._move("add_inner", self.solution, self._inner.solution, np.where(active, norm, 0))
            before, norm = norm, self._true_residual()
            stalls += active & ~(norm <= np.maximum(before / 2, goal))
            if (ruined := ~(norm <= size)).any():
                self._restart(ruined)
                norm = self._true_residual()
                if not np.isfinite(norm).all():
                    raise ComputationError("the Dirac matrix holds a NaN or an infinity; check [action]")
        return SolveReport(sum(spent), ratio(norm, size, size > 0))

    def _failure(self, residual: float, iterations: int) -> ComputationError:
        return ComputationError(
            f"the Dirac solver reached a true residual of {residual:.1e} after {iterations} iterations, short of the "
            f"tolerance {self._tolerance:g}. The quark mass may be too near the critical one on this configuration. "
            "Otherwise raise [compute] max_iterations or tolerance, or use a higher precision."
        )
