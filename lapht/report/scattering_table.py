"""The tables of a fitted amplitude."""

from collections.abc import Mapping, Sequence
from typing import Any

from lapht.text import aligned, with_error

Summary = Mapping[str, Any]

_POOR_FIT = 0.01


def _pair(own: Sequence[float] | None) -> str:
    return with_error(*own) if own and None not in own else "-"


def _complex(real: Sequence[float], imaginary: Sequence[float] | None) -> str:
    if not imaginary or not imaginary[0]:
        return _pair(real)
    return f"{_pair(real)} {'-' if imaginary[0] < 0 else '+'} {_pair([abs(imaginary[0]), imaginary[1]])} i"


def headline(summary: Summary) -> str:
    p_value, unit = summary["p_value"], f"the mass of {summary['unit']}" if summary["unit"] else "1/a_t"
    quality = "" if p_value is None else f", p = {p_value:.2f}" + " (poor fit)" * (p_value < _POOR_FIT)
    return f"chi2/dof = {summary['chi2']:.2f}/{summary['dof']}{quality}, {summary['method']} method, in units of {unit}"


def parameter_rows(summary: Summary) -> list[list[str]]:
    rows = [["parameter", "value"], *([name, _pair(own)] for name, own in summary["parameters"].items())]
    for own in summary["scattering_lengths"]:
        wave = own["wave"].rpartition(", ")[2] if ", L = " in own["state"] else own["wave"]  # then only J is new
        rows.append([f"scattering length ({own['state']}, {wave})", _complex(own["real"], own["imaginary"])])
    if triple := summary.get("three_body"):
        terms = " ".join(f"{own:+.3g}" for own in triple["terms"])
        rows.append([f"shift of {triple['level']}", _pair(triple["shift"])])
        rows.append([f"threshold expansion ({terms})", _pair(triple["expansion"])])
        rows.append(["shift less expansion", _pair(triple["difference"])])
    return rows


def pole_rows(summary: Summary) -> list[list[str]]:
    rows = [["pole", "E", "from threshold", "sign of Im q", "wave", "couplings", ""]]
    for own in summary["poles"]:
        energy = _complex(*zip(own["energy"], own["error"], strict=True))
        sheet = " ".join({1: "+", -1: "-", 0: "."}[sign] for sign in own["sheet"])
        couplings = ", ".join(map(_pair, own["couplings"].values()))
        rows.append(
            [
                own["kind"],
                energy,
                _pair(own["from_threshold"]),
                sheet,
                own["wave"],
                couplings,
                "beyond the levels" * own["extrapolated"],
            ]
        )
    return rows


def level_rows(summary: Summary) -> list[list[str]]:
    further = {"phase_shift": "delta/degrees", "q_cot_delta": "q^(2L+1) cot delta"}
    further = {key: title for key, title in further.items() if any(own.get(key) for own in summary["levels"].values())}
    rows = [["level", "E_cm", "model", *further.values()]]
    for name, own in summary["levels"].items():
        model = (
            "no root" if own["model_cm"] is None else with_error(own["model_cm"], own["energy_cm"][1]).partition("(")[0]
        )
        rows.append([name, _pair(own["energy_cm"]), model, *(_pair(own.get(key)) for key in further)])
    return rows


def scattering_table(name: str, summary: Summary) -> str:
    tables = [own for own in (parameter_rows(summary), pole_rows(summary), level_rows(summary)) if own[1:]]
    return f"scattering {name}: {headline(summary)}\n\n" + "\n".join(map(aligned, tables))
