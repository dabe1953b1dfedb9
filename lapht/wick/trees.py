"""The cheapest order in which to contract one diagram for many operators at once.

Hadrons that several operators share, and the source's independence of time, decide that order, which is why a general
einsum optimiser is of no use here.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import combinations
from math import prod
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

    @property
    def is_mixed(self) -> bool:
        return () not in self.kinds


class Shape(NamedTuple):
    """What of a diagram decides its order."""

    indices: tuple[tuple[int, ...], ...]  # of each vertex
    extents: tuple[int, ...]  # of each index
    families: tuple[int, ...]  # equal for vertices with the same quark lines
    sinks: int  # how many of the vertices, which come first


def cheapest_tree(shape: Shape, count: Callable[[Kinds], int], times: int) -> Tree:
    """`count` gives the entries that an array of such kinds has, apart from its open indices."""
    hadrons = (shape.sinks, len(shape.indices) - shape.sinks)

    def splits(vertices: tuple[int, ...]) -> Iterator[tuple[Tree, Tree]]:
        for size in range(len(vertices) - 1):
            for others in combinations(vertices[1:], size):
                first = (vertices[0], *others)
                for left in trees(first):
                    for right in trees(tuple(v for v in vertices if v not in first)):
                        yield left, right

    def numbers(kinds: Kinds, indices: set[int] | tuple[int, ...]) -> int:
        return count(kinds) * prod(shape.extents[index] for index in indices)

    def pattern(tree: Tree) -> list[tuple[int, int]]:
        """For a product of two hadrons, the family and the quark of each end that it sums over."""
        ends = ((v, slot, index) for v in tree.vertices for slot, index in enumerate(shape.indices[v]))
        return [(shape.families[v], slot) for v, slot, index in ends if index not in tree.indices]

    @cache
    def trees(vertices: tuple[int, ...]) -> list[Tree]:
        """The cheapest for each pair of kinds that these vertices can end in."""
        every = [index for vertex in vertices for index in shape.indices[vertex]]
        indices = tuple(index for index in every if every.count(index) == 1)
        sink = tuple(v for v in vertices if v < shape.sinks)
        source = tuple(v - shape.sinks for v in vertices if v >= shape.sinks)
        if len(vertices) == 1:
            return [Tree(vertices, (sink, source), indices, 0, 0, ())]
        whole = (len(sink) == hadrons[0] and not source, len(source) == hadrons[1] and not sink)
        repeats, best = times if sink else 1, dict[Kinds, Tree]()
        for left, right in splits(vertices):
            summed = [None in (left.kinds[side], right.kinds[side]) for side in (0, 1)]
            kinds = (None if summed[0] else sink, None if summed[1] else source)
            work = numbers(kinds, {*left.indices, *right.indices})
            # A whole side is summed over its terms at once, so it is written and then read.
            moved = numbers(kinds, indices) * (1 + any(whole))
            moved += numbers(left.kinds, left.indices) + numbers(right.kinds, right.indices)
            cost = left.cost + right.cost + repeats * (work + COST_OF_MOVING * moved)
            if len(left.vertices) == len(right.vertices) == 2 and pattern(left) == pattern(right) != []:
                # One array serves both. Of two such ways all diagrams take the same, and so share it.
                cost += pattern(left)[0][1] - right.cost
            work = left.multiplications + right.multiplications + repeats * work
            kinds = (None if whole[0] else kinds[0], None if whole[1] else kinds[1])
            if kinds not in best or cost < best[kinds].cost:
                best[kinds] = Tree(vertices, kinds, indices, cost, work, (left, right))
        return list(best.values())

    return min(trees(tuple(range(len(shape.indices)))), key=lambda tree: tree.cost)
