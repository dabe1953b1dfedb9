"""All Wick contractions of ⟨O Ō⟩ between two flavour states."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain, combinations, permutations, product
from math import factorial, prod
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


_Pairing = tuple[tuple[int, int], ...]
"""The positions of each line's quark and antiquark among all the fields."""


@cache
def contractions(sink: FlavourState, source: FlavourState) -> dict[Diagram, float]:
    """Distinct diagrams with their weights. With VACUUM on one side, those of the other's expectation value."""
    weights: dict[Diagram, float] = defaultdict(float)
    for (sink_weight, sink_quarks), (source_weight, source_quarks) in product(sink.terms, source.terms):
        for diagram, number in _signed_counts(sink_quarks, source_quarks, sink.flavours + source.flavours):
            weights[diagram] += sink_weight * source_weight * number
    return {diagram: weight for diagram, weight in sorted(weights.items()) if abs(weight) > 1e-12}


@cache
def _signed_counts(
    sink: tuple[str, ...], source: tuple[str, ...], flavours: tuple[Flavour, ...]
) -> list[tuple[Diagram, int]]:
    if not count_pairings(sink, source):
        return []
    plain, barred = _by_quark(sink, source)
    sink, source = (tuple(quarks.replace("d", "u") for quarks in side) for side in (sink, source))
    drawn, counts = _drawing(sink, source, flavours), defaultdict[Diagram, int](int)
    for partners in product(*map(permutations, barred)):
        diagram, sign = drawn(tuple(sorted(zip(chain(*plain), chain(*partners), strict=True))))
        counts[diagram] += sign
    return list(counts.items())


@cache
def _drawing(
    sink: tuple[str, ...], source: tuple[str, ...], flavours: tuple[Flavour, ...]
) -> Callable[[_Pairing], tuple[Diagram, int]]:
    """A pairing's diagram does not tell u from d, so the many quark contents of one isospin have most in common."""

    @cache
    def drawn(pairing: _Pairing) -> tuple[Diagram, int]:
        diagram, sign = _diagram(sink, source, pairing)
        standard, reordering = standard_form(diagram, flavours)
        return standard, sign * reordering

    return drawn


def _fields(hadrons: Sequence[str], first: int) -> list[_Field]:
    return [
        _Field(vertex, slot, quark, barred=is_antiquark(slot, len(quarks)))
        for vertex, quarks in enumerate(hadrons, first)
        for slot, quark in enumerate(quarks)
    ]


def parity(order: Sequence[int]) -> int:
    return (-1) ** sum(a > b for a, b in combinations(order, 2))


@cache
def _all_fields(sink: tuple[str, ...], source: tuple[str, ...]) -> list[_Field]:
    # The Hermitian conjugate has its fields in reverse order.
    conjugate = [field._replace(barred=not field.barred) for field in reversed(_fields(source, len(sink)))]
    return _fields(sink, 0) + conjugate


def _by_quark(sink: tuple[str, ...], source: tuple[str, ...]) -> list[list[list[int]]]:
    """The fields' positions, as [is barred, quark]."""
    fields = [(own.quark, own.barred) for own in _all_fields(sink, source)]
    return [[[n for n, own in enumerate(fields) if own == (quark, bar)] for quark in "uds"] for bar in (False, True)]


def count_pairings(sink: tuple[str, ...], source: tuple[str, ...]) -> int:
    plain, barred = (list(map(len, own)) for own in _by_quark(sink, source))
    return prod(map(factorial, plain)) * (plain == barred)


def _diagram(sink: tuple[str, ...], source: tuple[str, ...], pairing: _Pairing) -> tuple[Diagram, int]:
    fields, sign, ends = _all_fields(sink, source), parity(list(chain(*pairing))), {}
    for index, (q, q_bar) in enumerate((fields[a], fields[b]) for a, b in pairing):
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
    return tuple(vertices), sign


def reorderings(diagram: Diagram, flavours: Sequence[Flavour]) -> Iterator[tuple[Diagram, int]]:
    """With a baryon's like quarks in every order, and the sign of each. Indices are numbered as they come."""
    # The colour tensor ε adds the sign of the permutation to that of the coefficients.
    choices = (
        [
            (tuple(own.lines[slot] for slot in order), [own.indices[slot] for slot in order], sign * parity(order))
            for order, sign in flavour.symmetry
        ]
        for own, flavour in zip(diagram, flavours, strict=True)
    )
    for choice in product(*choices):
        names: dict[int, int] = {}
        vertices = tuple(
            Vertex(own.at_source, lines, tuple([names.setdefault(index, len(names)) for index in indices]))
            for own, (lines, indices, _) in zip(diagram, choice, strict=True)
        )
        yield vertices, prod(sign for _, _, sign in choice)


def canonical(diagram: Diagram, flavours: Sequence[Flavour]) -> tuple[Diagram, int]:
    """One form, and the sign to it, for all diagrams that differ only in the order of a baryon's like quarks."""
    return min(reorderings(diagram, flavours))


@cache
def _known_forms(flavours: tuple[Flavour, ...]) -> dict[Diagram, tuple[Diagram, int]]:
    return {}


def standard_form(diagram: Diagram, flavours: tuple[Flavour, ...]) -> tuple[Diagram, int]:
    """As `canonical`, but each set of reorderings is gone through once: two decuplet baryons have 1,296."""
    known, names = _known_forms(flavours), dict[int, int]()
    diagram = tuple(
        Vertex(own.at_source, own.lines, tuple([names.setdefault(index, len(names)) for index in own.indices]))
        for own in diagram
    )
    if diagram not in known:
        forms = sorted(reorderings(diagram, flavours))
        (standard, sign), is_odd = forms[0], (diagram, -1) in forms
        known |= {form: (standard, -1 if is_odd else sign * own) for form, own in forms}
    return known[diagram]
