"""Effective-energy plots."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lapht.analysis.effective import cosh_energy, effective_energy
from lapht.analysis.resampling import Resampling
from lapht.analysis.rescaled import Rescaled
from lapht.card.analysis import Fit
from lapht.errors import ComputationError
from lapht.report.figures import MARKERS, finish, frame, short, spread
from lapht.results.channel import ChannelMatrices, is_principal
from lapht.results.fit_result import FitResult
from lapht.results.spectrum import FreeLevel, Spectrum
from lapht.text import with_error

MOST_SERIES, MOST_ENTRIES = 8, 6
_LABEL_HEIGHT = 0.05  # of the axes


@dataclass(frozen=True)
class Panel:
    title: str
    dt: int
    labels: Sequence[str]
    values: NDArray  # [t, label]
    errors: NDArray
    free: Sequence[FreeLevel]
    fit: FitResult | None
    period: int | None  # of a cosh or a sinh
    image_sign: int


def _effective(correlator: NDArray, dt: int, period: int | None, image_sign: int) -> NDArray:
    return cosh_energy(correlator, dt, period, image_sign) if period else effective_energy(correlator, dt)


class Panels:
    """Those of a whole report, gathered a channel at a time so that each is read once."""

    def __init__(self, spectrum: Spectrum) -> None:
        self._spectrum, self.diagonals, self.rotated = spectrum, list[Panel](), list[Panel]()
        self.matrices: list[tuple[str, Rescaled, list[int]]] = []
        self.fits = {
            name: self._of_fit(spectrum.fits[name], own.correlator, own.resampling)
            for name, own in spectrum.results.items()
        }

    def _last_time(self, channel: str, times: int) -> int:
        """Past the middle of the lattice a correlator shows what travels backwards."""
        extent = self._spectrum.channels[channel].time_extent
        return min(extent // 2 if extent else times, times - 1)

    def _panel(
        self,
        channel: str,
        title: str,
        labels: Sequence[str],
        samples: NDArray,
        resampling: Resampling,
        fit: Fit | None = None,
    ) -> Panel:
        """`samples` is [sample, t, label], for the first of the labels."""
        spectrum, dt, shown = self._spectrum, self._spectrum.card.analysis.dt, samples.shape[2]
        last = max(dt, fit.range[1] if fit else 0, self._last_time(channel, samples.shape[1]))
        period, free = spectrum.period(fit) if fit else None, spectrum.free_levels.get(channel, ())
        sign = spectrum.channels[channel].image_sign
        effective = _effective(samples[:, : last + 1], dt, period, sign)
        title += f" (first {shown} of {len(labels)})" * (shown < len(labels))
        result = spectrum.results.get(fit.name) if fit else None
        return Panel(title, dt, labels[:shown], effective[0], resampling.error(effective), free, result, period, sign)

    def _of_fit(self, fit: Fit, samples: NDArray, resampling: Resampling) -> Panel:
        title = fit.name + " (the fit failed)" * (fit.name not in self._spectrum.results)
        return self._panel(fit.channel, title, [""], samples[..., None], resampling, fit)

    def add(self, channel: str, data: ChannelMatrices) -> None:
        matrix, resampling = data.matrix(False), data.resampling
        samples = matrix.diagonal(np.eye(matrix.size)[:, :MOST_SERIES], resampling)
        self.diagonals.append(self._panel(channel, channel, data.labels, samples, resampling))
        if matrix.size > 1:
            last = self._last_time(channel, matrix.times)
            times = [t for t in range(min(1, last), last + 1) if t not in data.correlators.undefined]
            self.matrices += [(channel, data.rescaled(MOST_ENTRIES), times)] if times else []
        fits = [self._spectrum.fits.get(fit.name, fit) for fit in self._spectrum.card.fits if fit.channel == channel]
        fits = [fit for fit in fits if fit.gevp or matrix.size == 1]  # no rotation could be proposed for the others
        for fit in {fit.gevp: fit for fit in reversed(fits)}.values():
            with suppress(ComputationError):
                if pivot := data.pivot(fit):
                    labels, levels = (
                        [f"level {n}" for n in range(pivot.levels)],
                        list(range(pivot.levels))[:MOST_SERIES],
                    )
                    title = f"{channel}, {'principal' if is_principal(fit) else 'pivot'} ({pivot.t0}, {pivot.td})"
                    self.rotated.append(self._panel(channel, title, labels, data.levels(fit, levels), resampling))
        for fit in fits:
            if fit.name not in self.fits:
                with suppress(ComputationError):  # the data of a failed fit help to mend it
                    self.fits[fit.name] = self._of_fit(fit, data.levels(fit, [fit.level])[..., 0], resampling)


def draw_effective(axes: Axes, panel: Panel) -> None:
    count, title, edges = len(panel.labels), panel.title, list[float]()
    times, (first, last) = np.arange(len(panel.values)), panel.fit.summary["window"] if panel.fit else (0, np.inf)
    for i, (label, marker) in enumerate(zip(panel.labels, cycle(MARKERS), strict=False)):
        errors, shift = np.nan_to_num(panel.errors[:, i]), 0.5 * (i - (count - 1) / 2) / count
        # A point with no error among points that have one changed sign on some sample.
        values = np.where(np.isnan(panel.errors[:, i]) & errors.any(), np.nan, panel.values[:, i])
        label = "\n[".join(short(part, 50) for part in label.split(" [", 1))
        # matplotlib hides a label that starts with an underscore.
        axes.errorbar(times + shift, values, errors, fmt=marker, ms=4, capsize=2, label=label and f" {label}")
        # A few points with huge errors would flatten the rest.
        telling = (errors < 0.25 * values) & (times >= first // 2) & (times + panel.dt <= last + 2)
        edges += [*(values - errors)[telling], *(values + errors)[telling]]
    if panel.fit:
        (energy, error), curve = (
            panel.fit.energy.pair,
            _effective(panel.fit.curve, panel.dt, panel.period, panel.image_sign)[first : last + 1],
        )
        axes.fill_between(
            [first, last], energy - error, energy + error, color="C1", alpha=0.35, lw=0, label="fitted energy"
        )
        axes.plot(first + np.arange(len(curve)), curve, color="C1", linewidth=1, label="fitted function")
        title = f"{short(title, 28)}:  {with_error(energy, error)}"
        edges += [energy - 2 * error, energy + 2 * error]
    frame(axes, edges)
    (low, high), place = axes.get_ylim(), axes.get_yaxis_transform()
    shown = sorted((own.energy.value, own.name) for own in panel.free if low < own.energy.value < high)
    is_named = len(shown) * _LABEL_HEIGHT < 1
    places = spread([y for y, _ in shown], _LABEL_HEIGHT * (high - low), low, high)
    for (y, name), beside in zip(shown, places, strict=True):
        axes.axhline(y, color="0.4", linestyle="--", linewidth=0.8)
        if is_named:
            axes.text(1.01, beside, name, color="0.3", size=7, va="center", transform=place, parse_math=False)
    kind = "eff" if not panel.period else "cosh" if panel.image_sign > 0 else "sinh"
    finish(axes, short(title, 46), "$t / a_t$", rf"$a_t E_\mathrm{{{kind}}}$  ($dt = {panel.dt}$)")
