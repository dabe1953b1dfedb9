"""Choosing t0, td and the range where a card says "auto". docs/short-cards.md gives the rules."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from math import ceil, log
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.fitting import FitMethod, WindowFit, fit_window
from lapht.analysis.pivot import Column, Pivot, single_pivot
from lapht.card.analysis import Fit, Gevp
from lapht.errors import ComputationError
from lapht.results.channel import ChannelMatrices, is_principal
from lapht.results.fit_result import FitResult
from lapht.spectrum.level_fit import fitted_samples, method_of

PROPOSALS = 1  # raise it when a rule changes, so that stored fits are made anew

_NOISIEST = 0.25  # the relative error at which a correlator's signal ends
_JUDGED_LEVELS = 8
_MIXING_SIGMAS, _MIXING_SIZE = 3.0, 0.02
_GOOD_FIT = 0.05
_LATER_STARTS, _AGREEMENT = 3, 2.0  # so many must agree with a start, within so many errors of the difference
_MARGIN = 1.5  # by which a start is put off, since an excited state biases a fit before the data can show it
_IMAGE = 0.2  # of the error, at most


def propose(fit: Fit, data: ChannelMatrices, hadrons: Sequence[FitResult]) -> dict[str, Any]:
    """Values for the fit's open keys."""
    choice: dict[str, Any] = {}
    if "gevp" in fit.open_keys and data.correlators.size > 1:
        if fit.periodic not in data.proposed:
            data.proposed[fit.periodic] = _rotation(data, fit.periodic)
        fit = fit.model_copy(update={"gevp": data.proposed[fit.periodic]})
        choice["gevp"] = data.proposed[fit.periodic].model_dump(include={"t0", "td"})
    if "range" in fit.open_keys:
        choice["range"] = _range(fit, data, hadrons)
    return choice


def _first_usable(data: ChannelMatrices) -> int:
    return next(t for t in count(1) if t not in data.correlators.undefined)


def _last_usable(data: ChannelMatrices) -> int:
    first = _first_usable(data)
    return min([data.last_time, *(t - 1 for t in [*data.spoiled.times, *data.correlators.undefined] if t >= first)])


def _signal_end(samples: NDArray, data: ChannelMatrices, start: int) -> int:
    """The last time of the unbroken run from `start` on which [sample, t] is clearly positive."""
    clear = (data.resampling.error(samples) < _NOISIEST * samples[0])[: _last_usable(data) + 1]
    return start + int(np.append(clear[start:], False).argmin()) - 1


def _rotation(data: ChannelMatrices, fold: bool) -> Gevp:
    """The earliest (t0, 2 t0) after which the low levels stay diagonal, or else the latest that loses no level."""
    matrix, best, levels = data.matrix(fold), None, 0
    first, last = _first_usable(data), _last_usable(data)
    for t0 in range(first, min(max(first, last // 3) + 1, last)):
        gevp = Gevp(t0=t0, td=min(2 * t0, last))
        try:
            pivot = single_pivot(matrix, t0, gevp.td, data.resampling, gevp.threshold, gevp.significance)
        except ComputationError:
            break
        # The highest level holds all that the operators cannot separate, and never settles.
        judged = range(min(_JUDGED_LEVELS, max(1, pivot.levels - 1)))
        diagonal = matrix.diagonal(pivot.vectors[:, judged], data.resampling)
        ends = [_signal_end(diagonal[..., level], data, t0) for level in judged]
        if best and (pivot.levels < levels or min(ends) < gevp.td):
            break
        best, levels = gevp, pivot.levels
        if all(_stays_diagonal(data, fold, pivot, level, end) for level, end in zip(judged, ends, strict=True)):
            break
    if not best:
        raise ComputationError(
            f"no t0 and td can be proposed: the matrix has no signal from t = {first} on. Give `gevp`"
        )
    return best


def _stays_diagonal(data: ChannelMatrices, fold: bool, pivot: Pivot, level: int, end: int) -> bool:
    if pivot.levels < 2 or end <= pivot.td:
        return True
    times = range(pivot.td + 1, min(end, 2 * pivot.td) + 1)
    sigmas, sizes = Column.of(data.matrix(fold), pivot, level, data.resampling).off_diagonal(times)
    return not ((sigmas > _MIXING_SIGMAS) & (sizes > _MIXING_SIZE)).any()


def _range(fit: Fit, data: ChannelMatrices, hadrons: Sequence[FitResult]) -> list[int]:
    samples, method = fitted_samples(fit, data, hadrons), method_of(fit, data)
    first = max(1, fit.gevp.t0 + is_principal(fit) if fit.gevp and data.pivot(fit) else 1)
    first = next((t for t in range(first, samples.shape[1]) if np.isfinite(samples[0, t])), first)
    if (samples[0, first : first + 2] < 0).all():  # a single correlator may have either sign
        samples = -samples
    last = end = _signal_end(samples, data, first)
    if not method.period and data.correlators.time_extent and last > first:
        last = _before_image(samples, data, hadrons, range(first, last + 1))
    # A covariance that is estimated from few values inflates the errors.
    longest = max(method.model.parameters + 1, int(data.resampling.independent / 3)) if fit.correlated else last
    windows = [range(t, min(last, t + longest - 1) + 1) for t in range(first, last - method.model.parameters + 1)]
    fits = _fits(samples, windows, method)
    settled = next((own for n, own in enumerate(fits) if _is_settled(own, fits[n + 1 :])), None)
    if not settled:
        why = f"no fit that ends at t = {last} is good" if fits else f"its signal ends at t = {end}"
        if last < end:
            why = f"its image from Nt - t matters from t = {last + 1} on, which a meson's `periodic = true` allows for"
        raise ComputationError(f"no range can be proposed: {why}. Give `range`, or try another model")
    start = ceil(_MARGIN * settled.window.start)
    for own in reversed([own for own in fits if own.window.start <= start]):
        with suppress(ComputationError):  # it must succeed on every sample too
            fit_window(samples, own.window, method)
            return [own.window[0], own.window[-1]]
    return [settled.window[0], settled.window[-1]]


def _before_image(samples: NDArray, data: ChannelMatrices, hadrons: Sequence[FitResult], times: range) -> int:
    """The last time at which what travels backwards from Nt is well within the error."""
    middle, extent = max(times[1], times[len(times) // 2]), data.correlators.time_extent or 0
    span = min(3, middle - times[0])
    decay = log(samples[0, middle - span] / samples[0, middle]) / span
    energy = min([decay, *(float(hadron.energies[0]) for hadron in hadrons)])
    errors = data.resampling.error(samples[:, times]) / samples[0, times]
    hidden = np.exp(-max(0, energy) * (extent - 2 * np.array(times))) < _IMAGE * errors
    return times[0] + int(np.append(hidden, False).argmin()) - 1


def _fits(samples: NDArray, windows: Sequence[range], method: FitMethod) -> list[WindowFit]:
    found = []
    for window in windows:
        with suppress(ComputationError):
            found.append(fit_window(samples, window, method, refit=False))
    return found


def _is_settled(fit: WindowFit, later: Sequence[WindowFit]) -> bool:
    shifts = [fit.energies - own.energies for own in later[:_LATER_STARTS]]
    error = fit.method.resampling.error
    return fit.p_value > _GOOD_FIT and all(abs(own[0]) <= _AGREEMENT * error(own) for own in shifts)
