"""What an operator is: sums of products of hadrons, with flavour kept apart from spin and space."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.symmetry.isospin import Flavour
from lapht.symmetry.little_groups import Irrep, frame_of
from lapht.symmetry.point_group import Vector

Path = tuple[int, ...]
"""Links to walk from the operator's site to a quark: ±1, ±2, ±3 for ±x, ±y, ±z."""

Layout = tuple[Path, ...]
"""One path for each quark; a meson's antiquark comes first and is never displaced."""


@dataclass(frozen=True, order=True)
class Hadron:
    """The spin and space structure of one annihilation operator, Eqs. (13) to (20) of arXiv:1303.6816.

    A meson's coefficients multiply q̄ q with q̄ = ψ̄γ4. The name says everything: equal names are equal hadrons.
    """

    name: str
    momentum: Vector = field(default=(0, 0, 0), compare=False)
    layouts: tuple[Layout, ...] = field(default=(), compare=False, repr=False)
    # [layout, spin of each quark]
    coefficients: NDArray = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)

    @property
    def needs_links(self) -> bool:
        return any(path for layout in self.layouts for path in layout)

    @cached_property
    def terms(self) -> list[tuple[Layout, tuple[int, ...], complex]]:
        """(layout, spins, coefficient) of each elemental operator."""
        found = zip(np.argwhere(self.coefficients).tolist(), self.coefficients[self.coefficients != 0], strict=True)
        return [(self.layouts[block], tuple(spins), complex(value)) for (block, *spins), value in found]


@dataclass(frozen=True, order=True)
class LocalPair(Hadron):
    """Σx π(x) π(x), or with a direction k from 1 to 3, Σx π(x) [π(x + k) - π(x - k)]."""

    direction: int = 0


@dataclass(frozen=True, order=True)
class Glueball(Hadron):
    """Σn λn exp(-weight λn²) over the modes or, with a side, the sum of the smeared square loops."""

    weight: float = 0.0
    side: int = 0

    @property
    def needs_links(self) -> bool:
        return self.side > 0


class FlavourState(NamedTuple):
    """A sum of (weight, the quarks of each hadron)."""

    flavours: tuple[Flavour, ...]
    terms: tuple[tuple[float, tuple[str, ...]], ...]


class Product(NamedTuple):
    """The flavour state times a sum of (weight, one hadron for each of its flavours)."""

    state: FlavourState
    terms: tuple[tuple[complex, tuple[Hadron, ...]], ...]


class QuantumNumbers(NamedTuple):
    momentum: Vector
    irrep: str  # with its G-parity
    row: int
    twice_isospin: int
    twice_i3: int
    strangeness: int
    baryons: int


VACUUM_NUMBERS = QuantumNumbers((0, 0, 0), "A1gp", 1, 0, 0, 0, 0)


@dataclass(frozen=True)
class Operator:
    label: str
    numbers: QuantumNumbers
    products: tuple[Product, ...]
    time_reversal: int  # ±1, or 0 if it has no definite sign
    couplings: tuple[FlavourState, ...] = ()
    """All the flavour states of its isospin, if the operator is written so that no exchange of like flavours changes
    it. Diagrams that differ by such an exchange are then equal."""

    @property
    def irrep(self) -> Irrep:
        return frame_of(self.numbers.momentum).group.irreps[self.numbers.irrep.rstrip("pm")]

    @property
    def is_fermionic(self) -> bool:
        return self.numbers.baryons % 2 == 1

    @property
    def hadrons(self) -> set[Hadron]:
        return {hadron for product in self.products for _, hadrons in product.terms for hadron in hadrons}


@dataclass(frozen=True)
class Options:
    """The card's [operators] section."""

    meson_length: int = 3
    baryon_length: int = 2
    both_time_reversals: bool = False
    glueball_weight: float = 64.0
    glueball_loop: int = 3
