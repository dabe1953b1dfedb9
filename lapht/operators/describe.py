"""An operator's terms, as data and as text."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby
from typing import Any

import numpy as np

from lapht.operators.model import FlavourState, Hadron, Operator, Path
from lapht.symmetry.gamma import BILINEARS, GAMMA
from lapht.symmetry.little_groups import Irrep
from lapht.symmetry.subduction import spin_content


def _spins(irrep: Irrep) -> list[str]:
    return [f"{spin}{'+' if parity > 0 else '-'}" + f" (x{n})" * (n > 1) for spin, parity, n in spin_content(irrep)]


def spins_text(irrep: Irrep) -> str:
    return f"J^P = {', '.join(_spins(irrep))}, ..." if _spins(irrep) else "only spins above 4"


def _pair(value: complex) -> list[float]:
    return [value.real + 0.0, value.imag + 0.0]


def _single(operator: Operator) -> Hadron | None:
    state, terms = operator.products[0]
    return terms[0][1][0] if len(state.flavours) == 1 and terms[0][1][0].layouts else None


def _flavour_data(state: FlavourState) -> list[dict[str, Any]]:
    return [{"weight": weight, "quarks": quarks} for weight, quarks in state.terms]


def as_data(operator: Operator) -> dict[str, Any]:
    """Spins count from 1. A path lists its links: ±1, ±2, ±3 for ±x, ±y, ±z."""
    numbers = operator.numbers
    data: dict[str, Any] = {
        "label": operator.label,
        "momentum": numbers.momentum,
        "irrep": numbers.irrep,
        "row": numbers.row,
        "isospin": numbers.twice_isospin / 2,
        "i3": numbers.twice_i3 / 2,
        "strangeness": numbers.strangeness,
        "time_reversal": operator.time_reversal,
        "continuum_spins": _spins(operator.irrep),
    }
    if hadron := _single(operator):
        data["flavour"] = _flavour_data(operator.products[0].state)
        data["terms"] = [
            {"coefficient": _pair(coefficient), "spins": [spin + 1 for spin in spins], "paths": layout}
            for layout, spins, coefficient in hadron.terms
        ]
    else:
        data["terms"] = [
            {"coefficient": _pair(weight), "hadrons": [h.name for h in hadrons], "flavour": _flavour_data(state)}
            for state, terms in operator.products
            for weight, hadrons in terms
        ]
    return data


def _number(value: complex) -> str:
    real, imaginary = round(value.real, 9), round(value.imag, 9)
    if real and imaginary:
        return f"+({real:.6g}{imaginary:+.6g}i)"
    return f"{imaginary:+.6g}i" if imaginary else f"{real:+.6g}"


def _path(path: Path) -> str:
    steps = [f"{len(list(run)) * np.sign(step):+d}{'xyz'[abs(step) - 1]}" for step, run in groupby(path)]
    return f"({' '.join(steps)})" if steps else ""


def _quarks(quarks: str) -> str:
    return (
        quarks if len(quarks) % 2 else "".join(q + "\N{COMBINING MACRON}" * (1 - i % 2) for i, q in enumerate(quarks))
    )


def _flavour_text(state: FlavourState) -> str:
    return " ".join(f"{_number(weight)} {' '.join(map(_quarks, quarks))}" for weight, quarks in state.terms)


def _hadron_lines(hadron: Hadron) -> Iterator[tuple[complex, str]]:
    if hadron.coefficients.ndim == 3:
        for (_, path), matrix in zip(hadron.layouts, hadron.coefficients, strict=True):
            for name, bilinear in BILINEARS.items():
                if abs(weight := np.vdot(GAMMA[4] @ bilinear, matrix) / 4) > 1e-9:
                    yield weight, f"ψ̄ {name + ' ' if name != '1' else ''}ψ{_path(path)}"
    else:
        for layout, spins, weight in hadron.terms:
            yield weight, "ε " + " ".join(f"ψ{spin + 1}{_path(path)}" for path, spin in zip(layout, spins, strict=True))


def as_text(operator: Operator) -> str:
    numbers = operator.numbers
    isospin = f"I = {Fraction(numbers.twice_isospin, 2)}, I3 = {Fraction(numbers.twice_i3, 2)}"
    lines = [operator.label, f"  {isospin}, S = {numbers.strangeness}; holds {spins_text(operator.irrep)}"]
    for state, terms in operator.products:
        hadron = _single(operator)
        own = list(_hadron_lines(hadron)) if hadron else [(w, " ".join(f"[{h.name}]" for h in hs)) for w, hs in terms]
        width = max(len(_number(weight)) for weight, _ in own)
        lines += [f"  flavour {_flavour_text(state)}"] * bool(state.flavours[0].quarks)
        lines.extend(f"    {_number(weight):{width}}  {text}" for weight, text in own)
    return "\n".join(lines) + "\n"
