"""The spectrum as one figure: every channel's levels on one axis, with the free levels and the thresholds."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lapht.analysis.estimate import Estimate, derive
from lapht.report.figures import short, spread
from lapht.results.spectrum import Spectrum

_HEIGHT, _COLUMN, _WIDEST = 5.6, 0.95, 40.0  # inches
_LINE = 0.125  # inches, for a label
_MOST_NAMED = 3  # channels, for which the free levels' names have room in full


@dataclass(frozen=True)
class Tower:
    channel: str
    levels: list[Estimate]
    free: list[tuple[Estimate, str]]


def spectrum_figures(spectrum: Spectrum) -> Iterator[Figure]:
    """One, if there is a level. It is in the centre-of-mass frame if each channel can be."""
    shown = _channels(spectrum)
    at_rest = all(spectrum.centre_of_mass(Estimate(1e3), channel) for channel in shown)
    in_units, ylabel = _units(spectrum) if at_rest else (lambda energy: energy, "$a_t E$")

    def placed(energy: Estimate, channel: str) -> Estimate | None:
        moved = spectrum.centre_of_mass(energy, channel) if at_rest else energy
        return moved and in_units(moved)

    towers, thresholds = [], {}
    for channel in shown:
        fitted = [spectrum.energies[name] for name, fit in spectrum.fits.items() if fit.channel == channel]
        levels = [own for energy in fitted if (own := placed(energy, channel))]
        free = spectrum.free_levels.get(channel, [])
        marks = [(own, level.name) for level in free if (own := placed(level.energy, channel))]
        towers += [Tower(channel, sorted(levels, key=lambda own: own.value), marks)] * bool(levels)
        for level in free if at_rest else ():
            if rest := in_units(level.threshold):
                thresholds[_without_momenta(level.name)] = rest.value
    if towers:
        yield _chart(towers, thresholds, ylabel)


def _channels(spectrum: Spectrum) -> list[str]:
    """Those of single hadrons, which only serve the others, would squeeze the levels into the top of the figure."""
    card, fitted = spectrum.card, {fit.channel for fit in spectrum.fits.values()}
    serving = [*card.analysis.hadrons.values(), *(name for own in card.dispersions for name in own.fits)]
    serving += [name for fit in card.fits for name in fit.ratio or ()]
    single = {spectrum.fits[name].channel for name in serving if name in spectrum.fits}
    masses = [own.value for name in serving if (own := spectrum.mass(name))]
    for name, fit in spectrum.fits.items():  # the same hadrons at other momenta
        if not spectrum.free_levels.get(fit.channel) and (own := spectrum.mass(name)):
            single |= {fit.channel for mass in masses if abs(own.value - mass) < 0.03 * mass + 2 * own.error}
    single -= {fit.channel for fit in spectrum.fits.values() if fit.level}
    return [channel for channel in spectrum.channels if channel in (fitted - single or fitted)]


def _units(spectrum: Spectrum) -> tuple[Callable[[Estimate], Estimate | None], str]:
    if spectrum.inverse_spacing:
        return spectrum.in_mev, r"$E_\mathrm{cm}$ / MeV"
    if pion := spectrum.mass(spectrum.card.analysis.hadrons.get("pion", "")):
        return lambda energy: derive(np.divide, energy, pion), r"$E_\mathrm{cm} / m_\pi$"
    return lambda energy: energy, r"$a_t E_\mathrm{cm}$"


def _without_momenta(name: str) -> str:
    return re.sub(r"\(\d+\)", "", name)


def _chart(towers: Sequence[Tower], thresholds: Mapping[str, float], ylabel: str) -> Figure:
    is_named = len(towers) <= _MOST_NAMED
    column = 2.0 if is_named and any(own.free for own in towers) else _COLUMN
    width = min(_WIDEST, 1.0 + bool(thresholds) + max(3.0, column * len(towers)))
    figure = Figure(figsize=(width, _HEIGHT), layout="constrained")
    axes = figure.add_subplot(ylabel=ylabel, xlim=(-0.05, len(towers)))
    levels = [own for tower in towers for own in tower.levels]
    edges = [own.value + sign * min(own.error, 0.3 * abs(own.value)) for own in levels for sign in (-1, 1)]
    edges += [min(thresholds.values())] if thresholds else []
    edges += [min(own.value for own, _ in tower.free) for tower in towers if tower.free]
    margin = 0.08 * np.ptp(edges) + 0.005 * max(edges)
    low, high = min(edges) - margin, max(edges) + margin
    axes.set_ylim(low, high)
    gap = _LINE / (_HEIGHT - 1.5) * (high - low)
    for x, tower in enumerate(towers):
        has_labels = any(own.free for own in towers)
        left, right = (x + 0.05, x + (0.4 if is_named else 0.6)) if has_labels else (x + 0.2, x + 0.8)
        _draw_levels(axes, tower.levels, left, right)
        free = sorted(((own, name) for own, name in tower.free if low < own.value < high), key=lambda it: it[0].value)
        for own, _ in free:
            axes.fill_between([left, right], own.value - own.error, own.value + own.error, color="0.88", lw=0)
            axes.plot([left, right], [own.value] * 2, "--", color="0.35", linewidth=0.9)
        in_full = is_named or len({_without_momenta(name) for _, name in free}) > 1
        labels = [(own.value, short(name, 26) if is_named else _brief(name, in_full)) for own, name in free]
        _label(axes, labels, right + 0.03, gap, "0.35")
    visible = sorted((value, name) for name, value in thresholds.items() if low < value < high)
    for value, _ in visible:
        axes.axhline(value, color="C3", linestyle=":", linewidth=1.1)
    _label(axes, [(value, short(name, 18)) for value, name in visible], len(towers) * (1 + 0.05 / width), gap, "C3")
    names = [short(own.channel, 24) for own in towers]
    is_slanted = max(map(len, names)) * 0.09 > (width - 2) / len(towers)
    style: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {}
    centre = (left + right) / 2 - (len(towers) - 1)
    axes.set_xticks(np.arange(len(towers)) + centre, names, parse_math=False, **style)
    return figure


def _brief(name: str, with_initials: bool) -> str:
    """pion(1) kaon(2) as 1,2 or as p1k2."""
    parts = re.findall(r"\s*(.+?)\((\d+)\)", name)
    return "".join(f"{own[0]}{n}" for own, n in parts) if with_initials else ",".join(n for _, n in parts)


def _draw_levels(axes: Axes, levels: Sequence[Estimate], left: float, right: float) -> None:
    """Levels whose error bars overlap stand side by side."""
    lanes, tops = [], list[float]()
    for own in levels:
        lane = next((n for n, top in enumerate(tops) if top < own.value - own.error), len(tops))
        tops[lane : lane + 1] = [own.value + own.error]
        lanes.append(lane)
    places = left + (right - left) * (np.array(lanes) + 1) / (len(tops) + 1)
    values, errors = np.transpose([own.pair for own in levels])
    axes.errorbar(places, values, errors, fmt="C0o", ms=4, capsize=2.5, zorder=3)


def _label(axes: Axes, labels: Sequence[tuple[float, str]], x: float, gap: float, colour: str) -> None:
    """The lowest that have room."""
    low, high = axes.get_ylim()
    labels = labels[: int((high - low) / gap)]
    for y, (_, text) in zip(spread([y for y, _ in labels], gap, low, high), labels, strict=True):
        axes.text(x, y, text, color=colour, size=7, va="center", parse_math=False)
