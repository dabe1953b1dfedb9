"""Fitting the determinant residual Ω = det A / det √(μ² + AA†), with A = K̃⁻¹ - B at each level's own energy."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.weighting import Weighting
from lapht.errors import ComputationError
from lapht.scattering.amplitude import taken
from lapht.scattering.minimising import Evaluation, minima, minimum
from lapht.scattering.problem import AmplitudeFit, LevelData, completed, require_determined, small_changes

_SINGULAR = "the residuals' covariance is singular. Use fewer levels, a larger `mu`, or other starting parameters"


class _Residuals:
    def __init__(self, data: LevelData, mu: float) -> None:
        self._data, self._mu, masses = data, mu, taken(data.masses, np.s_[:, None])
        self._boxes = {
            volume: own.box(data.energies[:, data.levels_of(volume)], masses) * own.units(masses)
            for volume, own in data.conditions.items()
        }

    def __call__(self, parameters: NDArray, rows: NDArray) -> NDArray:
        """[row, level], from parameters for all those rows or for each."""
        data, found = self._data, np.empty((len(rows), len(self._data.names)))
        values = data.amplitude.with_parameters(taken(data.masses, rows[:, None]), parameters[..., None, :])
        for volume, condition in data.conditions.items():
            levels, matrix = data.levels_of(volume), -self._boxes[volume][rows]
            for wave, own in condition.slots:
                given = data.amplitude.matrix(wave, data.energies[rows][:, levels], values)
                matrix[..., own, own] += given if wave.is_inverse else _inverse(given)
            is_defined, eigenvalues = np.isfinite(matrix).all((-2, -1)), np.linalg.eigvalsh(np.nan_to_num(matrix))
            found[:, levels] = np.where(is_defined, (eigenvalues / np.hypot(self._mu, eigenvalues)).prod(-1), np.nan)
        return found


def _inverse(matrices: NDArray) -> NDArray:
    """A direction in which K̃ vanishes gets a large inverse, so that it drops out of Ω."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    least = 1e-10 * abs(values).max(-1, keepdims=True) + 1e-100
    inverse = (vectors / np.where(abs(values) < least, least, values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return np.where(np.isfinite(matrices), inverse, np.nan)


def _whitened(residuals: NDArray, covariance: NDArray, correlated: bool) -> NDArray:
    variances = covariance.diagonal(0, -2, -1)
    if not correlated:
        return residuals / np.sqrt(variances)
    try:
        factor = np.linalg.cholesky(covariance + 1e-13 * variances[..., None] * np.eye(residuals.shape[-1]))
    except np.linalg.LinAlgError:
        return np.full(residuals.shape, np.nan)
    return np.linalg.solve(factor, residuals[..., None])[..., 0]


def _expanded_covariance(deviations: Callable[[NDArray], NDArray], best: NDArray, axes: NDArray) -> Callable:
    """For parameters [sample, parameter] near the best, from the residuals' deviations to second order.

    Making it anew for each step of each sample would cost the square of their number.
    """
    count, pairs = len(best), list(combinations_with_replacement(range(len(best)), 2))

    def monomials(x: NDArray) -> NDArray:
        return np.column_stack([np.ones(len(x)), x, *(x[:, a] * x[:, b] for a, b in pairs)])

    unit = np.eye(count)
    points = np.array([np.zeros(count), *unit, *(-unit[a] if a == b else unit[a] + unit[b] for a, b in pairs)])
    terms = np.tensordot(np.linalg.inv(monomials(points)), [deviations(best + axes @ own) for own in points], 1)
    products = np.einsum("avi,bvj->abij", terms, terms, optimize=True)

    def covariance(parameters: NDArray) -> NDArray:
        factors = monomials(np.linalg.solve(axes, (parameters - best).T).T)
        return np.einsum("sb,sbij->sij", factors, np.tensordot(factors, products, 1))

    return covariance


def fit_determinant(data: LevelData, start: NDArray, mu: float, correlated: bool) -> AmplitudeFit:
    omega, everything = _Residuals(data, mu), np.arange(len(data.energies))

    def deviations(parameters: NDArray) -> NDArray:
        return data.variations.deviations(omega(parameters, everything))

    def central(parameters: NDArray) -> NDArray:
        spread = data.variations.deviations(rows := omega(parameters, everything))
        return np.nan_to_num(_whitened(rows[0], spread.T @ spread, correlated), nan=1e6, posinf=1e6, neginf=-1e6)

    best = minimum(central, start)
    changes, chi2 = 10 * small_changes(best, start), float(np.sum(central(best) ** 2))
    try:
        if not (np.isfinite(spread := deviations(best)).all() and spread.any(0).all()):
            raise ComputationError
        weighting = Weighting.of(spread, data.variations.independent, correlated)
    except ComputationError:
        raise ComputationError(_SINGULAR) from None
    jacobian = np.transpose([(central(best + own) - central(best)) for own in np.diag(changes)]) / changes
    require_determined(data, jacobian)
    response = np.linalg.pinv(jacobian)
    covariance = _expanded_covariance(deviations, best, np.linalg.cholesky(response @ response.T) / 2)

    def evaluate(parameters: NDArray, rows: NDArray) -> Evaluation:
        at, *moved = (
            _whitened(omega(own, rows), covariance(own), correlated)
            for own in (parameters, *(parameters + step for step in np.diag(changes)))
        )
        return at, np.stack([own - at for own in moved], -1) / changes

    found, converged = minima(evaluate, best, len(everything))
    at_best = _whitened(omega(best, everything), covariance(best[None]), correlated)
    inflation, dof = weighting.inflation(chi2, len(best)), len(data.names) - len(best)
    linear = best - (at_best - at_best[0]) @ response.T
    rows = completed(found, converged, linear, inflation)
    rows += best - rows[0]
    p_value = weighting.p_value(chi2, jacobian) if dof else None
    return AmplitudeFit(rows, inflation * (linear - best) + best, chi2, p_value, inflation, int((~converged).sum()))
