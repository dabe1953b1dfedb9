"""Effective-energy plots."""

import warnings
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lapht.report.panels import Panel
from lapht.report.table import with_error
from lapht.store.atomic import replacing

_COLUMNS, _PER_PAGE = 3, 12


def write_pages(folder: Path, stem: str, panels: Sequence[Panel]) -> list[str]:
    """Returns the names of the files."""
    names = []
    for page, first in enumerate(range(0, len(panels), _PER_PAGE), 1):
        own = panels[first : first + _PER_PAGE]
        columns = 2 if len(own) == 4 else min(_COLUMNS, len(own))
        rows = -(-len(own) // columns)
        figure = Figure(figsize=(4.2 * columns, 3.4 * rows), layout="constrained")
        for position, panel in enumerate(own, 1):
            _draw(figure.add_subplot(rows, columns, position), panel)
        names.append(f"{stem}.png" if page == 1 else f"{stem}_{page}.png")
        with replacing(folder / names[-1]) as temporary, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(temporary, format="png", dpi=110)
    return names


def _draw(axes: Axes, panel: Panel) -> None:
    shifts = 0.5 * (np.arange(len(panel.series)) - (len(panel.series) - 1) / 2) / len(panel.series)
    for series, shift, marker in zip(panel.series, shifts, cycle("osD^v<>p"), strict=False):
        times = np.arange(len(series.values)) + shift
        errors = np.nan_to_num(series.errors)
        # A point with no error among points that have one changed sign on some sample.
        values = np.where(np.isnan(series.errors) & errors.any(), np.nan, series.values)
        label = series.label.replace(" [", "\n[", 1) or None
        axes.errorbar(times, values, errors, fmt=marker, markersize=4, capsize=2, label=label)
    title = panel.title
    if band := panel.band:
        limits = (band.energy - band.error, band.energy + band.error)
        axes.fill_between([band.first, band.last], *limits, color="C1", alpha=0.35, linewidth=0, label="fitted energy")
        times = np.arange(band.first, min(band.last + 1, len(band.curve)))
        axes.plot(times, band.curve[times], color="C1", linewidth=1, label="fitted function")
        title += f":  {with_error(band.energy, band.error)}"
    _limit(axes, panel)
    axes.set_title(title, parse_math=False, fontsize=11)
    axes.set(xlabel="$t / a_t$", ylabel=rf"$a_t E_\mathrm{{eff}}$  ($dt = {panel.dt}$)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(fontsize=7, frameon=False).get_texts():
            text.set_parse_math(False)


def _limit(axes: Axes, panel: Panel) -> None:
    """To the points that say something: a few with huge errors would flatten the rest."""
    values = np.concatenate([series.values for series in panel.series])
    errors = np.nan_to_num(np.concatenate([series.errors for series in panel.series]))
    good = errors < 0.25 * values
    edges = [*(values - errors)[good], *(values + errors)[good]]
    if panel.band:
        edges += [panel.band.energy - 2 * panel.band.error, panel.band.energy + 2 * panel.band.error]
    if edges:
        margin = 0.15 * (max(edges) - min(edges)) + 0.01 * abs(max(edges))
        axes.set_ylim(min(edges) - margin, max(edges) + 2 * margin)
