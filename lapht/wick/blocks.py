"""A correlation matrix cut into blocks, whose operators have the same diagrams."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.operators.model import Hadron, Operator
from lapht.symmetry.isospin import is_antiquark
from lapht.wick.diagrams import FORWARD, VACUUM, Diagram, QuarkLine, Vertex
from lapht.wick.merging import FlavourBasis

MOST_TERMS = 64
_MOST_INDICES = 2**13
"""A side has at most so many terms, and so many values of a line's index over them all. That bounds every array."""

Term = tuple[Hadron, ...]
Positions = tuple[int, ...]
"""Some of the hadrons of a term."""
Mixing = tuple[tuple[float, ...], ...]
"""A further factor for each flavour state of the sink and of the source."""


class Family(NamedTuple):
    """Hadron tensors with the same quark lines."""

    at_source: bool
    lines: tuple[QuarkLine, ...]

    @staticmethod
    def of(vertex: Vertex) -> "Family":
        return Family(vertex.at_source, vertex.lines)

    @property
    def has_forward_line(self) -> bool:
        return any(line.kind == FORWARD for line in self.lines)

    @property
    def antiquarks(self) -> list[bool]:
        return [is_antiquark(slot, len(self.lines)) for slot in range(len(self.lines))]


Needs = dict[Family, list[Hadron]]
"""Hadron tensors, in the order in which they are laid out."""


@dataclass(frozen=True, eq=False)
class Side:
    """Operators with the same flavours, as sums over a common list of products of hadrons.

    An operator has a row of weights for each flavour state that it has a part in.
    """

    basis: FlavourBasis
    operators: tuple[int, ...]  # of each row, its position in the matrix
    states: tuple[int, ...]  # and in the basis
    terms: tuple[Term, ...]
    weights: NDArray  # [row, term]
    _parts: dict[Positions, list[Term]] = field(default_factory=dict)

    def distinct(self, positions: Positions) -> list[Term]:
        if positions not in self._parts:
            self._parts[positions] = list(dict.fromkeys(tuple(term[i] for i in positions) for term in self.terms))
        return self._parts[positions]


VACUUM_SIDE = Side(FlavourBasis((VACUUM,)), (0,), (0,), ((),), np.ones((1, 1)))


_Uses = dict[Term, dict[tuple[int, int], complex]]


def _parts(operator: Operator, position: int) -> dict[FlavourBasis, _Uses]:
    parts: dict[FlavourBasis, _Uses] = defaultdict(lambda: defaultdict(lambda: defaultdict(complex)))
    for state, terms in operator.products:
        basis = FlavourBasis(operator.couplings or (state,), bool(operator.couplings))
        uses, row = parts[basis], (position, basis.states.index(state))
        for weight, hadrons in terms:
            uses[hadrons][row] += weight
    return parts


def sides_of(operators: Sequence[Operator], positions: Iterable[int], extent: int) -> list[Side]:
    """`extent` is that of a forward line's index.

    Each term is in one side. An operator's new terms are cut apart only if they are too many by themselves.
    """
    most = max(1, min(MOST_TERMS, _MOST_INDICES // extent))
    batches: dict[FlavourBasis, list[_Uses]] = defaultdict(lambda: [{}])
    placed: dict[FlavourBasis, _Uses] = defaultdict(dict)
    for position in positions:
        for basis, terms in _parts(operators[position], position).items():
            own, known = batches[basis], placed[basis]
            new = [hadrons for hadrons in terms if hadrons not in known]
            if own[-1] and len(own[-1]) + len(new) > most:
                own.append({})
            for hadrons in new:
                if len(own[-1]) == most:
                    own.append({})
                own[-1][hadrons] = known[hadrons] = {}
            for hadrons, uses in terms.items():
                known[hadrons].update(uses)
    sides = []
    for basis, batch in ((basis, batch) for basis, own in batches.items() for batch in own):
        rows = sorted({row for uses in batch.values() for row in uses})
        weights = np.array([[uses.get(row, 0) for uses in batch.values()] for row in rows], complex)
        members, states = zip(*rows, strict=True)
        sides.append(Side(basis, members, states, tuple(batch), weights))
    return sides


@dataclass(frozen=True, eq=False)
class DiagramSum:
    """The diagrams between two flavour bases, with their noises and weights."""

    weights: dict[Diagram, float]
    mixings: dict[Diagram, Mixing]
    unmerged: int  # how many Wick contractions they stand for
    merged: int  # how many of them differ in more than their noises
    own_noise: frozenset[str]  # the masses whose forward sources are diluted in lapht's basis of spin


class Block(NamedTuple):
    """Matrices lie end to end in one vector. The operators i and j add to its entry start + width * i + j."""

    sink: Side
    source: Side
    diagrams: DiagramSum
    share: float
    start: int
    width: int

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.sink, self.source


def by_diagrams(blocks: Iterable[Block]) -> dict[DiagramSum, list[Block]]:
    groups: dict[DiagramSum, list[Block]] = defaultdict(list)
    for block in blocks:
        if block.diagrams.weights:
            groups[block.diagrams].append(block)
    return groups


def position_of(diagram: Diagram, vertex: int) -> int:
    """Among the hadrons of its own side."""
    return vertex - diagram[vertex].at_source * sum(not own.at_source for own in diagram)


def forward_masses(diagram: Diagram) -> tuple[str, ...]:
    """Of the lines that reach the sink from the source."""
    return tuple(sorted(line.mass for own in diagram if own.at_source for line in own.lines if line.kind == FORWARD))


def needs_of(blocks: Iterable[Block]) -> Needs:
    needed: dict[Family, set[Hadron]] = defaultdict(set)
    for diagrams, group in by_diagrams(blocks).items():
        places = {(Family.of(own), position_of(d, n)) for d in diagrams.weights for n, own in enumerate(d)}
        for at_source, position in {(family.at_source, position) for family, position in places}:
            sides = {block.sides[at_source] for block in group}
            hadrons = {hadron for side in sides for (hadron,) in side.distinct((position,))}
            for family, own in places:
                if (family.at_source, own) == (at_source, position):
                    needed[family] |= hadrons
    return {family: sorted(hadrons, key=lambda own: own.name) for family, hadrons in sorted(needed.items())}
