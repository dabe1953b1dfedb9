"""Plots of fitted energies: scans of t_min, dispersion relations, and the spectrum."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lapht.analysis.estimate import Estimate, derive
from lapht.card.analysis import Dispersion
from lapht.report.figures import finish, frame, short
from lapht.results.spectrum import Spectrum
from lapht.text import with_error

_GOOD_FIT = 0.05
_LABEL_HEIGHT = 0.025  # of the axes
_CHANNELS_PER_CHART = 7

Mark = tuple[float, float, str, bool]
"""An energy, its error, its name, and whether it is fitted or free."""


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


def draw_dispersion(spectrum: Spectrum, axes: Axes, entry: Dispersion) -> None:
    found = spectrum.dispersions[entry.name]
    momenta = [spectrum.momenta_squared[spectrum.fits[name].channel] or 0.0 for name in entry.fits]
    grid = np.linspace(0, 1.05 * max(momenta), 30)
    points = [derive(lambda m, xi, p2: m**2 + p2 / xi**2, found.mass, found.xi, Estimate(p2)).pair for p2 in grid]
    line, width = np.transpose(points)
    axes.fill_between(grid, line - width, line + width, color="C1", alpha=0.35, lw=0)
    axes.plot(grid, line, color="C1", linewidth=1, label=f"ξ = {with_error(*found.xi.pair)}")
    energies, errors = np.transpose([spectrum.energies[name].pair for name in entry.fits])
    axes.errorbar(momenta, energies**2, 2 * energies * errors, fmt="o", ms=4, capsize=2)
    finish(axes, short(entry.name), "$(a_s p)^2$", "$(a_t E)^2$", whole_x=False)


def spectrum_charts(spectrum: Spectrum) -> Iterator[Figure]:
    """In the centre-of-mass frame, if every level can be."""
    at_rest, towers = all(map(spectrum.mass, spectrum.fits)), list[tuple[str, list[Mark]]]()
    in_mev = at_rest and spectrum.inverse_spacing is not None
    for channel in spectrum.channels:
        fitted = [
            (spectrum.energies[name], name, True) for name, fit in spectrum.fits.items() if fit.channel == channel
        ]
        marks = []
        for energy, name, is_fit in [
            (own.energy, own.name, False) for own in spectrum.free_levels.get(channel, ())
        ] + fitted:
            moved = spectrum.centre_of_mass(energy, channel) if at_rest else energy
            if shown := spectrum.in_mev(moved) if in_mev else moved:
                marks.append((shown.value, shown.error, name, is_fit))
        towers += [(channel, marks)] * bool(fitted)
    ylabel = r"$E_\mathrm{cm}$ / MeV" if in_mev else r"$a_t E_\mathrm{cm}$" if at_rest else "$a_t E$"
    return (_chart(towers[i : i + _CHANNELS_PER_CHART], ylabel) for i in range(0, len(towers), _CHANNELS_PER_CHART))


def _chart(towers: Sequence[tuple[str, list[Mark]]], ylabel: str) -> Figure:
    figure = Figure(figsize=(1.2 + 1.9 * max(2, len(towers)), 5), layout="constrained")
    axes = figure.add_subplot(ylabel=ylabel, xlim=(-0.1, len(towers)))
    edges = [value + sign * error for _, marks in towers for value, error, *_ in marks for sign in (-1, 1)]
    margin = 0.1 * np.ptp(edges) + 0.01 * max(edges)
    axes.set_ylim(min(edges) - margin, max(edges) + margin)
    for x, (_, marks) in enumerate(towers):
        y = -np.inf
        for value, error, name, is_fit in sorted(marks):
            box, colour = ([x + 0.1, x + 0.3], "C0") if is_fit else ([x, x + 0.4], "0.35")
            axes.fill_between(box, value - error, value + error, color=colour, alpha=0.45 if is_fit else 0.15, lw=0)
            axes.plot(box, [value] * 2, "-" if is_fit else "--", color=colour, linewidth=1.2 if is_fit else 0.9)
            y = max(value, y + _LABEL_HEIGHT * (np.ptp(edges) + 2 * margin))  # clear of the label below
            axes.text(x + 0.43, y, short(name, 22), color=colour, size=7, va="center", parse_math=False, clip_on=True)
    axes.set_xticks(np.arange(len(towers)) + 0.3, [short(name, 22) for name, _ in towers], parse_math=False)
    return figure
