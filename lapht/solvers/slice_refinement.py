"""Making a solution accurate on every time slice, however far it has decayed there.

A residual that is small beside the source can still be larger than a heavy quark's solution at late times. Rounding
errors are local, though, so each slice's residual can be brought far below that slice's own solution. Each correction
solves for the residual of the slices that are not there yet, and so moves the accurate region outwards.
"""

import numpy as np
from numpy.typing import NDArray

from lapht.lattice.dirac import SliceExchange
from lapht.solvers.defect_correction import DiracSolver, SolveReport
from lapht.solvers.vectors import ratio

_MARGIN = 0.25
_SPARE_STALLS = 2


def slice_tolerance(tolerance: float) -> float:
    """Looser than the whole solve's, so that a quark which hardly decays meets it with no further work."""
    return min(100 * tolerance, max(tolerance, 1e-3))


class SliceRefinement:
    def __init__(self, solver: DiracSolver, exchange: SliceExchange) -> None:
        self._solver, self._exchange = solver, exchange
        self._tolerance = slice_tolerance(solver.tolerance)
        self._numbers = 24 * solver.matrix.lattice.slice_volume
        limits = np.finfo(solver.matrix.real)
        self._rounding = 50 * float(limits.eps)
        self._least = self._numbers * float(limits.tiny) / float(limits.eps)  # or its residual would underflow

    def __call__(self, report: SolveReport, wanted: NDArray) -> tuple[SolveReport, NDArray]:
        """Improves the `wanted` sources of the solve just done, as far as precision and iterations allow.

        Also returns each slice's residual relative to its solution, [t, source]. That is infinite out of range.
        """
        sizes = self._exchange.sizes(self._solver.solution)
        # This bound puts the whole residual on one slice. A light quark meets it, which spares measuring.
        bound = _relative(np.sqrt(self._numbers) * report.residuals * report.sources, sizes)
        wanted = wanted & (bound > self._tolerance).any(0)
        if not wanted.any():
            return report, bound
        iterations = self._correct(wanted)
        again = self._solver.resume()  # a correction that went astray must not cost the whole solve's tolerance
        residuals, sizes = self._measure()
        measured = np.where(sizes > self._least, _relative(residuals, sizes), np.inf)
        total = report.iterations + iterations + again.iterations
        return SolveReport(total, again.residuals, report.method, report.sources), np.where(wanted, measured, bound)

    def _nearby(self, sizes: NDArray) -> NDArray:
        """A slice's residual is made of its own and its neighbours' solution."""
        return np.max([np.roll(sizes, step, 0) for step in (-1, 0, 1)], 0, initial=self._least)

    def _measure(self) -> tuple[NDArray, NDArray]:
        """The sizes of the residual and of the solution, [t, source]."""
        solver = self._solver
        sizes = self._exchange.sizes(solver.solution)
        units = self._nearby(sizes)  # which keep each slice within the inner precision's range
        solver.matrix.residual(solver.inner.source, solver.source, solver.solution, 1 / units)
        return units * self._exchange.sizes(solver.inner.source), sizes

    def _correct(self, wanted: NDArray) -> int:
        """Returns the number of iterations. Each source takes its own path, as in the solve itself."""
        solver, methods = self._solver, len(self._solver.inner.methods)
        stalls, spent, level = np.zeros(len(wanted), int), np.zeros(methods, int), 0
        before, active = np.full(len(wanted), np.inf), np.zeros(len(wanted), bool)
        while True:
            residuals, sizes = self._measure()
            goals = np.maximum(self._tolerance * np.maximum(sizes, self._least), self._rounding * self._nearby(sizes))
            # Slices that have nearly failed are taken along, or the correction would tip them over.
            included = residuals > _MARGIN * goals
            norm = (residuals * included).sum(0)
            stalls += active & (~(norm <= solver.gain(level) * before) | (spent[level] >= solver.max_iterations))
            unsolved = wanted & (residuals > goals).any(0) & np.isfinite(norm) & (stalls < methods - 1 + _SPARE_STALLS)
            if not unsolved.any() or spent[-1] >= solver.max_iterations:
                return int(spent.sum())
            levels = np.minimum(stalls, methods - 1)
            level = int(levels[unsolved].min())
            active, before = unsolved & (levels == level), norm
            # The inner solver takes a source of unit length. Sizes are sums of moduli, which are larger by about this.
            length = norm / np.sqrt(self._numbers)
            factors = ratio(included, length, active)
            solver.matrix.residual(solver.inner.source, solver.source, solver.solution, factors)
            reduction = ratio(_MARGIN * goals.min(0), norm, active)
            spent[level] += solver.correct(level, reduction, length * active, solver.max_iterations - spent[level])


def _relative(residuals: NDArray, sizes: NDArray) -> NDArray:
    with np.errstate(all="ignore"):
        return np.where(sizes > 0, residuals / sizes, np.inf)
