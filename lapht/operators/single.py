"""Single-hadron operators, in any row and at any momentum."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from lapht.errors import InputError
from lapht.operators import basis
from lapht.operators.elementals import parity_partner, turned_layout, turned_spins
from lapht.operators.labels import EXAMPLE, HadronLabel, split_g_parity
from lapht.operators.model import FlavourState, Hadron, Operator, Options, Product, QuantumNumbers
from lapht.operators.projection import tidy
from lapht.symmetry.isospin import component
from lapht.symmetry.little_groups import frame_of


def _channel(label: HadronLabel) -> basis.SymmetryChannel:
    # Only which components vanish matters, so momenta of one type share a basis.
    reference = frame_of(label.momentum).reference
    sizes = sorted({0, *reference})
    x, y, z = map(sizes.index, reference)
    shape = "LSD" if label.shape == "PSD" else label.shape or ""
    return basis.SymmetryChannel(
        label.flavour, (x, y, z), label.irrep, split_g_parity(label.irrep_name or "")[1], shape
    )


def count(label: HadronLabel, options: Options) -> int:
    """How many operators the label's shape has."""
    return basis.count(_channel(label), options.both_time_reversals)


def counts(label: HadronLabel, options: Options) -> dict[str, int]:
    """For each shape that has operators in the label's irrep, how many."""
    alias = "LSD" if label.group.name == "C2v" else "PSD"
    found = {shape: count(replace(label, shape=shape), options) for shape in label.shapes if shape != alias}
    return {shape: number for shape, number in found.items() if number}


def expand(label: HadronLabel, options: Options) -> list[HadronLabel]:
    """The label with each index that it matches."""
    if label.shape is None:
        raise InputError(f"the label stops short; a whole one looks like '{EXAMPLE}'")
    number = count(label, options)
    if number > (label.index or 0):
        return [replace(label, index=i) for i in (range(number) if label.index is None else [label.index])]
    channel = replace(label, row=None, shape=None, length=None, twice_i3=None)
    there = ", ".join(f"{s}_0" + f" to {s}_{n - 1}" * (n > 1) for s, n in counts(label, options).items())
    message = f"{channel} has {number or 'no'} {label.shape} operator{'s' * (number != 1)}. There are: {there}"
    if count(label, replace(options, both_time_reversals=True)) > (label.index or 0):
        message += '. Those even under time reversal come with time_reversal = "both" in [operators]'
    raise InputError(message)


def standard(label: HadronLabel, options: Options) -> HadronLabel:
    """One spelling for all labels of one spin and space structure."""
    default = options.baryon_length if label.flavour.is_baryon else options.meson_length
    length = None if label.shape == "SS" else label.length or default
    return replace(label, shape=_channel(label).shape, length=length, twice_i3=None)


def hadron(label: HadronLabel, options: Options) -> Hadron:
    """For a label with a row and an index."""
    return _hadron(standard(label, options))


@lru_cache(maxsize=65536)
def _hadron(label: HadronLabel) -> Hadron:
    channel, rotation = _channel(label), frame_of(label.momentum).rotation
    layouts, coefficients = basis.basis(channel, label.row or 1)[label.index or 0]
    used = np.flatnonzero(coefficients.reshape(len(coefficients), -1).any(1))
    stretched = [
        tuple(
            tuple(step for step in path for _ in range(label.length or 0)) for path in turned_layout(rotation, layout)
        )
        for layout in (layouts[position] for position in used)
    ]
    turned = tidy(turned_spins(rotation, coefficients[used], label.flavour.quarks))
    return Hadron(str(label), label.momentum, tuple(stretched), turned)


def time_reversal_sign(hadron: Hadron) -> int:
    return basis.time_reversal_sign(hadron.coefficients) if hadron.coefficients.ndim == 3 else 0


def operator(label: HadronLabel, options: Options) -> Operator:
    if label.row is None:
        raise InputError(f"{label.irrep_name} has {label.irrep.dimension} rows; name one, as in {label.irrep_name}_1")
    flavour, built = label.flavour, hadron(label, options)
    twice_i3 = flavour.twice_isospin if label.twice_i3 is None else label.twice_i3
    state = FlavourState((flavour,), tuple((weight, (quarks,)) for weight, quarks in component(flavour, twice_i3)))
    numbers = QuantumNumbers(
        label.momentum,
        label.irrep_name or "",
        label.row,
        flavour.twice_isospin,
        twice_i3,
        flavour.strangeness,
        int(flavour.is_baryon),
    )
    return Operator(str(label), numbers, (Product(state, ((1, (built,)),)),), time_reversal_sign(built))


def backward_partner(baryon: Operator) -> Operator:
    """O' of opposite parity, with C'ji(Nt - t) = Cij(t) on average for an antiperiodic boundary."""
    (state, terms), *others = baryon.products
    if others or len(state.flavours) > 1 or not baryon.is_fermionic or any(baryon.numbers.momentum):
        raise InputError(f"only single baryons at rest have a backward partner, and '{baryon.label}' is not one")
    weight, (forward,) = terms[0]
    partner = replace(forward, name=f"{forward.name} backward", coefficients=parity_partner(forward.coefficients))
    return replace(baryon, label=f"{baryon.label} backward", products=(Product(state, ((weight, (partner,)),)),))
