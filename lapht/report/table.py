"""The energy table."""

from collections.abc import Mapping, Sequence
from typing import Any

from lapht.report.scattering_table import scattering_table
from lapht.results.spectrum import Spectrum
from lapht.text import aligned, with_error

_POOR_FIT = 0.01


def _quality(own: Mapping[str, Any]) -> list[str]:
    p = own["p_value"]
    return ["-", "-"] if p is None else [f"{own['chi2']:.1f}/{own['dof']}", f"{p:.2f}"]


def _is_poor(own: Mapping[str, Any]) -> bool:
    return own["p_value"] is not None and own["p_value"] < _POOR_FIT


def _method(fit: Mapping[str, Any]) -> str:
    options = {
        "periodic": fit["periodic"],
        "ratio": fit["ratio"],
        "principal": fit["gevp"] and fit["gevp"]["method"] == "principal",
        "uncorrelated": not fit["correlated"],
        f"svd cut {fit['svd_cut']:g}": fit["svd_cut"],
        "Akaike": fit["akaike"],
    }
    return ", ".join([fit["model"], *(name for name, used in options.items() if used)])


def energy_rows(names: Sequence[str], fits: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """The first is the header. Columns that no fit needs are left out."""
    further = {"energy_cm": "a_t E_cm", "mev": "E_cm/MeV", "shift": "a_t shift"}
    if not any(any(fit["momentum"] or ()) for fit in fits.values()):
        del further["energy_cm"]
    further = {key: title for key, title in further.items() if any(fit.get(key) for fit in fits.values())}
    rows = [["fit", "a_t E", *further.values(), "chi2/dof", "p", "model", "range", "channel", "level", "t0", "td", ""]]
    for name in names:
        if (fit := fits.get(name)) is None:
            rows.append([name, "no result"])
            continue
        pairs = [with_error(*fit[key]) if fit.get(key) else "-" for key in further]
        notes = ", ".join(["poor fit"] * _is_poor(fit) + ["see warning"] * bool(fit["warnings"]))
        window = "{} to {}".format(*fit["window"])
        pivot = [str(fit["gevp"][key]) if "rotation" in fit else "-" for key in ("t0", "td")]
        how = [_method(fit), window, fit["channel"], str(fit["level"]), *pivot]
        rows.append([name, with_error(fit["energy"], fit["error"]), *pairs, *_quality(fit), *how, notes])
    return rows


def derived_rows(facts: Mapping[str, Any]) -> list[list[str]]:
    """Empty, or with a header."""
    rows = []
    for name, own in facts["dispersions"].items():
        rows.append([f"{name}: a_t m", with_error(*own["mass"])])
        rows.append([f"{name}: xi", with_error(*own["xi"]), *_quality(own), "poor fit" * _is_poor(own)])
    for name, own in facts["derived"].items():
        in_mev = f" = {with_error(*own['mev'])} MeV" if own["mev"] else ""
        rows.append([name, with_error(own["value"], own["error"]) + in_mev])
    if facts["inverse_spacing_mev"]:
        rows.append(["1/a_t", f"{with_error(*facts['inverse_spacing_mev'])} MeV"])
    return [["derived", "value", *["chi2/dof", "p", ""] * bool(facts["dispersions"])], *rows] if rows else []


def energy_table(names: Sequence[str], fits: Mapping[str, Mapping[str, Any]], facts: Mapping[str, Any]) -> str:
    tables = (energy_rows(names, fits) if names else [], derived_rows(facts), [[note] for note in facts["notes"]])
    return "\n".join(aligned(rows) for rows in tables if rows)


def results_text(spectrum: Spectrum) -> str:
    energies = energy_table([fit.name for fit in spectrum.card.fits], spectrum.summaries, spectrum.facts())
    amplitudes = [scattering_table(name, own.summary) for name, own in spectrum.scattering.items()]
    return "\n".join(filter(None, [energies, *amplitudes]))
