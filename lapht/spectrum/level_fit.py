"""One entry of [[fits]], from its channel's correlators to its result."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.autocorrelation import autocorrelation
from lapht.analysis.estimate import Estimate
from lapht.analysis.fitting import FitMethod, WindowFit, fit_window
from lapht.analysis.models import MODELS
from lapht.analysis.pivot import Column, Pivot
from lapht.analysis.symmetries import has_other_image, not_hermitian, not_periodic
from lapht.analysis.windows import Average, akaike_average, scan
from lapht.card.analysis import Fit
from lapht.errors import ComputationError
from lapht.results.channel import ChannelMatrices, is_principal
from lapht.results.fit_result import FitResult

_SCAN_REACH = 6


def fit_level(fit: Fit, data: ChannelMatrices, hadrons: Sequence[FitResult], key: str) -> FitResult:
    """`hadrons` are the fits that a ratio divides by."""
    if fit.periodic:  # the zero of a folded sinh has no error, and says nothing
        fit = fit.model_copy(update={"range": [fit.range[0], min(fit.range[1], data.last_time)]})
    resampling, window = data.resampling, range(fit.range[0], fit.range[1] + 1)
    if fit.periodic and (wrong := not_periodic(data.correlators, window)):
        remedy = "Check `time_extent`, `first_time`, `image_sign` and `time_reversal`, or leave `periodic` out"
        if has_other_image(data.correlators, window):
            remedy = f"The image has the other sign: set `image_sign = {-data.correlators.image_sign}` in the channel"
        raise ComputationError(
            f"entry ({wrong.sink}, {wrong.source}) at t = {wrong.t} is {wrong.sigmas:.0f} errors from its image at "
            f"Nt - t, so the data cannot be folded. {remedy}"
        )
    free = sum((hadron.energies for hadron in hadrons), np.zeros(1))
    samples, method = fitted_samples(fit, data, hadrons), method_of(fit, data)
    unbinned = _divided(data.unbinned(fit), [own.unbinned for own in hadrons], free[0])
    windows, used, average = _fit_windows(fit, samples, method)
    best = used[int(np.argmax(average.weights))]

    systematics = {key: average.systematic} if average.systematic else {}
    for source, size in (item for hadron in hadrons for item in hadron.systematics.items()):
        systematics[source] = systematics.get(source, 0) + size
    curve = best.curve(samples.shape[1])
    fitted = FitResult({}, resampling, systematics, average.energies + (free - free[0]), samples, unbinned, curve)
    weights = {own.window.start: float(weight) for own, weight in zip(used, average.weights, strict=True)}
    memory = autocorrelation(average.weights @ [unbinned[1:, own.window] @ own.gradient for own in used])
    summary: dict[str, Any] = {
        "energy": fitted.energy.value,
        "error": fitted.energy.error,
        "systematic": float(np.hypot.reduce([0.0, *systematics.values()])),
        **_quality(best),
        "parameters": {
            name: Estimate.of(own, resampling).pair
            for name, own in zip(method.model.names, best.parameters.T, strict=True)
            if np.isfinite(resampling.error(own) ** 2)
        },
        "configurations": resampling.configurations,
        "resampling": str(resampling),
        "inflation": best.inflation,
        "raised_modes": best.raised_modes,
        "autocorrelation": asdict(memory),
        "spoiled": asdict(data.spoiled),
        "windows": [
            {"energy": own.energies[0], "error": own.error, **_quality(own)}
            | ({"weight": weights[own.window.start]} if fit.akaike else {})
            for own in windows
        ],
    }
    if _is_rather_a_sinh(samples, best):
        summary["rather_a_sinh"] = True
    if hadrons:
        shift = Estimate.of(average.energies - free[0], resampling).with_systematic(key, average.systematic)
        summary["shift"] = shift.pair
    if pivot := data.pivot(fit):
        column = Column.of(data.matrix(fit.periodic), pivot, fit.level, resampling)
        summary["rotation"] = _rotation(data, pivot, column, best.window)
        summary["stability"] = list(_stability(fit, data, hadrons, best.window))
        if not hadrons:
            summary["overlaps"] = _overlaps(column, used, average, is_principal(fit))
    return replace(fitted, summary=summary)


def fitted_samples(fit: Fit, data: ChannelMatrices, hadrons: Sequence[FitResult]) -> NDArray:
    """[sample, t]"""
    free = sum(float(own.energies[0]) for own in hadrons)
    return _divided(data.levels(fit, [fit.level])[..., 0], [own.correlator for own in hadrons], free)


def method_of(fit: Fit, data: ChannelMatrices) -> FitMethod:
    period = data.correlators.time_extent if fit.periodic and not fit.ratio else None
    return FitMethod(
        MODELS[fit.model], data.resampling, period, fit.correlated, fit.svd_cut, data.correlators.image_sign
    )


def _is_rather_a_sinh(samples: NDArray, fit: WindowFit) -> bool:
    """Data that end at Nt/2 or before have no image to show its sign."""
    period, method = fit.method.period, fit.method
    if not period or method.image_sign < 0 or method.model.constant or samples.shape[1] > period // 2 + 1:
        return False
    if samples.shape[1] > period / 2 and period % 2 == 0:
        found, expected = abs(samples[0, -1]), abs(fit.curve(samples.shape[1])[-1])
        if found < 0.2 * expected and expected - found > 6 * method.resampling.error(samples[:, -1]):
            return True
    with suppress(ComputationError):
        return (
            fit.p_value < 1e-3 and fit_window(samples, fit.window, replace(method, image_sign=-1), False).p_value > 0.05
        )
    return False


def _stability(
    fit: Fit, data: ChannelMatrices, hadrons: Sequence[FitResult], window: range
) -> Iterator[dict[str, Any]]:
    """The same window with its own and nearby t0 and td. Those that fail are left out."""
    assert fit.gevp
    t0, td, free = fit.gevp.t0, fit.gevp.td, sum((own.energies - own.energies[0] for own in hadrons), np.zeros(1))
    step, stride = max(1, t0 // 3), max(1, td // 4)
    nearby = [(t0 - step, td), (t0, td), (t0 + step, max(td, t0 + step + 1))]
    if not is_principal(fit):  # there td only puts the levels in order
        nearby += [(t0, td - stride), (t0, td + stride), (t0 + step, td + max(step, stride))]
    for early, late in sorted(set(nearby)):
        if 0 <= early < late <= max(td, data.last_time) and not (is_principal(fit) and early >= window.start):
            varied = fit.model_copy(update={"gevp": fit.gevp.model_copy(update={"t0": early, "td": late})})
            with suppress(ComputationError):
                found = fit_window(fitted_samples(varied, data, hadrons), window, method_of(fit, data), refit=False)
                energy, error = Estimate.of(found.energies + free, data.resampling).pair
                yield {"t0": early, "td": late, "energy": energy, "error": error, "p_value": found.p_value}


def _divided(samples: NDArray, hadrons: Sequence[NDArray], free_energy: float) -> NDArray:
    """The ratio to the hadrons' correlators, times exp(-E t) so that it decays like the level, whatever the shift."""
    times = min(own.shape[1] for own in [samples, *hadrons])
    samples = samples[:, :times]
    with np.errstate(all="ignore"):
        for hadron in hadrons:
            samples = samples / hadron[:, :times]
    return samples * np.exp(-free_energy * np.arange(times))


def _fit_windows(fit: Fit, samples: NDArray, method: FitMethod) -> tuple[list[WindowFit], list[WindowFit], Average]:
    """The windows of the scan, those that the energy comes from, and their average."""
    start, last = fit.range
    earliest = fit.gevp.t0 + 1 if fit.gevp and is_principal(fit) else min(1, start)
    first, final = fit.scan or (
        max(earliest, start - _SCAN_REACH),
        min(start + _SCAN_REACH, last - method.model.parameters),
    )
    if fit.akaike:
        windows = scan(samples, range(first, final + 1), last, method, refit=True)
        if not windows:
            fit_window(samples, range(first, last + 1), method)  # raises, with the reason
        return windows, windows, akaike_average(windows)
    own = fit_window(samples, range(start, last + 1), method)
    others = scan(samples, [t for t in range(first, final + 1) if t != start], last, method, refit=False)
    return sorted([own, *others], key=lambda other: other.window.start), [own], Average(own.energies, 0.0, np.ones(1))


def _quality(fit: WindowFit) -> dict[str, Any]:
    return {"chi2": fit.chi2, "dof": fit.dof, "p_value": fit.p_value, "window": [fit.window[0], fit.window[-1]]}


def _rotation(data: ChannelMatrices, pivot: Pivot, column: Column, window: range) -> dict[str, Any]:
    wrong = not_hermitian(data.correlators, (pivot.t0, pivot.td))
    found = {
        "levels": pivot.levels,
        "condition_number": pivot.condition_number,
        "dropped": list(map(asdict, pivot.dropped)),
        "not_hermitian": wrong and asdict(wrong),
        "off_diagonal": None,
    }
    if pivot.levels > 1:
        sigmas, sizes = column.off_diagonal(window)
        sigmas[[t in (pivot.t0, pivot.td) for t in window]] = 0  # rounding errors over rounding errors
        t, other = divmod(int(sigmas.argmax()), pivot.levels - 1)
        found["off_diagonal"] = {
            "t": window[t],
            "level": other + (other >= column.level),
            "sigmas": sigmas[t, other],
            "size": sizes[t, other],
        }
    return found


def _overlaps(
    column: Column, used: Sequence[WindowFit], average: Average, normalised: bool
) -> list[list[float]] | None:
    with np.errstate(all="ignore"):
        at_zero = average.weights @ [own.amplitudes * np.exp(own.energies * own.window.start) for own in used]
        overlaps = column.overlaps(at_zero, normalised)
        pairs = np.transpose([overlaps[0], column.resampling.error(overlaps)])
    return pairs.tolist() if np.isfinite(pairs).all() else None
