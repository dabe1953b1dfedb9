"""Plots of fitted energies: scans of t_min, t0 and td, and dispersion relations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lapht.analysis.estimate import Estimate, derive
from lapht.card.analysis import Dispersion
from lapht.report.figures import finish, frame, short
from lapht.results.spectrum import Spectrum
from lapht.text import with_error

_GOOD_FIT = 0.05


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
    momenta = [spectrum.momentum_squared(name) or 0.0 for name in entry.fits]
    grid = np.linspace(0, 1.05 * max(momenta), 30)
    points = [derive(lambda m, xi, p2: m**2 + p2 / xi**2, found.mass, found.xi, Estimate(p2)).pair for p2 in grid]
    line, width = np.transpose(points)
    axes.fill_between(grid, line - width, line + width, color="C1", alpha=0.35, lw=0)
    axes.plot(grid, line, color="C1", linewidth=1, label=f"ξ = {with_error(*found.xi.pair)}")
    energies, errors = np.transpose([own.pair for own in map(spectrum.energy, entry.fits) if own])
    axes.errorbar(momenta, energies**2, 2 * energies * errors, fmt="o", ms=4, capsize=2)
    finish(axes, short(entry.name), "$(a_s p)^2$", "$(a_t E)^2$", whole_x=False)


def draw_stability(axes: Axes, named: tuple[str, Mapping[str, Any]]) -> None:
    name, fit = named
    variations, (energy, error) = fit["stability"], (fit["energy"], fit["error"])
    energies, errors = (np.array([own[key] for own in variations]) for key in ("energy", "error"))
    chosen = np.array([(own["t0"], own["td"]) == (fit["gevp"]["t0"], fit["gevp"]["td"]) for own in variations])
    axes.axhspan(energy - error, energy + error, color="C1", alpha=0.35, lw=0, label="result")
    for own, face in ((chosen, "C0"), (~chosen, "white")):
        axes.errorbar(np.flatnonzero(own), energies[own], errors[own], fmt="C0o", mfc=face, ms=4, capsize=2)
    axes.set_xticks(range(len(variations)), ["{t0}, {td}".format(**own) for own in variations])
    axes.set_xlim(-0.5, len(variations) - 0.5)
    near = errors < 6 * error
    frame(axes, [energy - 2 * error, energy + 2 * error, *(energies - errors)[near], *(energies + errors)[near]])
    finish(axes, short(name), "$t_0$, $t_d$", "$a_t E$", whole_x=False)
