"""What a user should know about a fit that succeeded."""

from collections.abc import Iterator, Mapping, Sequence
from math import exp
from typing import Any

import numpy as np

from lapht.analysis.autocorrelation import Autocorrelation
from lapht.analysis.doubts import doubts_about
from lapht.card.analysis import Fit, Gevp
from lapht.results.fit_result import FitResult
from lapht.results.folder import ResultsFolder
from lapht.results.line_accuracy import SpoiledTimes
from lapht.text import with_error

_FALSE_ALARM = 1e-3
_NOTABLE_MIXING = 0.05
_NOTABLE_IMAGE = 0.01
_NOTABLE_SHIFT = 3  # errors
_HOPELESS_CHI2 = 25  # for each degree of freedom


def warnings_of(fit: Fit, fitted: Mapping[str, FitResult], folder: ResultsFolder) -> Iterator[str]:
    summary, resampling = fitted[fit.name].summary, fitted[fit.name].resampling
    channel = folder.manifest.channels[fit.channel]
    yield from filter(None, [folder.rows[fit.channel].shortfall])
    yield from channel.doubts
    if summary.get("rather_a_sinh"):
        yield "its data look like a sinh, and were fitted as a cosh. Set `image_sign = -1` in its channel"
    yield from _spoiled(fit, fitted, channel.time_extent or 0, folder.tolerance)
    yield from _doubts(fit, fitted[fit.name], folder)
    memory = Autocorrelation(**summary["autocorrelation"])
    if memory.is_too_short(resampling.bin_size):
        yield (
            f"its autocorrelation time is {with_error(memory.tau, memory.error)} configurations, so bins of "
            f"{resampling.bin_size} make its error too small. Set `bin_size = {memory.advised_bin_size}` or more in "
            "[analysis]"
        )
    if fit.svd_cut and summary["raised_modes"]:
        yield f"`svd_cut` raised {summary['raised_modes']} eigenvalues of the data's correlation matrix"
    if fit.ratio and channel.time_extent:
        last, lightest = fit.range[1], min(fitted[name].summary["energy"] for name in fit.ratio)
        if (image := exp(-lightest * max(0, channel.time_extent - 2 * last))) > _NOTABLE_IMAGE:
            yield f"at t = {last} a hadron's image from Nt - t is {image:.0%} of it, which a ratio ignores. End sooner"
    if fit.akaike and summary["window"][0] == summary["windows"][-1]["window"][0] and summary["p_value"] < 0.05:
        yield "the last window of its scan weighs most and still fits badly. Scan to later times"
    if fit.gevp and (variations := summary.get("stability")):
        yield from _instability(fit.gevp, variations)
    if rotation := summary.get("rotation"):
        yield from _rotation_warnings(rotation, channel.operators, resampling.bins, summary["window"])


def _instability(gevp: Gevp, variations: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    own = [one for one in variations if (one["t0"], one["td"]) == (gevp.t0, gevp.td)]
    later = [one for one in variations if one["t0"] >= gevp.t0 and one["td"] >= gevp.td]
    shifts = [(abs(one["energy"] - it["energy"]) / max(one["error"], it["error"]), one) for it in own for one in later]
    if shifts and (worst := max(shifts, key=lambda shift: shift[0]))[0] > _NOTABLE_SHIFT:
        yield "with t0 = {t0} and td = {td} it moves by {0:.0f} errors. Use later ones".format(worst[0], **worst[1])


def _spoiled(fit: Fit, fitted: Mapping[str, FitResult], extent: int, tolerance: float) -> Iterator[str]:
    summary = fitted[fit.name].summary
    first, last = (summary["windows"][0] if fit.akaike else summary)["window"]
    used = {*range(first, last + 1), *((fit.gevp.t0, fit.gevp.td) if "rotation" in summary and fit.gevp else ())}
    used |= {extent - t for t in used if fit.periodic}
    for name in [fit.name, *(fit.ratio or ())]:
        if (spoiled := fitted[name].summary.get("spoiled")) and (
            text := SpoiledTimes(**spoiled).warning(used, tolerance)
        ):
            yield text
            return


def _doubts(fit: Fit, fitted: FitResult, folder: ResultsFolder) -> Iterator[str]:
    summary, count = fitted.summary, fitted.resampling.configurations
    with np.errstate(all="ignore"):
        weights = np.array(fitted.resampling.weights or [1.0] * count)
        # Each jackknife sample gives back its configuration's value, unless that has no weight.
        levers = np.divide(
            weights - weights.sum(), weights, out=np.zeros(count), where=abs(weights) > 1e-6 * abs(weights).max()
        )
        values = fitted.unbinned[0] + levers[:, None] * (fitted.unbinned[1:] - fitted.unbinned[0])
    window = range(summary["window"][0], summary["window"][1] + 1)
    names = [name for name, lever in zip(folder.names_of_rows(fit.channel), levers, strict=True) if lever]
    yield from (found := doubts_about(values[levers != 0], names, window))
    if not folder.manifest.channels[fit.channel].imported:
        yield from folder.doubts_about_fields
    # N bootstrap samples taken for configurations raise χ² about N times, and jackknife samples N² times.
    elif not found and summary["chi2"] > summary["dof"] * max(_HOPELESS_CHI2, count / 10):
        yield (
            "its data miss the model by far more than their errors. If the file holds jackknife or bootstrap samples, "
            "those errors are far too small: give the value on each configuration"
        )


def _rotation_warnings(
    rotation: Mapping[str, Any], labels: Sequence[str], bins: int, window: Sequence[int]
) -> Iterator[str]:
    from scipy.special import stdtrit

    if dropped := rotation["dropped"]:
        listed = "; ".join(_direction(own, labels) for own in dropped[:3]) + "; ..." * (len(dropped) > 3)
        yield f"{len(dropped)} of {len(labels)} directions of C(t0) were dropped as too small or too noisy: {listed}"
    if wrong := rotation["not_hermitian"]:
        yield (
            "entry ({sink}, {source}) at t = {t} is {sigmas:.0f} errors from Hermitian, and the Hermitian part was "
            "taken. Check that sinks and sources are the same operators, with the same phases".format(**wrong)
        )
    if worst := rotation["off_diagonal"]:
        entries = (rotation["levels"] - 1) * (window[1] - window[0] + 1)
        if worst["sigmas"] > -stdtrit(bins - 1, _FALSE_ALARM / entries / 2) and worst["size"] > _NOTABLE_MIXING:
            yield (
                "the rotated matrix does not stay diagonal: at t = {t} this level mixes with level {level} by "
                "{size:.0%}, which is {sigmas:.0f} errors. Use later t0 and td".format(**worst)
            )


def _direction(direction: Mapping[str, Any], labels: Sequence[str]) -> str:
    weights = np.array(direction["weights"])
    largest = [i for i in np.argsort(-weights, kind="stable")[:2] if weights[i] > weights.max() / 5]
    return f"{direction['eigenvalue']:.2g}, mostly " + " and ".join(f"'{labels[i]}'" for i in largest)
