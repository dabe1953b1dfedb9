"""What the arrays of a network run over: numbered hadrons, terms and operators, and rectangles of pairs of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from lapht.wick.blocks import Block, Positions, Side
from lapht.wick.trees import Kind, Kinds

Rows = tuple[int, ...]


class RowNames:
    """One number for each product of hadrons and for each operator, whichever channel, row or frame it comes from."""

    def __init__(self) -> None:
        self._numbers: dict[Any, int] = {}
        self.meanings: list[Any] = []
        """A product is a tuple of hadrons, and an operator a tuple of (weight, a product's number)."""
        self.in_order, self.of, self.parts = cache(self._in_order), cache(self._of), cache(self._parts)

    def number(self, meaning: Any) -> int:
        if (number := self._numbers.setdefault(meaning, len(self.meanings))) == len(self.meanings):
            self.meanings.append(meaning)
        return number

    def _in_order(self, side: Side, kind: Kind) -> Rows:
        if kind is not None:
            return tuple(map(self.number, side.distinct(kind)))
        terms = list(map(self.number, side.terms))
        return tuple(self.number(tuple((row[n], terms[n]) for n in np.flatnonzero(row))) for row in side.weights)

    def _of(self, side: Side, kind: Kind) -> Rows:
        return tuple(sorted(set(self.in_order(side, kind))))

    def _parts(self, rows: Rows, kind: Kind, part: Kind) -> Rows:
        """For each row of this kind, the row that holds some of its hadrons."""
        if kind is None or part is None or kind == part:
            return rows
        picks: Positions = tuple(map(kind.index, part))
        return tuple(self.number(tuple(self.meanings[row][i] for i in picks)) for row in rows)


@dataclass(frozen=True, eq=False)
class Cover:
    """Rectangles (sink rows, source rows), laid end to end, that hold all the pairs of some blocks."""

    rectangles: list[tuple[Rows, Rows]]
    of_block: list[int]

    @cached_property
    def starts(self) -> list[int]:
        """And the end."""
        return list(accumulate((len(u) * len(v) for u, v in self.rectangles), initial=0))

    @cached_property
    def shapes(self) -> dict[tuple[int, int], list[int]]:
        """The rectangles of one shape are one launch. Each is given by one of its blocks."""
        shapes: dict[tuple[int, int], list[int]] = {}
        for rectangle, block in {own: block for block, own in enumerate(self.of_block)}.items():
            u, v = self.rectangles[rectangle]
            shapes.setdefault((len(u), len(v)), []).append(block)
        return shapes


class Bundle:
    """Blocks with the same diagrams, which are contracted together."""

    def __init__(self, names: RowNames, blocks: Sequence[Block]) -> None:
        self._names, self.blocks, self._covers = names, blocks, dict[object, Cover]()
        self.rows, self.cover, self._cover = cache(self._rows), cache(self._cheaper), cache(self._covered)
        self.count = cache(self._count)

    def _rows(self, side: int, kind: Kind) -> Rows:
        sides = dict.fromkeys(block.sides[side] for block in self.blocks)
        return tuple(sorted({row for own in sides for row in self._names.of(own, kind)}))

    def _covered(self, kinds: Kinds, whole: bool) -> Cover:
        """Equal ones are one object, by which nodes are found to be the same."""
        found: dict[tuple[Rows, Rows], int] = {}
        pairs = ((self._names.of(own.sink, kinds[0]), self._names.of(own.source, kinds[1])) for own in self.blocks)
        if whole:
            found, numbers = {(self.rows(0, kinds[0]), self.rows(1, kinds[1])): 0}, [0] * len(self.blocks)
        else:
            numbers = [found.setdefault(pair, len(found)) for pair in pairs]
        return self._covers.setdefault((*found, *numbers), Cover(list(found), numbers))

    def _cheaper(self, kinds: Kinds, whole: bool = False) -> Cover:
        """One rectangle of all the rows, if that is asked for or no larger than one for each block."""
        options = [self._cover(kinds, own) for own in ((True,) if whole else (True, False))]
        return min(options, key=lambda cover: cover.starts[-1])

    def _count(self, kinds: Kinds) -> int:
        return self.cover(kinds).starts[-1]
