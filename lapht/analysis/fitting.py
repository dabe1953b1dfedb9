"""Correlated fits, repeated on every jackknife sample with the whole ensemble's covariance."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.jackknife import deviations, error
from lapht.analysis.models import Model
from lapht.errors import ComputationError

_TRIAL_ENERGIES = np.geomspace(0.005, 8, 60)
_HIGHEST_ENERGY = 20.0
_SINGULAR = 1e-13


@dataclass(frozen=True)
class FittedEnergy:
    energies: NDArray  # [sample], the lowest of the model's
    chi2: float
    dof: int
    p_value: float | None  # None for an uncorrelated fit, whose χ² has no known distribution
    parameters: dict[str, NDArray]  # [sample] each
    curve: NDArray  # [t]: the model with sample 0's parameters

    def summary(self) -> dict[str, Any]:
        return {
            "energy": float(self.energies[0]),
            "error": float(error(self.energies)),
            "chi2": self.chi2,
            "dof": self.dof,
            "p_value": self.p_value,
            "parameters": {name: [float(own[0]), float(error(own))] for name, own in self.parameters.items()},
        }


def _whitening(samples: NDArray, correlated: bool) -> NDArray:
    """W with χ² = |W (data - model)|²."""
    errors = error(samples)
    if (errors <= 1e-13 * abs(samples[0])).any():
        raise ComputationError("the correlator is the same on all configurations, so it has no error to weigh a fit by")
    if not correlated:
        return np.diag(1 / errors)
    scaled = deviations(samples) / errors
    variances, directions = np.linalg.eigh(scaled.T @ scaled)
    if variances[0] <= _SINGULAR * variances[-1]:
        raise ComputationError(
            "the covariance matrix is singular. Shorten the range, add configurations, or set `correlated = false`"
        )
    return (directions / np.sqrt(variances)).T / errors


@dataclass(frozen=True)
class _Problem:
    """Amplitudes enter linearly and are solved for exactly, which leaves the energies to the minimiser."""

    model: Model
    times: NDArray
    period: int | None
    whitening: NDArray

    def solve(self, energies: NDArray, data: NDArray) -> tuple[NDArray, NDArray]:
        """The best amplitudes, and the whitened residuals."""
        terms = self.whitening @ self.model.terms(energies, self.times, self.times[0], self.period)
        target = self.whitening @ data
        amplitudes = np.linalg.lstsq(terms, target, rcond=None)[0]
        return amplitudes, target - terms @ amplitudes

    def starts(self, data: NDArray) -> list[NDArray]:
        """The best few points of a grid on which the lowest term has the sign of the data."""
        grid = map(np.array, combinations(_TRIAL_ENERGIES, self.model.exponentials))
        tried = [(energies, *self.solve(energies, data)) for energies in grid]
        tried.sort(key=lambda trial: (trial[1][0] * data[0] <= 0, trial[2] @ trial[2]))
        return [energies for energies, _, _ in tried[: 4 * self.model.exponentials - 3]]

    def minimise(self, start: NDArray, data: NDArray) -> NDArray | None:
        """Ascending energies, or None if the minimiser gave up."""
        import lmfit  # slow to import

        parameters = lmfit.create_params(**{f"log_E{n}": np.log(energy) for n, energy in enumerate(start)})

        def energies(values: Any) -> NDArray:
            return np.exp(np.clip([parameter.value for parameter in values.values()], -30, 5))

        found = lmfit.minimize(
            lambda values: self.solve(energies(values), data)[1], parameters, calc_covar=False, xtol=1e-11, ftol=1e-13
        )
        return np.sort(energies(found.params)) if found.success else None


def fit_energy(samples: NDArray, model: Model, window: range, period: int | None, correlated: bool) -> FittedEnergy:
    """`samples` is [sample, t]. Raises ComputationError rather than give an energy that the data do not determine."""
    times = np.array(window)
    data = samples[:, times]
    problem = _Problem(model, times, period, _whitening(data, correlated))

    def chi2(energies: NDArray) -> float:
        return float(np.sum(problem.solve(energies, data[0])[1] ** 2))

    minima = [found for start in problem.starts(data[0]) if (found := problem.minimise(start, data[0])) is not None]
    if not minima:
        raise ComputationError("it did not converge. Try another range, or a simpler model")
    best = min(minima, key=chi2)
    refitted = [problem.minimise(best, sample) for sample in data[1:]]
    if any(found is None for found in refitted):
        raise ComputationError("it did not converge on every jackknife sample. Try another range, or a simpler model")
    energies = np.array([best, *refitted])
    amplitudes = np.array([problem.solve(own, sample)[0] for own, sample in zip(energies, data, strict=True)])
    _require_signal(energies[:, 0], amplitudes[:, 0] * np.sign(data[0, 0]))
    parameters = {f"E{n}": own for n, own in enumerate(energies.T)}
    parameters |= {"B" if n == model.exponentials else f"A{n}": own for n, own in enumerate(amplitudes.T)}
    dof = len(times) - model.parameters
    with np.errstate(invalid="ignore"):
        curve = model.terms(best, np.arange(samples.shape[1]), times[0], period) @ amplitudes[0]
    p_value = _p_value(chi2(best), dof, len(samples) - 1) if correlated else None
    return FittedEnergy(energies[:, 0], chi2(best), dof, p_value, parameters, curve)


def _require_signal(energies: NDArray, amplitudes: NDArray) -> None:
    remedy = "Try an earlier range, a simpler model, or more configurations"
    if not amplitudes[0] > error(amplitudes):
        raise ComputationError(f"there is no signal: the lowest state's amplitude is not above its error. {remedy}")
    if energies.min() < 1e-4 or energies.max() > _HIGHEST_ENERGY or not energies[0] > error(energies):
        raise ComputationError(f"the data do not determine an energy: they do not decay like the model. {remedy}")


def _p_value(chi2: float, dof: int, configurations: int) -> float:
    """By Hotelling's distribution, which allows for the covariance being an estimate."""
    from scipy.special import fdtrc

    return float(fdtrc(dof, configurations - dof, chi2 * (configurations - dof) / (dof * (configurations - 1))))
