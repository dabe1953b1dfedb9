"""Fits of one window, repeated on every sample with the whole ensemble's covariance."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.models import Model
from lapht.analysis.resampling import Resampling
from lapht.analysis.weighting import Weighting
from lapht.errors import ComputationError

_TRIAL_ENERGIES = np.geomspace(0.005, 8, 48)
_LOWEST_ENERGY, _HIGHEST_ENERGY = 1e-4, 20.0
_AS_GOOD = 9.0  # a minimum whose χ² is this near the best one's
_REMEDY = "Try another range, a simpler model, or more configurations"


@dataclass(frozen=True)
class FitMethod:
    """All of a fit but its data and its window."""

    model: Model
    resampling: Resampling
    period: int | None = None
    correlated: bool = True
    svd_cut: float = 0.0
    image_sign: int = 1

    def terms(self, energies: NDArray, times: NDArray, origin: int) -> NDArray:
        return self.model.terms(energies, times, origin, self.period, self.image_sign)


@dataclass(frozen=True)
class WindowFit:
    method: FitMethod
    window: range
    parameters: NDArray  # [sample, parameter], as `Model.names` has them; amplitudes are at the window's start
    chi2: float
    p_value: float
    inflation: float  # by which the samples have been spread
    raised_modes: int
    gradient: NDArray  # [t in the window]: of the energy with respect to the data

    @property
    def energies(self) -> NDArray:
        return self.parameters[:, 0]

    @property
    def amplitudes(self) -> NDArray:
        return self.parameters[:, self.method.model.exponentials]

    @property
    def error(self) -> float:
        return float(self.method.resampling.error(self.energies))

    @property
    def dof(self) -> int:
        return len(self.window) - self.method.model.parameters

    def curve(self, times: int) -> NDArray:
        energies, amplitudes = np.split(self.parameters[0], [self.method.model.exponentials])
        with np.errstate(invalid="ignore", over="ignore"):
            return self.method.terms(energies, np.arange(times), self.window.start) @ amplitudes


@dataclass
class _Problem:
    """Amplitudes enter linearly and are solved for exactly, which leaves the energies to the minimiser."""

    method: FitMethod
    times: NDArray
    weighting: Weighting

    def terms(self, energies: NDArray) -> NDArray:
        return self.weighting.whitening @ self.method.terms(energies, self.times, self.times[0])

    def solve(self, energies: NDArray, target: NDArray) -> tuple[NDArray, NDArray]:
        """The best amplitudes for whitened data, and the residuals."""
        terms = self.terms(energies)
        sizes = abs(terms).max(0)
        amplitudes = np.linalg.lstsq(terms / sizes, target, rcond=1e-13)[0] / sizes
        return amplitudes, target - terms @ amplitudes

    def starts(self, target: NDArray) -> list[NDArray]:
        """The best points of a grid, each with another lowest energy and with a positive amplitude for it."""
        model, count = self.method.model, len(_TRIAL_ENERGIES)
        grid = np.array(list(combinations(range(count), model.exponentials)))
        columns = np.pad(grid, [(0, 0), (0, int(model.constant))], constant_values=count)
        terms = self.terms(_TRIAL_ENERGIES)
        tried = (terms / abs(terms).max(0)).T[columns].swapaxes(1, 2)
        amplitudes = np.linalg.pinv(tried) @ target
        chi2 = ((target - (tried @ amplitudes[..., None])[..., 0]) ** 2).sum(1)
        ranked = grid[np.lexsort((chi2, amplitudes[:, 0] <= 0))]
        firsts = np.sort(np.unique(ranked[:, 0], return_index=True)[1])[: 3 * model.exponentials - 2]
        starts = list(_TRIAL_ENERGIES[ranked[firsts]])
        if model.exponentials > 1:  # for data with hardly any excited state, where a grid finds nothing
            single = _Problem(replace(self.method, model=replace(model, exponentials=1)), self.times, self.weighting)
            if (found := single.minimise(single.starts(target)[0], target)) is not None:
                starts.append(np.append(found, found + 1))
        return starts

    @cached_property
    def _parameters(self) -> Any:
        import lmfit  # slow to import

        return lmfit.create_params(**{f"log_E{n}": 0.0 for n in range(self.method.model.exponentials)})

    def minimise(self, start: NDArray, target: NDArray) -> NDArray | None:
        """Ascending energies, or None if the minimiser gave up."""
        import lmfit

        def energies(values: Any) -> NDArray:
            return np.exp(np.clip([parameter.value - 1 for parameter in values.values()], -30, 4))

        # Steps are relative to the values, so the offset keeps those of energies near 1 away from zero.
        for parameter, energy in zip(self._parameters.values(), start, strict=True):
            parameter.value = np.log(energy) + 1
        minimiser = lmfit.Minimizer(lambda values: self.solve(energies(values), target)[1], self._parameters)
        with np.errstate(all="ignore"):
            found = minimiser.leastsq(xtol=1e-10, ftol=1e-12)
        return np.sort(energies(found.params)) if found.success else None

    def tangents(self, energies: NDArray, amplitudes: NDArray) -> NDArray:
        """The whitened Jacobian [t, parameter]."""
        step = 1e-5
        slopes = (self.terms(energies + step) - self.terms(energies - step)) / (2 * step) * amplitudes
        return np.hstack([slopes[:, : len(energies)], self.terms(energies)])


def fit_window(samples: NDArray, window: range, method: FitMethod, refit: bool = True) -> WindowFit:
    """`samples` is [sample, t]. Raises ComputationError rather than give an energy that the data do not determine.

    Without `refit` the samples' parameters are linear in their data, which is good enough for a plot.
    """
    times, resampling = np.array(window), method.resampling
    data = samples[:, times]
    if not np.isfinite(data).all():
        raise ComputationError(
            "the data are not finite on every sample; a denominator may vanish. End the range sooner"
        )
    errors = resampling.error(data)
    if (exact := errors <= 1e-13 * abs(data[0])).any():
        where = "" if exact.all() else f" at t = {times[exact][0]}"
        is_node = where and 2 * times[exact][0] == method.period and not data[0, exact][0]
        raise ComputationError(
            f"the correlator is the same on all configurations{where}, so it has no error to weigh a fit by"
            + (". It is zero there, as a sinh is: set `image_sign = -1` in its channel" if is_node else "")
        )
    unit = np.copysign(errors[0], data[0, 0])
    data = data / unit
    weighting = Weighting.of(resampling.deviations(data), resampling.independent, method.correlated, method.svd_cut)
    problem, targets = _Problem(method, times, weighting), data @ weighting.whitening.T
    fit = _central_fit(problem, window, targets)
    if refit:
        fit = _refitted(problem, fit, targets)
        _require_signal(fit)
    units = np.where(np.arange(method.model.parameters) < method.model.exponentials, 1, unit)
    return replace(fit, parameters=fit.parameters * units, gradient=fit.gradient / unit)


def _central_fit(problem: _Problem, window: range, targets: NDArray) -> WindowFit:
    """The best minimum with a signal: a lower state of vanishing amplitude always improves χ² a little."""
    minima = [problem.minimise(start, targets[0]) for start in problem.starts(targets[0])]
    fits = [_linearised(problem, window, energies, targets) for energies in minima if energies is not None]
    if not fits:
        raise ComputationError(f"it did not converge. {_REMEDY}")
    fits.sort(key=lambda fit: fit.chi2)
    best = next((fit for fit in fits if fit.chi2 < fits[0].chi2 + _AS_GOOD and not _lack_of_signal(fit)), fits[0])
    _require_signal(best)
    return best


def _linearised(problem: _Problem, window: range, energies: NDArray, targets: NDArray) -> WindowFit:
    weighting, (amplitudes, residuals) = problem.weighting, problem.solve(energies, targets[0])
    chi2, tangents = float(residuals @ residuals), problem.tangents(energies, amplitudes)
    sizes = np.maximum(abs(tangents).max(0), 1e-300)
    response = np.linalg.pinv(tangents / sizes, 1e-9) / sizes[:, None]
    inflation = weighting.inflation(chi2, len(response))
    with np.errstate(over="ignore", invalid="ignore"):
        parameters = np.append(energies, amplitudes) + inflation * (targets - targets[0]) @ response.T
    p_value, gradient = weighting.p_value(chi2, tangents / sizes), response[0] @ weighting.whitening
    return WindowFit(problem.method, window, parameters, chi2, p_value, inflation, weighting.raised_modes, gradient)


def _refitted(problem: _Problem, fit: WindowFit, targets: NDArray) -> WindowFit:
    rows = [fit.parameters[0]]
    for target in targets[1:]:
        energies = problem.minimise(rows[0][: problem.method.model.exponentials], target)
        if energies is None:
            raise ComputationError(f"it did not converge on every sample. {_REMEDY}")
        rows.append(np.append(energies, problem.solve(energies, target)[0]))
    parameters = np.array(rows)
    if parameters[:, 0].min() < _LOWEST_ENERGY or parameters[:, 0].max() > _HIGHEST_ENERGY:
        raise ComputationError(f"the data do not determine an energy on every sample. {_REMEDY}")
    return replace(fit, parameters=rows[0] + fit.inflation * (parameters - rows[0]))


def _lack_of_signal(fit: WindowFit) -> str | None:
    needed = 1 + fit.method.model.exponentials
    if not fit.amplitudes[0] > needed * fit.method.resampling.error(fit.amplitudes):
        return f"there is no signal: the lowest state's amplitude is not {needed} errors above zero"
    if not max(_LOWEST_ENERGY, fit.error) < fit.energies[0] < _HIGHEST_ENERGY:
        return "the data do not determine an energy: they do not decay like the model"
    return None


def _require_signal(fit: WindowFit) -> None:
    if reason := _lack_of_signal(fit):
        raise ComputationError(f"{reason}. {_REMEDY}")
