"""A diagram with one baryon on each side, read as three chains of quark lines and mesons, and loops of mesons."""

from typing import NamedTuple

from lapht.wick.diagrams import Diagram

Links = tuple[tuple[int, int], ...]
"""The mesons that are passed: the vertex of each, and the quark by which it is entered."""


class Chains(NamedTuple):
    baryons: tuple[int, int]  # the vertices of the sink's and of the source's
    links: tuple[Links, ...]  # from each quark of the sink's
    ends: tuple[int, ...]  # the quark of the source's that each reaches
    loops: tuple[Links, ...]


def has_chains(diagram: Diagram) -> bool:
    others = [(own.at_source, len(own.lines)) for own in diagram if len(own.lines) != 2]
    return others == [(False, 3), (True, 3)]


def chains_of(diagram: Diagram) -> Chains:
    sink, source = (number for number, own in enumerate(diagram) if len(own.lines) == 3)
    places = [(number, slot) for number, own in enumerate(diagram) for slot in range(len(own.lines))]

    def across(vertex: int, slot: int) -> tuple[int, int]:
        index = diagram[vertex].indices[slot]
        return next(own for own in places if own != (vertex, slot) and diagram[own[0]].indices[own[1]] == index)

    def walk(vertex: int, slot: int, last: int) -> tuple[Links, int]:
        links, (vertex, slot) = [], across(vertex, slot)
        while vertex != last:
            links.append((vertex, slot))
            vertex, slot = across(vertex, 1 - slot)
        return tuple(links), slot

    links, ends = zip(*(walk(sink, slot, source) for slot in range(3)), strict=True)
    loops, passed = [], {sink, source, *(vertex for own in links for vertex, _ in own)}
    for vertex in range(len(diagram)):
        if vertex not in passed:
            loops.append(((vertex, 0), *walk(vertex, 1, vertex)[0]))
            passed |= {own for own, _ in loops[-1]}
    return Chains((sink, source), links, ends, tuple(loops))
