"""All Wick contractions of ⟨O Ō⟩ between two flavour states."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, permutations, product
from math import prod
from typing import NamedTuple

from lapht.operators.model import FlavourState
from lapht.symmetry.isospin import Flavour, is_antiquark

FORWARD, SAME_TIME = "forward", "same_time"
VACUUM = FlavourState((), ((1.0, ()),))


class QuarkLine(NamedTuple):
    mass: str  # "light" or "strange"
    kind: str  # FORWARD or SAME_TIME
    noise: int = 0
    scheme: str = ""  # of dilution; empty until noises are assigned


class Vertex(NamedTuple):
    """One hadron of a diagram. Each of its quarks, in its own order, ends a line and bears that line's index."""

    at_source: bool
    lines: tuple[QuarkLine, ...]
    indices: tuple[int, ...]


Diagram = tuple[Vertex, ...]
"""The sink's hadrons, then the source's. Its value is the product of their tensors, summed over the indices."""


class _Field(NamedTuple):
    vertex: int
    slot: int
    quark: str
    barred: bool


@cache
def contractions(sink: FlavourState, source: FlavourState) -> dict[Diagram, float]:
    """Distinct diagrams with their weights. With VACUUM on one side, those of the other's expectation value."""
    weights: dict[Diagram, float] = defaultdict(float)
    for (sink_weight, sink_quarks), (source_weight, source_quarks) in product(sink.terms, source.terms):
        for diagram, sign in _pairings(sink_quarks, source_quarks):
            standard, reordering = canonical(diagram, sink.flavours + source.flavours)
            weights[standard] += sink_weight * source_weight * sign * reordering
    return {diagram: weight for diagram, weight in sorted(weights.items()) if abs(weight) > 1e-12}


def _fields(hadrons: Sequence[str], first: int) -> list[_Field]:
    return [
        _Field(vertex, slot, quark, barred=is_antiquark(slot, len(quarks)))
        for vertex, quarks in enumerate(hadrons, first)
        for slot, quark in enumerate(quarks)
    ]


def parity(order: Sequence[int]) -> int:
    return (-1) ** sum(a > b for a, b in combinations(order, 2))


def _pairings(sink: tuple[str, ...], source: tuple[str, ...]) -> Iterator[tuple[Diagram, int]]:
    # The Hermitian conjugate has its fields in reverse order.
    conjugate = [field._replace(barred=not field.barred) for field in reversed(_fields(source, len(sink)))]
    fields = _fields(sink, 0) + conjugate
    matchings = []
    for quark in "uds":
        plain, barred = ([f for f in fields if f.quark == quark and f.barred == bar] for bar in (False, True))
        if len(plain) != len(barred):
            return
        matchings.append([list(zip(plain, order, strict=True)) for order in permutations(barred)])
    for choice in product(*matchings):
        pairs = [pair for matching in choice for pair in matching]
        sign = parity([fields.index(field) for pair in pairs for field in pair])
        ends = {}
        for index, (q, q_bar) in enumerate(pairs):
            q_at_source, q_bar_at_source = q.vertex >= len(sink), q_bar.vertex >= len(sink)
            kind = SAME_TIME if q_at_source == q_bar_at_source else FORWARD
            if q_at_source and not q_bar_at_source:
                sign = -sign  # γ5-Hermiticity turns this line round
            line = QuarkLine("strange" if q.quark == "s" else "light", kind)
            ends[q.vertex, q.slot] = ends[q_bar.vertex, q_bar.slot] = (line, index)
        vertices = []
        for vertex, quarks in enumerate(sink + source):
            own = [ends[vertex, slot] for slot in range(len(quarks))]
            vertices.append(Vertex(vertex >= len(sink), tuple(line for line, _ in own), tuple(i for _, i in own)))
        yield tuple(vertices), sign


def canonical(diagram: Diagram, flavours: Sequence[Flavour]) -> tuple[Diagram, int]:
    """One form, and the sign to it, for all diagrams that differ only in the order of a baryon's like quarks."""
    forms = []
    for symmetries in product(*(flavour.symmetry for flavour in flavours)):
        names: dict[int, int] = {}
        vertices = tuple(
            Vertex(
                vertex.at_source,
                tuple(vertex.lines[slot] for slot in order),
                tuple(names.setdefault(vertex.indices[slot], len(names)) for slot in order),
            )
            for vertex, (order, _) in zip(diagram, symmetries, strict=True)
        )
        # The colour tensor ε adds the sign of the permutation to that of the coefficients.
        forms.append((vertices, prod(sign * parity(order) for order, sign in symmetries)))
    return min(forms)
