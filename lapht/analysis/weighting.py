"""How a fit weighs its points, and what its χ² then means."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.errors import ComputationError

_SINGULAR = 1e-13


@dataclass(frozen=True)
class Weighting:
    whitening: NDArray  # W, with χ² = |W (data - model)|²
    noise: NDArray  # the covariance of W data: the unit matrix if the weights are exact
    independent: float  # how many values the covariance was estimated from
    exact_modes: int  # of the covariance matrix, weighed as estimated

    @staticmethod
    def of(deviations: NDArray, independent: float, correlated: bool = True, svd_cut: float = 0.0) -> "Weighting":
        """`deviations` is [variation, point]. Eigenvalues of the correlation matrix are raised to `svd_cut` times
        the largest."""
        errors = np.hypot.reduce(abs(deviations), 0)
        correlation = (deviations / errors).T @ (deviations / errors)
        if not correlated:
            return Weighting(np.diag(1 / errors), correlation, independent, 0)
        variances, directions = np.linalg.eigh(correlation)
        raised = np.maximum(variances, svd_cut * variances[-1])
        exact = int((raised == variances).sum())
        if raised[0] <= _SINGULAR * raised[-1] or (exact == len(errors) and independent <= exact):
            raise ComputationError(
                "the covariance matrix is singular. Shorten the range, add configurations, or set `svd_cut` or "
                "`correlated = false`"
            )
        return Weighting((directions / np.sqrt(raised)).T / errors, np.diag(variances / raised), independent, exact)

    @property
    def raised_modes(self) -> int:
        return len(self.noise) - self.exact_modes

    def p_value(self, chi2: float, tangents: NDArray) -> float:
        """`tangents` is the whitened Jacobian of the model, [point, parameter]."""
        from scipy.special import fdtrc, gammaincc

        dof, count = len(tangents) - tangents.shape[1], self.independent
        if not self.raised_modes:  # Hotelling's distribution, which allows for the covariance being an estimate
            return float(fdtrc(dof, count - dof, chi2 * (count - dof) / (dof * (count - 1))))
        # χ² is a weighted sum of squares; take the gamma distribution of the same mean and variance.
        across = np.linalg.qr(tangents, mode="complete")[0][:, tangents.shape[1] :]
        weights = across.T @ self.noise @ across
        mean, half_variance = max(np.trace(weights), 1e-300), max(np.sum(weights**2), 1e-300)
        # Data that scatter only along the model leave 0/0.
        return float(np.nan_to_num(gammaincc(mean**2 / half_variance / 2, chi2 * mean / half_variance / 2), nan=1.0))

    def inflation(self, chi2: float, parameters: int) -> float:
        """The factor by which errors are too small if weights that were estimated from the data are taken as known.

        The fit is a regression on the residual directions, and this is that regression's variance at the origin.
        """
        directions = self.exact_modes - parameters
        if directions <= 0:
            return 1.0
        return float(np.sqrt((self.independent - 1 + chi2) / max(1.0, self.independent - 1 - directions)))
