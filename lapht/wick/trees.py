"""The cheapest order in which to contract one diagram for many operators at once.

Hadrons that several operators share, and the source's independence of time, decide that order, which is why a general
einsum optimiser is of no use here.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations, product
from math import isqrt, prod
from typing import NamedTuple

from lapht.wick.blocks import Positions
from lapht.wick.work import COST_OF_MOVING

Kind = Positions | None
"""What one side of an array runs over: these hadrons of the terms or, for None, whole operators."""
Kinds = tuple[Kind, Kind]  # of the sink and of the source


class Tree(NamedTuple):
    vertices: tuple[int, ...]
    kinds: Kinds
    indices: tuple[int, ...]  # those left open
    cost: int  # multiplications, and the moving of numbers counted as such
    multiplications: int
    children: tuple["Tree", ...]
    numbers: int  # of its array

    @property
    def is_mixed(self) -> bool:
        return () not in self.kinds


class Shape(NamedTuple):
    """What of a diagram decides its order."""

    indices: tuple[tuple[int, ...], ...]  # of each vertex
    extents: tuple[int, ...]  # of each index
    families: tuple[int, ...]  # equal for vertices with the same quark lines
    sinks: int  # how many of the vertices, which come first


@cache
def _splits(vertices: tuple[int, ...]) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    firsts = ((vertices[0], *own) for size in range(len(vertices) - 1) for own in combinations(vertices[1:], size))
    return [(first, tuple(v for v in vertices if v not in first)) for first in firsts]


def cheapest_tree(shape: Shape, count: Callable[[Kinds], int], times: int) -> Tree:
    """`count` gives the entries that an array of such kinds has, apart from its open indices."""
    hadrons, volumes = (shape.sinks, len(shape.indices) - shape.sinks), dict[tuple[int, ...], int]()

    def pattern(tree: Tree) -> list[tuple[int, int]]:
        """For a product of two hadrons, the family and the quark of each end that it sums over."""
        ends = ((v, slot, index) for v in tree.vertices for slot, index in enumerate(shape.indices[v]))
        return [(shape.families[v], slot) for v, slot, index in ends if index not in tree.indices]

    @cache
    def trees(vertices: tuple[int, ...]) -> list[Tree]:
        """The cheapest for each pair of kinds that these vertices can end in."""
        every = [index for vertex in vertices for index in shape.indices[vertex]]
        indices = tuple(index for index in every if every.count(index) == 1)
        volume = volumes[vertices] = prod(shape.extents[index] for index in indices)
        sink = tuple(v for v in vertices if v < shape.sinks)
        source = tuple(v - shape.sinks for v in vertices if v >= shape.sinks)
        if len(vertices) == 1:
            return [Tree(vertices, (sink, source), indices, 0, 0, (), count((sink, source)) * volume)]
        whole = (len(sink) == hadrons[0] and not source, len(source) == hadrons[1] and not sink)
        # A whole side is summed over its terms at once, so it is written and then read.
        repeats, written = times if sink else 1, volume * (1 + any(whole))
        best: dict[Kinds, tuple[int, int, Tree, Tree]] = {}
        for first, second in _splits(vertices):
            pairs = product(trees(first), trees(second))
            steps = isqrt(volume * volumes[first] * volumes[second])  # each index is open in two of the three
            for left, right in pairs:
                kinds = (
                    None if left.kinds[0] is None or right.kinds[0] is None else sink,
                    None if left.kinds[1] is None or right.kinds[1] is None else source,
                )
                entries = count(kinds)
                moved = entries * written + left.numbers + right.numbers
                cost = left.cost + right.cost + repeats * (entries * steps + COST_OF_MOVING * moved)
                if len(first) == len(second) == 2 and pattern(left) == pattern(right) != []:
                    # One array serves both. Of two such ways all diagrams take the same, and so share it.
                    cost += pattern(left)[0][1] - right.cost
                kinds = (None if whole[0] else kinds[0], None if whole[1] else kinds[1])
                if kinds not in best or cost < best[kinds][0]:
                    best[kinds] = (cost, repeats * entries * steps, left, right)
        return [
            Tree(
                vertices,
                kinds,
                indices,
                cost,
                work + a.multiplications + b.multiplications,
                (a, b),
                count(kinds) * volume,
            )
            for kinds, (cost, work, a, b) in best.items()
        ]

    return min(trees(tuple(range(len(shape.indices)))), key=lambda tree: tree.cost)
