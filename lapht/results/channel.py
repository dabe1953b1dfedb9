"""One channel's correlators, with the matrices and rotations that its fits share."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.pivot import Pivot, single_pivot
from lapht.analysis.principal import principal_correlators
from lapht.analysis.resampling import Resampling
from lapht.analysis.rescaled import Rescaled, rescaled
from lapht.card.analysis import Fit, Gevp
from lapht.errors import ComputationError
from lapht.results.folder import ResultsFolder
from lapht.results.reading import read_correlators, spoiled_times


def is_principal(fit: Fit) -> bool:
    return fit.gevp is not None and fit.gevp.method == "principal"


class ChannelMatrices:
    def __init__(self, folder: ResultsFolder, name: str) -> None:
        self.correlators = correlators = read_correlators(folder, name)
        self.labels, self._rescale_time = folder.manifest.channels[name].operators, folder.card.analysis.rescale_time
        self.spoiled = spoiled_times(folder, name)
        self.names = folder.names_of_rows(name)
        self.resampling = resampling = folder.rows[name].resampling
        # These close over locals and not over self, so that the arrays are freed as soon as this object is dropped.
        self.matrix = matrix = cache(correlators.matrix)

        @cache
        def pivot(gevp: Gevp, fold: bool) -> Pivot:
            return single_pivot(matrix(fold), gevp.t0, gevp.td, resampling, gevp.threshold, gevp.significance)

        @lru_cache(3)  # a fit's own, and two nearby
        def principal(gevp: Gevp, fold: bool) -> NDArray:
            return principal_correlators(matrix(fold), pivot(gevp, fold), resampling)

        self._pivot, self._principal = pivot, principal
        self.proposed: dict[bool, Gevp] = {}  # for "auto", by whether the matrix is folded

    @property
    def last_time(self) -> int:
        """Past the middle of the lattice a correlator shows what travels backwards. A sinh is zero in the middle."""
        extent, times = self.correlators.time_extent, self.correlators.values.shape[1]
        return min((extent - (self.correlators.image_sign < 0)) // 2 if extent else times, times - 1)

    def rescaled(self, with_errors: int | None = None) -> Rescaled:
        """With errors for so many operators, or for all."""
        defined = set(range(self.matrix(False).times)) - set(self.correlators.undefined)
        time = min(defined, key=lambda t: (abs(t - self._rescale_time), t))
        return rescaled(self.matrix(False), time, self.resampling, with_errors)

    def pivot(self, fit: Fit) -> Pivot | None:
        """None if there is nothing to rotate."""
        if fit.gevp and (self.correlators.size > 1 or is_principal(fit)):
            return self._pivot(fit.gevp, fit.periodic)
        return None

    def levels(self, fit: Fit, levels: list[int]) -> NDArray:
        """[sample, t, level] of the fit's rotated matrix."""
        pivot = self.pivot(fit)
        if pivot and max(levels) >= pivot.levels:
            raise ComputationError(
                f"there is no level {max(levels)}: only {pivot.levels} of the {self.correlators.size} directions of "
                f"C(t0 = {pivot.t0}) are positive and above `threshold` and `significance` in `gevp`. "
                "Use an earlier t0, or fewer levels"
            )
        if is_principal(fit):
            return self._principal(fit.gevp, fit.periodic)[..., levels]
        return self._diagonal(fit, levels, self.resampling)

    def unbinned(self, fit: Fit) -> NDArray:
        """[sample, t] of the fit's level on the plain jackknife; to first order, for a principal correlator."""
        samples = self._diagonal(fit, [fit.level], self.resampling.plain_jackknife)[..., 0]
        return samples / samples[:, [fit.gevp.t0]] if fit.gevp and is_principal(fit) else samples

    def _diagonal(self, fit: Fit, levels: list[int], resampling: Resampling) -> NDArray:
        pivot = self.pivot(fit)
        return self.matrix(fit.periodic).diagonal(pivot.vectors[:, levels] if pivot else np.ones((1, 1)), resampling)
