"""Two-hadron operators of definite isospin, G-parity, total momentum, irrep and row."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from lapht.errors import InputError
from lapht.operators import single
from lapht.operators.labels import HadronLabel, split_g_parity
from lapht.operators.model import FlavourState, Hadron, Operator, Options, Product, QuantumNumbers
from lapht.operators.pair_labels import PairLabel, pair_irrep_names
from lapht.operators.pair_space import Momenta, PairSpace, pair_basis, pair_orbit
from lapht.operators.projection import tidy
from lapht.symmetry.isospin import FLAVOURS, Flavour, clebsch_gordan, component
from lapht.symmetry.little_groups import frame_of
from lapht.symmetry.point_group import Vector

_KAON_PAIR = (FLAVOURS["kaon"], FLAVOURS["kbar"])


def coupled(flavours: tuple[Flavour, Flavour], twice_isospin: int, twice_i3: int) -> FlavourState:
    first, second = flavours
    terms = [
        (weight * w1 * w2, (quarks1, quarks2))
        for m in range(first.twice_isospin, -first.twice_isospin - 1, -2)
        if abs(weight := clebsch_gordan(first.twice_isospin, m, second.twice_isospin, twice_i3 - m, twice_isospin))
        > 1e-12
        for (w1, quarks1), (w2, quarks2) in product(component(first, m), component(second, twice_i3 - m))
    ]
    return FlavourState(flavours, tuple(terms))


def numbers_of(label: PairLabel) -> QuantumNumbers:
    if label.row is None:
        raise InputError(f"{label.irrep_name} has several rows; name one, as in {label.irrep_name}_1")
    twice_i3 = label.twice_isospin if label.twice_i3 is None else label.twice_i3
    strangeness = sum(flavour.strangeness for flavour in label.flavours)
    return QuantumNumbers(label.momentum, label.irrep_name, label.row, label.twice_isospin, twice_i3, strangeness)


@dataclass(frozen=True)
class Pair:
    """A label with single indices, in a form that is the same whichever hadron and representative it names first."""

    label: PairLabel
    options: Options

    @cached_property
    def flavours(self) -> tuple[Flavour, Flavour]:
        first, second = sorted(self.label.flavours, key=list(FLAVOURS.values()).index)
        return first, second

    @property
    def _interchangeable(self) -> bool:
        return self.flavours[0] == self.flavours[1] or self.flavours == _KAON_PAIR

    def _structure(self, hadron: HadronLabel) -> tuple:
        own = single.standard(hadron, self.options)
        return frame_of(own.momentum).reference, own.irrep_name, own.shape, own.index, own.length or 0

    def _orbit(self, hadrons: tuple[HadronLabel, ...]) -> tuple[Momenta, ...]:
        frame = frame_of(self.label.momentum)
        back = frame.rotation.inverse
        return pair_orbit(frame.group, (back(hadrons[0].momentum), back(hadrons[1].momentum)))

    def _key(self, hadrons: tuple[HadronLabel, ...]) -> tuple:
        return *map(self._structure, hadrons), self._orbit(hadrons)

    @cached_property
    def hadrons(self) -> tuple[HadronLabel, ...]:
        orders = [self.label.hadrons, self.label.hadrons[::-1]]
        allowed = [own for own in orders if self._interchangeable or own[0].flavour == self.flavours[0]]
        return max(allowed, key=self._key)

    @property
    def identity(self) -> tuple:
        """Equal for labels that name the same operators."""
        return self.flavours, self._key(self.hadrons)

    @property
    def _identical(self) -> bool:
        return self._interchangeable and self._key(self.hadrons) == self._key(self.hadrons[::-1])

    def _exchange_sign(self, irrep_name: str) -> int:
        """G takes K to K̄ and K̄ to -K, which makes it an exchange too."""
        if self.flavours == _KAON_PAIR:
            return split_g_parity(irrep_name)[1] * (-1) ** (self.label.twice_isospin // 2)
        return (-1) ** (self.flavours[0].twice_isospin - self.label.twice_isospin // 2)

    def _space(self, irrep_name: str, symmetrised: bool = True) -> PairSpace:
        exchange = self._exchange_sign(irrep_name) if self._identical and symmetrised else 0
        irreps = (self.hadrons[0].irrep, self.hadrons[1].irrep)
        return PairSpace(frame_of(self.label.momentum).group, self._orbit(self.hadrons), irreps, exchange)

    @property
    def _g_parity(self) -> int:
        """0 unless the hadrons fix it."""
        return prod(split_g_parity(hadron.irrep_name or "")[1] for hadron in self.hadrons)

    def count(self, irrep_name: str, symmetrised: bool = True) -> int:
        name, g_parity = split_g_parity(irrep_name)
        if self._g_parity not in (0, g_parity):
            return 0
        space = self._space(irrep_name, symmetrised)
        return len(pair_basis(space, space.group.irreps[name], 1))

    def refusal(self) -> str:
        """Why the label names no operator."""
        label, name = self.label, self.label.irrep_name
        if number := self.count(name):
            return f"{name} occurs " + (
                "once here: there is only CG_0" if number == 1 else f"{number} times here: CG_0 to CG_{number - 1}"
            )
        if self._g_parity not in (0, split_g_parity(name)[1]):
            reason = f"the G-parities of these hadrons multiply to {self._g_parity:+d}, which {name} does not have"
        elif self.count(name, symmetrised=False):
            cause = "G-parity" if self.flavours == _KAON_PAIR else "Bose symmetry"
            wanted = "symmetric" if self._exchange_sign(name) > 0 else "antisymmetric"
            reason = (
                f"it vanishes: at this isospin {cause} needs the pair {wanted} in momenta and rows, and {name} is not"
            )
        else:
            reason = f"{name} does not occur for this pair's momenta and irreps"
        counts = {own: self.count(own) for own in pair_irrep_names(self.flavours, frame_of(label.momentum).group)}
        there = ", ".join(own + f" (x{number})" * (number > 1) for own, number in counts.items() if number)
        return f"{reason}. The pair has: {there or 'no operator at this isospin'}"

    def _member(self, position: int, flavour: Flavour, momentum: Vector, row: int) -> Hadron:
        own = replace(self.hadrons[position], flavour=flavour, momentum=momentum, row=row + 1)
        return single.hadron(own, self.options)

    def operator(self, occurrence: int) -> Operator:
        label, numbers = replace(self.label, occurrence=occurrence), numbers_of(self.label)
        space, rotation = self._space(label.irrep_name), frame_of(label.momentum).rotation
        basis = pair_basis(space, space.group.irreps[split_g_parity(label.irrep_name)[0]], numbers.row)
        coefficients = tidy(space.turned(rotation, basis[occurrence]))
        first, second = self.flavours
        terms: list[tuple[complex, tuple[Hadron, ...]]] = []
        for k, a, b in np.argwhere(coefficients).tolist():
            weight, (p, q) = complex(coefficients[k, a, b]), map(rotation, space.orbit[k])
            pair = (self._member(0, first, p, a), self._member(1, second, q, b))
            if self.flavours == _KAON_PAIR and not self._identical:
                image = (self._member(1, first, q, b), self._member(0, second, p, a))
                terms += [(weight / 2**0.5, pair), (self._exchange_sign(label.irrep_name) * weight / 2**0.5, image)]
            else:
                terms.append((weight, pair))
        state = coupled(self.flavours, label.twice_isospin, numbers.twice_i3)
        sign = prod(map(single.time_reversal_sign, terms[0][1]))
        return Operator(str(label), numbers, (Product(state, tuple(terms)),), sign)


def operators(label: PairLabel, options: Options) -> list[Operator]:
    """A `*` in a bracket passes over combinations that repeat another or vanish."""
    pairs: dict[tuple, Pair] = {}
    for hadrons in product(*(single.expand(hadron, options) for hadron in label.hadrons)):
        pair = Pair(replace(label, hadrons=hadrons), options)
        pairs.setdefault(pair.identity, pair)
    found = [
        pair.operator(occurrence)
        for pair in pairs.values()
        for occurrence in range(pair.count(label.irrep_name))
        if label.occurrence in (None, occurrence)
    ]
    if not found:
        raise InputError(next(iter(pairs.values())).refusal())
    return found


def moved(label: PairLabel, momentum: Vector, row: int) -> PairLabel:
    """The partner in another row, at another total momentum of the same kind."""
    rotation = frame_of(momentum).rotation * frame_of(label.momentum).rotation.inverse
    return replace(
        label, row=row, hadrons=tuple(replace(own, momentum=rotation(own.momentum)) for own in label.hadrons)
    )
