"""The independent single-hadron operators of one flavour, irrep and shape, at a reference momentum.

Stored results refer to these by index. The order of every step here is therefore fixed for good, and a test pins it.
"""

from dataclasses import dataclass, replace
from functools import cache, lru_cache, reduce
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from lapht.operators import projection
from lapht.operators.elementals import Elementals, parity_partner, time_reversed
from lapht.operators.model import Layout
from lapht.symmetry.gamma import BILINEARS, GAMMA
from lapht.symmetry.isospin import FLAVOURS, Flavour, Permutation
from lapht.symmetry.little_groups import OH, Irrep, LittleGroup, frame_of
from lapht.symmetry.point_group import Vector


@dataclass(frozen=True)
class SymmetryChannel:
    flavour: Flavour
    reference: Vector
    irrep: Irrep
    g_parity: int  # 0 where there is none
    shape: str

    @property
    def group(self) -> LittleGroup:
        return frame_of(self.reference).group

    @property
    def elementals(self) -> Elementals:
        return Elementals.of_shape(self.flavour.quarks, self.shape, self.reference)

    @property
    def is_pseudoscalar(self) -> bool:
        """The channel of the lightest π, K or η, which has C = +1 where C is defined."""
        wanted = "A1u" if self.group is OH else "A2"
        return self.irrep.name == wanted and self.g_parity == self.flavour.charge_to_g_parity


def irrep_names(flavour: Flavour, group: LittleGroup) -> list[str]:
    names = [name for name, irrep in group.irreps.items() if irrep.is_fermionic == flavour.is_baryon]
    return [name + parity for name in names for parity in "pm"] if flavour.charge_to_g_parity else names


def count(channel: SymmetryChannel, both_time_reversals: bool) -> int:
    if channel.flavour.is_baryon:
        return _baryon_count(channel)
    operators = basis(channel, 1)
    if both_time_reversals or not channel.is_pseudoscalar:
        return len(operators)
    return sum(time_reversal_sign(coefficients) < 0 for _, coefficients in operators)


@cache
def _baryon_count(channel: SymmetryChannel) -> int:
    """From characters, which is far quicker than building the operators."""
    elementals, operations = channel.elementals, channel.group.operations
    total = sum(
        np.trace(channel.irrep.matrices[element]) * weight * elementals.trace(element, order)
        for element in operations
        for order, weight in _flavour_projector(channel.flavour)
    )
    return round(np.real(total) / len(operations))


def time_reversal_sign(meson: NDArray) -> int:
    return round(np.vdot(meson, time_reversed(meson)).real / np.vdot(meson, meson).real)


@lru_cache(maxsize=256)
def basis(channel: SymmetryChannel, row: int) -> list[tuple[tuple[Layout, ...], NDArray]]:
    """Each operator's layouts and coefficients. In a pseudoscalar channel those odd under time reversal come first."""
    blocks = channel.elementals.blocks(channel.group)
    operators = [(block.layouts, own) for block in blocks for own in _block_basis(channel, block, row)]
    if channel.is_pseudoscalar:
        operators.sort(key=lambda operator: time_reversal_sign(operator[1]))
    return operators


@lru_cache(maxsize=2048)
def _block_basis(channel: SymmetryChannel, elementals: Elementals, row: int) -> NDArray:
    """[operator, layout, spins]"""
    group, irrep = channel.group, channel.irrep
    if row > 1:
        first = _block_basis(channel, elementals, 1)
        return projection.partners(group, irrep, elementals.act, first, row) if len(first) else first
    if channel.flavour.name == "kbar":
        # G-parity then takes each kaon to the antikaon of the same index.
        kaons = _block_basis(replace(channel, flavour=FLAVOURS["kaon"]), elementals, 1)
        return projection.tidy(elementals.charge_conjugate(kaons))
    if channel.flavour.is_baryon and irrep.name.endswith("u"):
        # Complex conjugation reverses the order of the rows.
        even = replace(channel, irrep=OH.irreps[irrep.name[:-1] + "g"])
        return projection.tidy(parity_partner(_block_basis(even, elementals, irrep.dimension)))
    spins = _baryon_spins() if channel.flavour.is_baryon else _meson_spins()
    projected = []
    for layout in elementals.representatives(group):
        candidates = np.zeros((len(spins), len(elementals.layouts), *spins.shape[1:]), complex)
        candidates[:, layout] = spins
        projected.append(projection.first_rows(group, irrep, elementals.act, candidates))
    operators = projection.independent(_with_flavour(channel, elementals, np.concatenate(projected)))
    return operators if channel.flavour.is_baryon else 2 * operators  # the norm of ψ̄γ5ψ


def _meson_spins() -> NDArray:
    return np.array([GAMMA[4] @ bilinear for bilinear in BILINEARS.values()])


def _baryon_spins() -> NDArray:
    """First the two states of spin 1/2 made of upper components, then all, those with fewer lower components first."""
    singlet = np.zeros((4, 4))
    singlet[0, 1], singlet[1, 0] = 1, -1
    anchors = [np.einsum("ac,b->abc", singlet, np.eye(4)[m]) for m in (0, 1)]
    order = sorted(product(range(4), repeat=3), key=lambda spins: sum(spin > 1 for spin in spins))
    return np.array([*anchors, *(np.eye(64).reshape((4,) * 6)[spins] for spins in order)])


def _flavour_projector(flavour: Flavour) -> list[tuple[Permutation, float]]:
    """Onto a baryon's symmetry among its quarks, as a weighted sum of their reorderings."""
    weights = dict.fromkeys(permutations(range(3)), 0.0)
    for order, sign in flavour.symmetry:
        weights[order] = sign / len(flavour.symmetry)
    if flavour.name == "nucleon":  # the fully symmetric part of uud is a Δ⁺
        weights = {order: weight - 1 / 6 for order, weight in weights.items()}
    return [(order, weight) for order, weight in weights.items() if weight]


def _with_flavour(channel: SymmetryChannel, elementals: Elementals, operators: NDArray) -> NDArray:
    """The part of each operator that has the flavour's G-parity, or its symmetry among the quarks."""
    flavour = channel.flavour
    if channel.g_parity:
        return (operators + channel.g_parity * flavour.charge_to_g_parity * elementals.charge_conjugate(operators)) / 2
    if not flavour.is_baryon:
        return operators
    return reduce(
        np.add, (weight * elementals.reorder(order, operators) for order, weight in _flavour_projector(flavour))
    )
