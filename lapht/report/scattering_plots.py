"""Plots of a fitted amplitude: its phase shifts, its levels beside the data, and its poles."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lapht.report.figures import MARKERS, figures_of, finish, short
from lapht.results.scattering_result import ScatteringResult

Summary = Mapping[str, Any]


def _energy_label(summary: Summary, symbol: str = r"E_\mathrm{cm}") -> str:
    return (
        f"${symbol} / m$"
        if summary["unit"] and summary["unit"] != "pion"
        else rf"${symbol} / m_\pi$"
        if summary["unit"]
        else f"$a_t {symbol}$"
    )


def _thresholds(axes: Axes, summary: Summary, vertical: bool = True) -> None:
    low, high = axes.get_xlim() if vertical else axes.get_ylim()
    for energy, _ in summary["thresholds"].values():
        if low < energy < high:
            (axes.axvline if vertical else axes.axhline)(energy, color="C3", linestyle=":", linewidth=1)


def phase_figures(result: ScatteringResult) -> Iterator[Figure]:
    panels = [
        (wave, key)
        for wave, curve in enumerate(result.curves)
        for key in ("phase_shift", "q_cot_delta" if len(curve["states"]) == 1 else "inelasticity")
    ]
    return figures_of(panels, lambda axes, panel: _draw_curve(axes, result, *panel))


def _draw_curve(axes: Axes, result: ScatteringResult, wave: int, key: str) -> None:
    summary, curve, edges = result.summary, result.curves[wave], list[float]()
    energies, (values, errors) = np.array(curve["energies"]), np.array(curve[key], float)
    for n, (state, own, error) in enumerate(zip(curve["states"], values, errors, strict=True)):
        if key == "q_cot_delta":  # no line across a pole
            own[1:][(own[1:] * own[:-1] < 0) & (abs(np.diff(own)) > 10 * np.nanmedian(abs(own)))] = np.nan
        label = f" {short(state, 30)}" if len(values) > 1 else None
        axes.plot(energies, own, color=f"C{n + 1}", linewidth=1.2, label=label)
        axes.fill_between(energies, own - error, own + error, color=f"C{n + 1}", alpha=0.3, lw=0)
        shown = own[np.isfinite(own)]
        edges += list(np.percentile(shown, [5, 95] if key == "q_cot_delta" else [0, 100])) if len(shown) else []
    for n, irrep in enumerate(summary["irreps"]):
        levels = [
            own for name in irrep["levels"] if (own := summary["levels"][name]).get("wave") == wave and own.get(key)
        ]
        style: dict[str, Any] = {
            "color": "C0",
            "marker": MARKERS[n % len(MARKERS)],
            "mfc": "white" if n >= len(MARKERS) else "C0",
        }
        for own in levels:
            along = np.array(own["error_curve"][key], float)
            jumps = np.append(
                False, abs(np.diff(along)) > 10 * np.nanmedian(abs(np.diff(along))) + 20 * (key == "phase_shift")
            )
            axes.plot(own["error_curve"]["energies"], np.where(jumps, np.nan, along), color="C0", linewidth=0.9)
            edges += [own[key][0] + sign * min(own[key][1], abs(own[key][0])) for sign in (-1, 1)]
        if levels:
            points = ([own["energy_cm"][0] for own in levels], [own[key][0] for own in levels])
            axes.plot(*points, linestyle="none", ms=4, label=f" {irrep['name']}", **style)
    if edges:
        margin = 0.15 * np.ptp(edges) + 0.05 * np.abs(edges).max() + 1e-12
        axes.set_ylim(min(edges) - margin, max(edges) + 1.5 * margin)
    axes.set_xlim(energies[0], energies[-1])
    _thresholds(axes, summary)
    cotangent = r"$q \cot\delta$" if curve["power"] == 1 else rf"$q^{{{curve['power']}}} \cot\delta$"
    ylabel = {"phase_shift": r"$\delta$ / degrees", "inelasticity": r"$\eta$", "q_cot_delta": cotangent}[key]
    finish(axes, curve["wave"], _energy_label(summary), ylabel, whole_x=False)


def levels_figure(summary: Summary) -> Figure:
    irreps = summary["irreps"]
    figure = Figure(figsize=(min(40, 1.8 + max(2.6, 0.75 * len(irreps))), 4.6), layout="constrained")
    axes = figure.add_subplot(xlim=(-0.5, len(irreps) - 0.5))
    values, errors = np.transpose([own["energy_cm"] for own in summary["levels"].values()])
    margin = 0.08 * np.ptp(values) + 3 * errors.max()
    axes.set_ylim(values.min() - margin, values.max() + margin)
    for x, irrep in enumerate(irreps):
        points = np.transpose([summary["levels"][name]["energy_cm"] for name in irrep["levels"]])
        first = ["free", "model", "data"] if x == 0 else [""] * 3
        axes.hlines(irrep["free_cm"], x - 0.38, x + 0.38, "0.5", "--", linewidth=0.8, label=first[0])
        axes.plot([x + 0.14] * len(irrep["model_cm"]), irrep["model_cm"], "C1D", ms=4, label=first[1])
        axes.errorbar([x - 0.14] * points.shape[1], points[0], points[1], fmt="C0o", ms=4, capsize=2, label=first[2])
    _thresholds(axes, summary, vertical=False)
    slant = 45 if max(len(own["name"]) for own in irreps) > 8 else 0
    axes.set_xticks(range(len(irreps)), [own["name"] for own in irreps], rotation=slant)
    axes.set_ylabel(_energy_label(summary))
    figure.legend(loc="outside upper center", ncols=3, fontsize=8, frameon=False)
    return figure


def poles_figures(summary: Summary) -> Iterator[Figure]:
    """Those far beyond the levels would squeeze the others into a corner."""
    poles = [own for own in summary["poles"] if not own["extrapolated"]] or summary["poles"]
    return figures_of([{**summary, "poles": poles}] * bool(poles), _draw_poles)


def _draw_poles(axes: Axes, summary: Summary) -> None:
    groups: dict[str, list[Summary]] = {}
    for pole in summary["poles"]:
        sheet = "".join({1: "+", -1: "−", 0: "·"}[sign] for sign in pole["sheet"])
        groups.setdefault(f"{pole['wave']}, sheet ({sheet})", []).append(pole)
    for n, (label, poles) in enumerate(groups.items()):
        (x, y), (across, up) = (np.array([own[key] for own in poles], float).T for key in ("energy", "error"))
        axes.errorbar(x, y, up, across, fmt=MARKERS[n % len(MARKERS)], color=f"C{n}", ms=4, capsize=2, label=label)
    energies = [own["energy_cm"][0] for own in summary["levels"].values()]
    axes.plot(energies, [0] * len(energies), "|", color="0.4", label="levels")
    axes.axhline(0, color="0.7", linewidth=0.8)
    reach = [
        *energies,
        *(own["energy"][0] for own in summary["poles"]),
        min(own for own, _ in summary["thresholds"].values()),
    ]
    depth = max(np.ptp(reach) / 10, *(-own["energy"][1] for own in summary["poles"]))
    axes.set(xlim=(min(reach) - np.ptp(reach) / 8, max(reach) + np.ptp(reach) / 8), ylim=(-1.5 * depth, 0.9 * depth))
    _thresholds(axes, summary)
    finish(axes, "poles", "Re " + _energy_label(summary, "E"), "Im " + _energy_label(summary, "E"), whole_x=False)
