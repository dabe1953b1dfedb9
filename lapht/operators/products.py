"""Operators of several hadrons, with definite isospin, G-parity, total momentum, irrep and row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import permutations, product
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.operators import single
from lapht.operators.labels import HadronLabel, split_g_parity
from lapht.operators.model import FlavourState, Hadron, Operator, Options, Product, QuantumNumbers
from lapht.operators.product_labels import ProductLabel, has_g_parity, product_irrep_names
from lapht.operators.product_space import Exchange, Momenta, ProductSpace, momentum_orbit, product_basis
from lapht.operators.projection import tidy
from lapht.symmetry.isospin import FLAVOURS, Flavour, Permutation, component, isospin_couplings, recoupling
from lapht.symmetry.little_groups import frame_of
from lapht.symmetry.point_group import Vector

_MOST_COMBINATIONS = 6000  # that the stars of a label of three hadrons may stand for


@cache
def coupled(flavours: tuple[Flavour, ...], twice_isospin: int, twice_i3: int) -> tuple[FlavourState, ...]:
    """One state for each way to add the isospins."""
    return tuple(
        FlavourState(
            flavours,
            tuple(
                (prod((own for own, _ in parts), start=weight), tuple(quarks for _, quarks in parts))
                for components, weight in coupling.items()
                for parts in product(*map(component, flavours, components))
            ),
        )
        for coupling in isospin_couplings(tuple(own.twice_isospin for own in flavours), twice_isospin, twice_i3)
    )


def numbers_of(label: ProductLabel) -> QuantumNumbers:
    if label.row is None:
        raise InputError(f"{label.irrep_name} has several rows; name one, as in {label.irrep_name}_1")
    twice_i3 = label.twice_isospin if label.twice_i3 is None else label.twice_i3
    strangeness, baryons = sum(own.strangeness for own in label.flavours), sum(own.is_baryon for own in label.flavours)
    return QuantumNumbers(
        label.momentum, label.irrep_name, label.row, label.twice_isospin, twice_i3, strangeness, baryons
    )


@dataclass(frozen=True)
class Combination:
    """A label with single indices, in a form that is the same whichever order and representative it names."""

    label: ProductLabel
    options: Options

    @cached_property
    def flavours(self) -> tuple[Flavour, ...]:
        return tuple(sorted(self.label.flavours, key=list(FLAVOURS.values()).index))

    @cached_property
    def _has_kaon_pair(self) -> bool:
        """G takes K to K̄ and K̄ to -K, which makes it an exchange too."""
        return has_g_parity(self.flavours) and FLAVOURS["kaon"] in self.flavours

    def _orders(self, flavours: tuple[Flavour, ...]) -> list[Permutation]:
        """Those that put hadrons of these flavours into the places of their kind."""
        given, wanted = (
            ["kaon" if self._has_kaon_pair and own.strangeness else own.name for own in listed]
            for listed in (flavours, self.flavours)
        )
        return [order for order in permutations(range(len(given))) if [given[place] for place in order] == wanted]

    def _key(self, hadrons: tuple[HadronLabel, ...], order: Permutation) -> tuple:
        """The hadrons' structures, and then the orbit."""
        frame, standard = frame_of(self.label.momentum), [single.standard(hadrons[n], self.options) for n in order]
        structures = (
            (frame_of(own.momentum).reference, own.irrep_name, own.shape, own.index, own.length or 0)
            for own in standard
        )
        return *structures, momentum_orbit(frame.group, tuple(frame.rotation.inverse(own.momentum) for own in standard))

    @cached_property
    def hadrons(self) -> tuple[HadronLabel, ...]:
        given = self.label.hadrons
        return tuple(given[n] for n in max(self._orders(self.label.flavours), key=lambda own: self._key(given, own)))

    @cached_property
    def _alike(self) -> dict[tuple, list[Permutation]]:
        """The allowed orders, by what they make of the hadrons. The first lot leave them as they are."""
        found: dict[tuple, list[Permutation]] = {}
        for order in self._orders(self.flavours):
            found.setdefault(self._key(self.hadrons, order), []).append(order)
        return found

    @property
    def identity(self) -> tuple:
        """Equal for labels that name the same operators."""
        return self.flavours, next(iter(self._alike))

    @cached_property
    def _space(self) -> ProductSpace:
        orbit: tuple[Momenta, ...] = self.identity[1][-1]
        return ProductSpace(frame_of(self.label.momentum).group, orbit, tuple(own.irrep for own in self.hadrons))

    @property
    def _g_parity(self) -> int:
        """Of the hadrons that have one."""
        return prod(split_g_parity(hadron.irrep_name or "")[1] or 1 for hadron in self.hadrons)

    def _exchange(self, order: Permutation, irrep_name: str) -> Exchange:
        sign, changed = 1, [self.flavours[place] for place, own in enumerate(order) if own != place]
        if changed and changed[0].is_baryon:
            sign = -1
        elif changed and self._has_kaon_pair:
            sign = -split_g_parity(irrep_name)[1] * self._g_parity
        mixing = recoupling(tuple(own.twice_isospin for own in self.flavours), self.label.twice_isospin, order)
        return Exchange(order, tuple(map(tuple, (sign * mixing).tolist())))

    def _basis(self, irrep_name: str, row: int = 1, symmetrised: bool = True) -> NDArray:
        orders = next(iter(self._alike.values()))[: None if symmetrised else 1]
        exchanges = tuple(self._exchange(order, irrep_name) for order in orders)
        return product_basis(self._space, exchanges, self._space.group.irreps[split_g_parity(irrep_name)[0]], row)

    def _has_other_g_parity(self, irrep_name: str) -> bool:
        return not self._has_kaon_pair and split_g_parity(irrep_name)[1] not in (0, self._g_parity)

    def count(self, irrep_name: str, symmetrised: bool = True) -> int:
        return 0 if self._has_other_g_parity(irrep_name) else len(self._basis(irrep_name, 1, symmetrised))

    def refusal(self) -> str:
        """Why the label names no operator."""
        label, name, noun = self.label, self.label.irrep_name, self.label.noun
        if number := self.count(name):
            return f"{name} occurs " + (
                "once here: there is only CG_0" if number == 1 else f"{number} times here: CG_0 to CG_{number - 1}"
            )
        if self._has_other_g_parity(name):
            reason = f"the G-parities of these hadrons multiply to {self._g_parity:+d}, which {name} does not have"
        elif self.count(name, symmetrised=False):
            statistics = "Fermi" if self.flavours[0].is_baryon else "Bose"
            cause = "G-parity" if self._has_kaon_pair else f"{statistics} symmetry"
            reason = f"it vanishes: at this isospin {cause} leaves these identical hadrons no {name}"
            if len(self.flavours) == 2:
                wanted = "symmetric" if self._exchange((1, 0), name).mixing[0][0] > 0 else "antisymmetric"
                reason = f"it vanishes: at this isospin {cause} needs the pair {wanted} in momenta and rows, and "
                reason += f"{name} is not"
        else:
            reason = f"{name} does not occur for this {noun}'s momenta and irreps"
        counts = {own: self.count(own) for own in product_irrep_names(self.flavours, frame_of(label.momentum).group)}
        there = ", ".join(own + f" (x{number})" * (number > 1) for own, number in counts.items() if number)
        return f"{reason}. The {noun} has: {there or 'no operator at this isospin'}"

    @property
    def _is_symmetrised(self) -> bool:
        """Two mesons of one flavour that differ otherwise keep their order, on which stored estimates depend."""
        return len(self.flavours) > 2 or self.flavours[0].is_baryon

    def _terms(self, coefficients: NDArray, order: Permutation) -> Iterator[tuple[int, complex, tuple[Hadron, ...]]]:
        """Each with its isospin coupling."""
        rotation = frame_of(self.label.momentum).rotation
        reordered = tidy(self._exchange(order, self.label.irrep_name)(coefficients)[0])
        for coupling, member, *rows in np.argwhere(reordered).tolist():
            labels = (
                replace(self.hadrons[n], flavour=flavour, momentum=rotation(self._space.orbit[member][n]), row=row + 1)
                for n, flavour, row in zip(order, self.flavours, rows, strict=True)
            )
            weight = complex(reordered[coupling, member, *rows])
            yield coupling, weight, tuple(single.hadron(own, self.options) for own in labels)

    def operator(self, occurrence: int) -> Operator:
        label, numbers = replace(self.label, occurrence=occurrence), numbers_of(self.label)
        chosen = self._basis(label.irrep_name, numbers.row)[occurrence : occurrence + 1]
        coefficients = self._space.turned(frame_of(label.momentum).rotation, chosen)
        orders = [own[0] for own in self._alike.values()][: None if self._is_symmetrised or self._has_kaon_pair else 1]
        terms = [term for order in orders for term in self._terms(coefficients / len(orders) ** 0.5, order)]
        states = coupled(self.flavours, label.twice_isospin, numbers.twice_i3)
        products = tuple(
            Product(state, own)
            for n, state in enumerate(states)
            if (own := tuple((weight, hadrons) for coupling, weight, hadrons in terms if coupling == n))
        )
        sign = prod(map(single.time_reversal_sign, terms[0][2]))
        return Operator(str(label), numbers, products, sign, states * self._is_symmetrised)


def operators(label: ProductLabel, options: Options) -> list[Operator]:
    """A `*` in a bracket passes over combinations that repeat another or vanish."""
    choices, distinct = [single.expand(hadron, options) for hadron in label.hadrons], dict[tuple, Combination]()
    if len(choices) > 2 and (number := prod(map(len, choices))) > _MOST_COMBINATIONS:
        raise InputError(f"its stars stand for {number:,} sets of hadrons, and the limit is {_MOST_COMBINATIONS:,}")
    for hadrons in product(*choices):
        combination = Combination(replace(label, hadrons=hadrons), options)
        distinct.setdefault(combination.identity, combination)
    found = [
        own.operator(occurrence)
        for own in distinct.values()
        for occurrence in range(own.count(label.irrep_name))
        if label.occurrence in (None, occurrence)
    ]
    if not found:
        raise InputError(next(iter(distinct.values())).refusal())
    return found


def moved(label: ProductLabel, momentum: Vector, row: int) -> ProductLabel:
    """The partner in another row, at another total momentum of the same kind."""
    rotation = frame_of(momentum).rotation * frame_of(label.momentum).rotation.inverse
    return replace(
        label, row=row, hadrons=tuple(replace(own, momentum=rotation(own.momentum)) for own in label.hadrons)
    )
