"""What the routes to hadron tensors are given, and what they answer."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from lapht.device import Array
from lapht.laph.slice_fields import SliceGeometry
from lapht.operators.model import Hadron
from lapht.wick.blocks import Family
from lapht.wick.diagrams import QuarkLine
from lapht.wick.work import Work

SCRATCH_NUMBERS = 2**20

Ends = Callable[[QuarkLine, bool], Array]
"""The coefficients [index, spin, mode] of the vectors that stand for a line's quark or, with True, its antiquark."""
Extent = Callable[[QuarkLine], int]


class Slice(NamedTuple):
    """What depends on a time slice only, and on no quark line."""

    geometry: SliceGeometry
    t: int
    modes: Array  # [site, colour, n]
    doublets: Array
    triplets: Array


class Route(Protocol):
    work: Work
    scratch: int  # the most numbers that it holds, apart from its results

    def __call__(self, fields: Slice, ends: Ends, tensors: dict[Family, Array]) -> None:
        """Fills the tensors [hadron, index of each quark] of its families."""


def in_batches(hadrons: Sequence[Hadron], numbers_each: int) -> Iterator[list[Hadron]]:
    """Those of one momentum stay together, since they have elemental operators in common."""
    ordered, size = (
        sorted(hadrons, key=lambda own: (own.momentum, own.layouts)),
        max(1, SCRATCH_NUMBERS // numbers_each),
    )
    return (ordered[first : first + size] for first in range(0, len(ordered), size))
