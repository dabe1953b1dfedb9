"""The plan for baryons in exact distillation, with spin kept apart from the modes.

A baryon is then a few blocks of Nv³ numbers, one for each set of spins that it has, and not a tensor of (4 Nv)³. The
three chains of a diagram meet in the middle: two are applied to the sink's blocks and one to the source's, each only
for the spins that the other side has.

    first[a', b, c] = sink[a, b, c] chain1[a, a']       left[a', b', c] = first[a', b, c] chain2[b, b']
    right[a', b', c] = chain3[c, c'] source[a', b', c']*                        diagram = left · right
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.operators.model import Hadron, Layout
from lapht.symmetry.point_group import Vector
from lapht.wick.blocks import Block, Family, Mixing, Term, forward_masses, position_of
from lapht.wick.chains import Chains, Links, chains_of
from lapht.wick.diagrams import Diagram, QuarkLine

Order = tuple[int, ...]
"""A baryon's quarks, as the first, second and third chain meet them."""
Spins = tuple[int, ...]
SpinBlock = tuple[tuple[tuple[Layout, Vector], complex], ...]
"""A sum of mode triplets."""
Mesons = tuple[tuple[Family, Hadron, int], ...]
"""A product of meson tensors, each with the quark by which it is entered."""


class Propagation(NamedTuple):
    """A chain for given hadrons: a matrix in spin and mode between a quark of the sink and one of the source."""

    first: QuarkLine
    mesons: Mesons
    last: QuarkLine


@dataclass(frozen=True, eq=False)
class Baryon:
    order: Order
    blocks: dict[Spins, int]  # their numbers among the side's, by the spins in that order

    def spins(self, *quarks: int) -> list[Spins]:
        return sorted({tuple(own[quark] for quark in quarks) for own in self.blocks})


Left = tuple[Baryon, int, int]  # with the numbers of its chains
Right = tuple[Baryon, int]


class Use(NamedTuple):
    """One diagram of a block: for each pair of terms, the number of its (left, right), and those of its loops."""

    block: Block
    weight: float
    masses: tuple[str, ...]
    mixing: Mixing
    pairs: NDArray  # [sink's term, source's term]
    loops: NDArray  # [sink's term, source's term, loop]


@dataclass
class Round:
    """Diagrams that are worked through together, and share what they can."""

    chains: dict[Propagation, int] = field(default_factory=dict)
    loops: dict[Mesons, int] = field(default_factory=dict)
    pairs: dict[tuple[Left, Right], int] = field(default_factory=dict)
    uses: list[Use] = field(default_factory=list)
    # The spins that are wanted of each: (a'), (a', b') and (c).
    firsts: dict[Right, set[Spins]] = field(default_factory=lambda: defaultdict(set))
    lefts: dict[Left, set[Spins]] = field(default_factory=lambda: defaultdict(set))
    rights: dict[Right, set[Spins]] = field(default_factory=lambda: defaultdict(set))

    def pair(self, left: Left, right: Right) -> int:
        if (left, right) not in self.pairs:
            self.pairs[left, right] = len(self.pairs)
            self.firsts[left[:2]].update(right[0].spins(0))
            self.lefts[left].update(right[0].spins(0, 1))
            self.rights[right].update(left[0].spins(2))
        return self.pairs[left, right]

    @property
    def blocks(self) -> int:
        """How many it makes."""
        firsts = sum(len(wanted) * len(key[0].spins(1, 2)) for key, wanted in self.firsts.items())
        lefts = sum(len(wanted) * len(key[0].spins(2)) for key, wanted in self.lefts.items())
        return firsts + lefts + sum(len(wanted) * len(key[0].spins(0, 1)) for key, wanted in self.rights.items())


class SpinBlockPlan:
    def __init__(self, blocks: Sequence[Block], most_blocks: int) -> None:
        """All diagrams of the blocks have chains. A round is closed when it has `most_blocks`."""
        self.spin_blocks: tuple[dict[SpinBlock, int], dict[SpinBlock, int]] = ({}, {})  # of the sink, of the source
        self.rounds, self._baryon = [Round()], cache(self._new_baryon)
        for block in blocks:
            for diagram, weight in block.diagrams.weights.items():
                if self.rounds[-1].blocks >= most_blocks:
                    self.rounds.append(Round())
                self._add(self.rounds[-1], block, diagram, weight)

    def triplets(self, at_source: bool) -> set[tuple[Layout, Vector]]:
        return {elemental for block in self.spin_blocks[at_source] for elemental, _ in block}

    def _new_baryon(self, hadron: Hadron, at_source: bool, order: Order, symmetry: int) -> Baryon:
        """What meets a tensor of that `symmetry` in its first two quarks can be folded onto the spins a ≤ b."""
        sums: dict[Spins, dict[Layout, complex]] = defaultdict(lambda: defaultdict(complex))
        for layout, spins, coefficient in hadron.terms:
            if symmetry and spins[order[0]] > spins[order[1]]:
                layout, spins, coefficient = _swapped(layout, order), _swapped(spins, order), symmetry * coefficient
            sums[tuple(spins[quark] for quark in order)][layout] += coefficient
        known, numbers = self.spin_blocks[at_source], {}
        for spins, own in sorted(sums.items()):
            content = tuple(((layout, hadron.momentum), own[layout]) for layout in sorted(own))
            numbers[spins] = known.setdefault(content, len(known))
        return Baryon(order, numbers)

    def _add(self, work: Round, block: Block, diagram: Diagram, weight: float) -> None:
        chains = chains_of(diagram)
        order = min(_orders(chains), key=lambda own: _effort(block, diagram, chains, own))
        (sink, source), ends = chains.baryons, tuple(chains.ends[quark] for quark in order)
        pairs = np.empty((len(block.sink.terms), len(block.source.terms)), int)
        loops = np.empty((*pairs.shape, len(chains.loops)), int)

        def mesons(links: Links, hadrons: Term) -> Mesons:
            return tuple((Family.of(diagram[vertex]), hadrons[vertex], slot) for vertex, slot in links)

        for (u, sink_term), (v, source_term) in product(enumerate(block.sink.terms), enumerate(block.source.terms)):
            hadrons = sink_term + source_term
            first, second, third = (
                work.chains.setdefault(Propagation(line, mesons(links, hadrons), last), len(work.chains))
                for quark, end in zip(order, ends, strict=True)
                for line, links, last in [(diagram[sink].lines[quark], chains.links[quark], diagram[source].lines[end])]
            )
            symmetry = _symmetry(hadrons[sink], order) if first == second else 0
            left = (self._baryon(hadrons[sink], False, order, 0), first, second)
            pairs[u, v] = work.pair(left, (self._baryon(hadrons[source], True, ends, symmetry), third))
            loops[u, v] = [work.loops.setdefault(mesons(own, hadrons), len(work.loops)) for own in chains.loops]
        work.uses.append(Use(block, weight, forward_masses(diagram), block.diagrams.mixings[diagram], pairs, loops))


def _orders(chains: Chains) -> Iterator[Order]:
    """Each chain in turn as the third. The shorter of the others goes first, where more can share it."""
    for third in (2, 1, 0):
        yield *sorted({0, 1, 2} - {third}, key=lambda quark: (len(chains.links[quark]), quark)), third


def _effort(block: Block, diagram: Diagram, chains: Chains, order: Order) -> int:
    def distinct(baryon: int, quarks: Order) -> int:
        vertices = sorted([baryon, *(vertex for quark in quarks for vertex, _ in chains.links[quark])])
        return prod(
            len(side.distinct(tuple(position_of(diagram, v) for v in vertices if diagram[v].at_source == at_source)))
            for at_source, side in enumerate(block.sides)
        )

    sink, source = chains.baryons
    return distinct(sink, order[:1]) + 2 * distinct(sink, order[:2]) + distinct(source, order[2:])


def _swapped(values: tuple, order: Order) -> tuple:
    exchange = {order[0]: order[1], order[1]: order[0]}
    return tuple(values[exchange.get(quark, quark)] for quark in range(3))


@cache
def _symmetry(hadron: Hadron, order: Order) -> int:
    """The sign that the coefficients take when the first two quarks of the order change places, or 0 if none."""
    terms = {(layout, spins): coefficient for layout, spins, coefficient in hadron.terms}
    images = [terms.get((_swapped(layout, order), _swapped(spins, order)), 0) for layout, spins in terms]
    values = np.array(list(terms.values()))
    return next((sign for sign in (1, -1) if abs(sign * values - images).max() < 1e-14 * abs(values).max()), 0)
