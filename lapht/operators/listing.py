"""What exists for a label that stops short of a whole operator."""

from dataclasses import replace

from lapht.errors import InputError
from lapht.operators import glueballs, single
from lapht.operators.basis import irrep_names
from lapht.operators.describe import spins_text
from lapht.operators.labels import HadronLabel, momentum_text, parse_hadron, words_of
from lapht.operators.model import Operator, Options
from lapht.operators.resolve import resolve
from lapht.symmetry.isospin import FLAVOURS


def _single_label(text: str) -> HadronLabel | None:
    """A flavour alone stands for that flavour at rest."""
    words = words_of(text)
    if not words or words[0].lower() not in FLAVOURS:
        return None
    try:
        return parse_hadron(words[0], words[1:] or ["P=(0,0,0)"])
    except InputError as error:
        raise InputError(f"operator '{text}': {error}") from None


def _irreps(label: HadronLabel) -> list[HadronLabel]:
    names = [label.irrep_name] if label.irrep_name else irrep_names(label.flavour, label.group)
    return [replace(label, irrep_name=name) for name in names]


def matching(text: str, options: Options) -> list[Operator]:
    """An irrep or shape that is left out matches all, and a row that is left out is row 1."""
    label = _single_label(text)
    if text.strip().lower() == glueballs.NAME:
        return [resolve(f"{glueballs.START} {kind}", options)[0] for kind in glueballs.KINDS]
    if label is None:
        return resolve(text, options)
    labels = [replace(own, row=own.row or 1) for own in _irreps(label)]
    if label.shape is None:
        labels = [replace(own, shape=shape) for own in labels for shape in single.counts(own, options)]
    return [operator for own in labels for operator in resolve(str(own), options)]


def overview(text: str, options: Options) -> str | None:
    """How many operators each irrep and shape has; None for a label that names operators."""
    label = _single_label(text)
    if label is None or label.shape:
        return None
    lines = [f"{label.flavour.name} {momentum_text(label.momentum)}, little group {label.group.name}"]
    for own in _irreps(label):
        counts = ", ".join(f"{number} {shape}" for shape, number in single.counts(own, options).items())
        rows = own.irrep.dimension
        lines += [f"{own.irrep_name:5} {rows} row{'s' * (rows > 1)}: {counts}", f"      holds {spins_text(own.irrep)}"]
    return "\n".join(lines) + "\n"
