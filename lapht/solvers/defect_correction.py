"""The outer loop of every solve: corrections in the inner precision, judged by the true residual in the outer."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lapht.errors import ComputationError
from lapht.lattice.dirac import DiracMatrix, Spinor
from lapht.solvers.bicgstab import Watcher
from lapht.solvers.even_odd import EvenOddSolver, SolveMethod
from lapht.solvers.multigrid import MultigridPlan
from lapht.solvers.vectors import Vectors, ratio

# The inner residual is that of the preconditioned system, so aim a little below what is needed.
_MARGIN = 0.5
_MULTIGRID_MARGIN = 0.8  # its iterations are dear, and one more cycle is cheap
_SPARE_STALLS = 2


@dataclass(frozen=True)
class SolveReport:
    iterations: int
    residuals: NDArray  # [source]: |b - M x| / |b|
    method: str  # the surest that any source needed
    sources: NDArray  # [source]: |b|


class DiracSolver:
    """Fill `source`, call `solve`, read `solution`. `inner` is the same matrix in the precision of the iterations."""

    HALF_FIELDS = 4

    def __init__(
        self,
        matrix: DiracMatrix,
        inner: DiracMatrix,
        tolerance: float,
        max_iterations: int,
        multigrid: MultigridPlan | None = None,
    ) -> None:
        self.matrix = matrix
        self.inner = EvenOddSolver(inner, multigrid)
        self.source, self.solution = matrix.field(), matrix.field()
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self._space = Vectors(matrix.device, self.source[0], matrix.slab.ranks)
        self._finest_reduction = 50 * float(np.finfo(inner.real).eps)

    def solve(self, watcher: Watcher | None = None) -> SolveReport:
        """Raises ComputationError unless every true relative residual is within the tolerance."""
        for half in self.solution:
            self.matrix.device.clear(half)
        return self._scaled(watcher, (self.source,))

    def resume(self) -> SolveReport:
        """The same, from the solution as it is."""
        return self._scaled(None, (self.source, self.solution))

    def _scaled(self, watcher: Watcher | None, filled: tuple[Spinor, ...]) -> SolveReport:
        # A power of two is exact, and brings sources whose squares would overflow or vanish to order one.
        largest = np.maximum(*map(self._space.largest, self.source))
        bound = np.finfo(self.matrix.real).maxexp - 2
        scale = np.ldexp(1.0, np.clip(np.frexp(largest)[1], -bound, bound))
        for field in filled:
            self._scale(field, 1 / scale)
        report = self._iterate(watcher)
        self._scale(self.source, scale)
        self._scale(self.solution, scale)
        return replace(report, sources=report.sources * scale)

    def correct(
        self, level: int, reduction: NDArray, units: NDArray, limit: int, watcher: Watcher | None = None
    ) -> int:
        """Solves for the inner source by that method, and adds the result times `units`. Returns the iterations."""
        reduction = np.maximum(reduction, self._finest_reduction)
        iterations = self.inner.solve(self.inner.methods[level], reduction, limit, watcher)
        self._transfer("add_inner", self.solution, self.inner.solution, units)
        return iterations

    def gain(self, level: int) -> float:
        """A correction that leaves more than this share of the residual has stalled."""
        # A cycle of multigrid is short, and may leave the true residual behind its own for a while.
        return 0.9 if self.inner.methods[level] is SolveMethod.MULTIGRID else 0.5

    def _scale(self, field: Spinor, factors: NDArray) -> None:
        self._transfer("scale", field, field, factors)

    def _transfer(self, kernel: str, out: Spinor, field: Spinor, factors: NDArray) -> None:
        device, real = self.matrix.device, out[0].dtype
        program = device.program("lattice/transfer", real, LANES=self.matrix.lanes, NARROW=field[0].dtype != real)
        on_device = device.upload(factors, real)
        for target, half in zip(out, field, strict=True):
            program.run(kernel, half.size, target, half, on_device, half.size // self.matrix.lanes)

    def _true_residual(self, expected: NDArray) -> tuple[NDArray, NDArray]:
        """It is left in the inner source, in units that keep it in range. Returns its norm, and those units."""
        units = np.where(expected > 0, expected, 1)
        self.matrix.residual(self.inner.source, self.source, self.solution, 1 / units)
        return units * np.sqrt(sum(map(self.inner.space.norm2, self.inner.source))), units

    def _iterate(self, watcher: Watcher | None) -> SolveReport:
        size = np.sqrt(sum(map(self._space.norm2, self.source)))
        if not np.isfinite(size).all():
            raise ComputationError("a source of the Dirac equation holds a NaN or an infinity")
        norm, units = self._true_residual(size)
        methods, goal = self.inner.methods, self.tolerance * size
        # Each source takes its own path, so that its solution does not depend on its neighbours in the batch.
        stalls, spent, level = np.zeros(len(size), int), [0] * len(methods), 0
        while (unsolved := ~(norm <= goal)).any():
            if not np.isfinite(norm).all():
                raise ComputationError("the Dirac matrix holds a NaN or an infinity; check [action]")
            level = min(stalls[unsolved].min(), len(methods) - 1)
            active = unsolved & (np.minimum(stalls, len(methods) - 1) == level)
            if stalls[unsolved].max() > len(methods) - 2 + _SPARE_STALLS or spent[-1] >= self.max_iterations:
                raise self._failure(ratio(norm, size, unsolved).max(), sum(spent))
            self._scale(self.inner.source, ratio(units, norm, active))
            margin = _MULTIGRID_MARGIN if methods[level] is SolveMethod.MULTIGRID else _MARGIN
            reduction, limit = ratio(margin * goal, norm, active), self.max_iterations - spent[level]
            spent[level] += self.correct(level, reduction, norm * active, limit, None if any(spent) else watcher)
            before, (norm, units) = norm, self._true_residual(norm)
            stalled = ~(norm <= np.maximum(self.gain(level) * before, goal))
            stalls += active & (stalled | (spent[level] >= self.max_iterations))
            if (ruined := ~(norm <= 1.001 * size)).any():
                self._scale(self.solution, ~ruined)
                norm, units = self._true_residual(np.where(ruined, size, units))
        return SolveReport(sum(spent), ratio(norm, size, size > 0), methods[level].name.lower(), size)

    def _failure(self, residual: float, iterations: int) -> ComputationError:
        return ComputationError(
            f"the Dirac solver reached a true residual of {residual:.1e} after {iterations} iterations, short of the "
            f"tolerance {self.tolerance:g}. The quark mass may be too near the critical one on this configuration. "
            "Otherwise raise [compute] max_iterations or tolerance, or use a higher precision."
        )
