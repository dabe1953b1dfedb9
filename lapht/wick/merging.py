"""One diagram for all those that an exchange of like hadrons turns into each other.

An operator of three hadrons or two baryons is written so that no such exchange changes it. Each diagram of a class then
adds the same to the correlator, once the sums over terms and isospin couplings are done. So any one of them, times the
size of the class, stands for all.
"""

from collections.abc import Iterator
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.operators.model import FlavourState
from lapht.symmetry.isospin import Flavour
from lapht.wick.diagrams import Diagram, contractions, count_pairings, reorderings, standard_form


class FlavourBasis(NamedTuple):
    """The flavour states that some operators are sums over."""

    states: tuple[FlavourState, ...]
    is_symmetrised: bool = False

    @property
    def flavours(self) -> tuple[Flavour, ...]:
        return self.states[0].flavours

    @property
    def exchanges(self) -> list[tuple[int, ...]]:
        orders = permutations(range(len(self.flavours)))
        allowed = [order for order in orders if tuple(self.flavours[place] for place in order) == self.flavours]
        return allowed if self.is_symmetrised else allowed[:1]


def exchanged(diagram: Diagram, sink: FlavourBasis, source: FlavourBasis) -> Iterator[Diagram]:
    for first, second in product(sink.exchanges, source.exchanges):
        yield tuple(diagram[vertex] for vertex in (*first, *(len(first) + place for place in second)))


@cache
def merged(sink: FlavourBasis, source: FlavourBasis) -> dict[Diagram, NDArray]:
    """Each class's diagram, with its weights [sink's state, source's state]."""
    weights = [[contractions(one, other) for other in source.states] for one in sink.states]
    if not (sink.is_symmetrised or source.is_symmetrised):
        return {diagram: np.array([[weight]]) for diagram, weight in weights[0][0].items()}
    flavours, seen, classes = sink.flavours + source.flavours, set[Diagram](), {}
    for diagram in sorted({diagram for row in weights for own in row for diagram in own}):
        if diagram not in seen:
            members = {standard_form(own, flavours)[0] for own in exchanged(diagram, sink, source)}
            seen |= members
            if (diagram, -1) not in reorderings(diagram, flavours):  # or else it is its own negative
                classes[diagram] = len(members) * np.array([[own.get(diagram, 0) for own in row] for row in weights])
    return classes


def count_unmerged(sink: FlavourBasis, source: FlavourBasis) -> int:
    """The ways to pair the quarks, for each quark content of the two sides."""
    contents = ({quarks for state in own.states for _, quarks in state.terms} for own in (sink, source))
    return sum(count_pairings(*pair) for pair in product(*contents))
