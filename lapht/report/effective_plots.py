"""Effective-energy plots."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from lapht.report.figures import MARKERS, finish, frame, short
from lapht.report.panels import Panel
from lapht.text import with_error


def draw_effective(axes: Axes, panel: Panel) -> None:
    shifts = 0.5 * (np.arange(len(panel.series)) - (len(panel.series) - 1) / 2) / len(panel.series)
    edges: list[float] = []
    for series, shift, marker in zip(panel.series, shifts, cycle(MARKERS), strict=False):
        times, errors = np.arange(len(series.values)), np.nan_to_num(series.errors)
        # A point with no error among points that have one changed sign on some sample.
        values = np.where(np.isnan(series.errors) & errors.any(), np.nan, series.values)
        label = "\n[".join(short(part, 50) for part in series.label.split(" [", 1))
        # matplotlib hides a label that starts with an underscore.
        axes.errorbar(times + shift, values, errors, fmt=marker, ms=4, capsize=2, label=label and f" {label}")
        telling = errors < 0.25 * values  # a few points with huge errors would flatten the rest
        if panel.band:
            telling &= (times >= panel.band.first // 2) & (times + panel.dt <= panel.band.last + 2)
        edges += [*(values - errors)[telling], *(values + errors)[telling]]
    title = panel.title
    if band := panel.band:
        limits = (band.energy - band.error, band.energy + band.error)
        axes.fill_between([band.first, band.last], *limits, color="C1", alpha=0.35, linewidth=0, label="fitted energy")
        times = np.arange(band.first, min(band.last + 1, len(band.curve)))
        axes.plot(times, band.curve[times], color="C1", linewidth=1, label="fitted function")
        title = f"{short(title, 28)}:  {with_error(band.energy, band.error)}"
        edges += [band.energy - 2 * band.error, band.energy + 2 * band.error]
    frame(axes, edges)
    low, high = axes.get_ylim()
    for level in panel.free:
        if low < level.value < high:
            axes.axhline(level.value, color="0.4", linestyle="--", linewidth=0.8)
            place = axes.get_yaxis_transform()
            axes.text(
                1.01, level.value, level.label, color="0.3", size=7, va="center", transform=place, parse_math=False
            )
    finish(axes, short(title, 46), "$t / a_t$", rf"$a_t E_\mathrm{{eff}}$  ($dt = {panel.dt}$)")
