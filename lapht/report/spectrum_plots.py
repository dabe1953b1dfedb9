"""Plots of fitted energies: scans of t_min, dispersion relations, and the spectrum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lapht.report.figures import finish, frame, short
from lapht.report.panels import DispersionPanel, Mark, Tower

_GOOD_FIT = 0.05
_LABEL_HEIGHT = 0.025  # of the axes


def draw_scan(axes: Axes, named: tuple[str, Mapping[str, Any]]) -> None:
    name, fit = named
    keys = ("energy", "error", "p_value")
    energies, errors, p_values = (np.array([window[key] for window in fit["windows"]]) for key in keys)
    starts, good = np.array([window["window"][0] for window in fit["windows"]]), p_values >= _GOOD_FIT
    axes.axhspan(
        fit["energy"] - fit["error"], fit["energy"] + fit["error"], color="C1", alpha=0.35, lw=0, label="result"
    )
    for own, face, label in ((good, "C0", f"p ≥ {_GOOD_FIT}"), (~good, "white", f"p < {_GOOD_FIT}")):
        if own.any():
            axes.errorbar(starts[own], energies[own], errors[own], fmt="C0o", mfc=face, ms=4, capsize=2, label=label)
    near = (errors < 6 * fit["error"]) & (abs(energies - fit["energy"]) < 15 * fit["error"])
    edges = [fit["energy"] - 2 * fit["error"], fit["energy"] + 2 * fit["error"]]
    frame(axes, [*edges, *(energies - errors)[near], *(energies + errors)[near]])
    finish(axes, short(name), r"$t_\mathrm{min} / a_t$", "$a_t E$")


def draw_dispersion(axes: Axes, panel: DispersionPanel) -> None:
    line = panel.line
    axes.fill_between(panel.grid, line.values - line.errors, line.values + line.errors, color="C1", alpha=0.35, lw=0)
    axes.plot(panel.grid, line.values, color="C1", linewidth=1, label=line.label)
    squares, errors = np.transpose([(own.value**2, 2 * own.value * own.error) for own in panel.energies])
    axes.errorbar(panel.momenta_squared, squares, errors, fmt="o", ms=4, capsize=2)
    finish(axes, short(panel.title), "$(a_s p)^2$", "$(a_t E)^2$", whole_x=False)


def spectrum_chart(towers: Sequence[Tower], ylabel: str) -> Figure:
    figure = Figure(figsize=(1.2 + 1.9 * max(2, len(towers)), 5), layout="constrained")
    axes = figure.add_subplot(ylabel=ylabel, xlim=(-0.1, len(towers)))
    marks = [mark for tower in towers for mark in tower.fitted + tower.free]
    low, high = min(own.value - own.error for own in marks), max(own.value + own.error for own in marks)
    margin = 0.1 * (high - low) + 0.01 * high
    axes.set_ylim(low - margin, high + margin)
    for x, tower in enumerate(towers):
        for mark in tower.free:
            axes.fill_between(
                [x, x + 0.4], mark.value - mark.error, mark.value + mark.error, color="0.5", alpha=0.2, lw=0
            )
            axes.plot([x, x + 0.4], [mark.value] * 2, "--", color="0.35", linewidth=0.9)
        for mark in tower.fitted:
            box = [x + 0.1, x + 0.3]
            axes.fill_between(box, mark.value - mark.error, mark.value + mark.error, color="C0", alpha=0.45, lw=0)
            axes.plot(box, [mark.value] * 2, color="C0", linewidth=1.2)
        _label(axes, x + 0.43, tower, _LABEL_HEIGHT * (high - low + 2 * margin))
    axes.set_xticks(np.arange(len(towers)) + 0.3, [short(own.title, 22) for own in towers], parse_math=False)
    return figure


def _label(axes: Axes, x: float, tower: Tower, height: float) -> None:
    """From the bottom up, each label clear of the one below."""
    marks: list[tuple[Mark, str]] = [(own, "C0") for own in tower.fitted] + [(own, "0.35") for own in tower.free]
    y = -np.inf
    for mark, colour in sorted(marks, key=lambda own: own[0].value):
        y = max(mark.value, y + height)
        axes.text(x, y, short(mark.label, 22), color=colour, fontsize=7, va="center", parse_math=False, clip_on=True)
