"""The diagrams of many correlation matrices as one graph of tensor contractions, for one sink time and source time.

A node is one array for all the operators that need it, whatever their channel, row or frame. The sink's and the
source's own nodes have a row for each product of hadrons or each operator. Where the two meet, a node has an entry
for each pair of rows; those nodes are large, so they are made for a bundle of blocks at a time.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.wick.blocks import Block, DiagramSum, Family, Mixing, by_diagrams, forward_masses
from lapht.wick.diagrams import Diagram, QuarkLine
from lapht.wick.meson_spins import has_spin_blocks, joined_spins
from lapht.wick.rows import Bundle, Cover, RowNames, Rows
from lapht.wick.trees import Kind, Kinds, Shape, Tree, cheapest_tree
from lapht.wick.upper_spins import starts_with_upper_spins, upper_quarks
from lapht.wick.work import Work

SOURCE, SLICE, PAIR = range(3)
"""A node is made once for each source time, for each sink time, or for each pair of the two."""

BUNDLE_NUMBERS = 2**22
_MOST_GROWTH, _REPEATING = 8, 1.2
_LONG_SUM = 128  # a product with such a sum is read in an awkward order rather than made again in another
_LETTERS = "abcdefghijklmnoqrt"  # p, s, u and v are taken


@dataclass(eq=False)
class Node:
    """Hadron tensors if it has a family, and otherwise the result of steps. With neither, it is the number 1."""

    phase: int
    extents: tuple[int, ...]  # of its open indices
    family: Family | None = None
    rows: dict[int, int] = field(default_factory=dict)  # where each of one side's rows is
    cover: Cover | None = None  # where sink and source meet

    @property
    def size(self) -> int:
        return (self.cover.starts[-1] if self.cover else len(self.rows)) * prod(self.extents)


class Operand(NamedTuple):
    node: Node
    kinds: Kinds
    letters: str  # of its indices
    extents: tuple[int, ...]  # how much of each is used


@dataclass(frozen=True, eq=False)
class Step:
    """Adds the product of two nodes to a third. One whose rows are operators sums that over their terms."""

    out: Operand
    operands: tuple[Operand, Operand]
    terms: Kind = None  # the kind of those terms
    weight: float = 1.0


class SparseMeson(NamedTuple):
    operand: int
    summed: str  # the letters of its two indices
    kept: str
    spins: NDArray  # as `joined_spins` gives them for its node's rows


@dataclass(frozen=True, eq=False)
class Output:
    """The sum of a bundle's diagrams with these forward lines and this mixing."""

    node: Node
    kinds: Kinds
    blocks: Sequence[Block]
    masses: tuple[str, ...]
    mixing: Mixing


@dataclass(frozen=True)
class Savings:
    """For one source time. One by one, each diagram of each pair of terms is contracted alone, in its best order."""

    wick_contractions: int  # between the flavours, whatever the momenta, spins and noises
    merged_diagrams: int
    diagrams: int
    flops: int
    shared_diagrams: int
    shared_flops: int


class Network:
    def __init__(self, blocks: Sequence[Block], extent: Callable[[QuarkLine], int], times: int) -> None:
        """`extent` is the size of a line's dilution index."""
        self.extent, self._times, self._groups = extent, times, by_diagrams(blocks)
        self.names, self.steps, self.outputs = RowNames(), list[Step](), list[Output]()
        self.one = Node(SOURCE, (), rows={self.names.number(()): 0})
        self.leaves: dict[Family, Node] = {}
        self._known, self._spins = dict[object, Operand](), dict[tuple[Node, int], NDArray]()
        for diagrams, group in self._groups.items():
            self._add(diagrams, group)

    def _shapes(self, diagrams: DiagramSum) -> dict[Diagram, Shape]:
        upper = upper_quarks(self._groups[diagrams])
        return {own: self._shape(own, upper, diagrams.own_noise) for own in diagrams.weights}

    def _shape(self, diagram: Diagram, upper: Collection[tuple[int, int]], own_noise: Collection[str]) -> Shape:
        extents = {i: self.extent(line) for own in diagram for i, line in zip(own.indices, own.lines, strict=True)}
        sinks = sum(not own.at_source for own in diagram)
        for position, slot in upper:
            line, index = diagram[sinks + position].lines[slot], diagram[sinks + position].indices[slot]
            if line.mass in own_noise and starts_with_upper_spins(line):
                extents[index] //= 2
        families, indices = list(map(Family.of, diagram)), tuple(own.indices for own in diagram)
        return Shape(indices, tuple(extents[i] for i in sorted(extents)), tuple(map(families.index, families)), sinks)

    def _add(self, diagrams: DiagramSum, blocks: list[Block]) -> None:
        everything, shapes = Bundle(self.names, blocks), self._shapes(diagrams)
        trees = {shape: cheapest_tree(shape, everything.count, self._times) for shape in dict.fromkeys(shapes.values())}
        sizes = {shape: _largest_nodes([(shape, tree)]) for shape, tree in trees.items()}
        # By how many hadrons their large nodes have, so that no diagram is cut into smaller bundles than it needs.
        alike: dict[frozenset[int], list[Diagram]] = defaultdict(list)
        for diagram, shape in shapes.items():
            large = (kinds for kinds, size in sizes[shape].items() if everything.count(kinds) * size > BUNDLE_NUMBERS)
            alike[frozenset(sum(len(own or ()) for own in kinds) for kinds in large)].append(diagram)
        for members in alike.values():
            largest = _largest_nodes((shapes[own], trees[shapes[own]]) for own in members)
            for bundle in self._bundles(everything, largest):
                totals: dict[tuple[Kinds, tuple[str, ...], Mixing], Node] = {}
                for diagram in members:
                    builder, tree = _DiagramSteps(self, bundle, diagram, shapes[diagram]), trees[shapes[diagram]]
                    key = (tree.kinds, forward_masses(diagram), diagrams.mixings[diagram])
                    if key not in totals:
                        totals[key] = Node(PAIR, (), cover=bundle.cover(tree.kinds))
                        self.outputs.append(Output(totals[key], tree.kinds, bundle.blocks, *key[1:]))
                    builder.add_to(totals[key], tree, diagrams.weights[diagram])

    def _bundles(self, bundle: Bundle, largest: dict[Kinds, int]) -> Iterator[Bundle]:
        """Small ones stay in the cache. But a bundle whose halves would repeat much of each other's work may grow."""
        numbers = _numbers(bundle, largest)
        if numbers <= BUNDLE_NUMBERS or len(bundle.blocks) == 1:
            yield bundle
            return
        parts = [Bundle(self.names, half) for half in halves(bundle.blocks)]
        totals = (sum(own.count(kinds) * size for kinds, size in largest.items()) for own in (bundle, *parts))
        if numbers <= _MOST_GROWTH * BUNDLE_NUMBERS and _REPEATING * next(totals) < sum(totals):
            yield bundle
        else:
            for part in parts:
                yield from self._bundles(part, largest)

    def made(self, key: object, new: Operand) -> Operand:
        """The first one with this key."""
        return self._known.setdefault(key, new)

    def terms_of(self, step: Step) -> Rows:
        """The rows for which a step of one side takes the product."""
        rows = step.out.node.rows
        if step.terms is None:
            return tuple(rows)
        return tuple(dict.fromkeys(term for row in rows for _, term in self.names.meanings[row]))

    def sparse_operand(self, step: Step) -> SparseMeson | None:
        """A source's meson with blocks of zeros, if the step sums over one of its indices where it meets the sink."""
        for position, (node, _, letters, _) in enumerate(step.operands):
            summed = [n for n, letter in enumerate(letters) if letter not in step.out.letters]
            if step.out.node.cover and node.family and has_spin_blocks(node.family) and len(summed) == 1:
                if (node, summed[0]) not in self._spins:
                    hadrons = [self.names.meanings[row][0] for row in node.rows]
                    self._spins[node, summed[0]] = joined_spins(hadrons, summed[0])
                spins = self._spins[node, summed[0]]
                if spins.shape[2] < 4:
                    return SparseMeson(position, letters[summed[0]], letters[1 - summed[0]], spins)
        return None

    @cached_property
    def work(self) -> list[Work]:
        """By phase."""
        phases = [Work()] * 3
        for step in self.steps:
            out, (first, second) = step.out.node, step.operands
            extents = dict(zip(first.letters + second.letters, first.extents + second.extents, strict=True))
            if out.cover:
                count, launches = out.cover.starts[-1], len(out.cover.shapes)
                sides = [sum(len(own[side]) for own in out.cover.rectangles) for side in (0, 1)]
                reads = [count if own.node.cover else sides[own.kinds[0] == ()] for own in step.operands]
            else:
                count, launches = len(self.terms_of(step)), 1 + (step.terms is not None)
                reads = [count, count]
            moved = sum(n * prod(own.extents) for n, own in zip(reads, step.operands, strict=True))
            products = count * prod(extents.values())
            if sparse := self.sparse_operand(step):
                products = products * sparse.spins.shape[2] // 4
            phases[out.phase] += Work(products, moved + count * prod(out.extents), launches)
        return phases

    @cached_property
    def last_uses(self) -> dict[Node, Step]:
        """The step after which a node is dropped. One that a later phase reads, or an output, has none."""
        last = {own.node: step for step in self.steps for own in step.operands}
        lasting = {own.node for step in self.steps for own in step.operands if own.node.phase != step.out.node.phase}
        return {node: step for node, step in last.items() if node not in lasting and node is not self.one}

    def numbers_held(self, phase: int) -> tuple[int, int]:
        """The most at any moment of a phase, and those that are left at its end. Hadron tensors are not counted."""
        held, now, most = set[Node](), 0, 0
        for step in (own for own in self.steps if own.out.node.phase == phase):
            now += step.out.node.size * (step.out.node not in held)
            held.add(step.out.node)
            most = max(most, now)
            now -= sum(node.size for node in {own.node for own in step.operands} & held if self.is_last(step, node))
        return most, now

    def is_last(self, step: Step, node: Node) -> bool:
        return self.last_uses.get(node) is step

    def savings(self) -> Savings:
        diagrams = flops = shared = 0
        alone = cache(lambda shape: cheapest_tree(shape, lambda _: 1, self._times).multiplications)
        terms = cache(lambda side: int(np.count_nonzero(side.weights)))
        for own, blocks in self._groups.items():
            pairs = sum(terms(block.sink) * terms(block.source) for block in blocks)
            diagrams, shared = diagrams + pairs * len(own.weights), shared + len(own.weights)
            flops += 8 * pairs * sum(map(alone, self._shapes(own).values()))
        source, *timed = (own.multiplications for own in self.work)
        unmerged, merged = sum(own.unmerged for own in self._groups), sum(own.merged for own in self._groups)
        return Savings(unmerged, merged, diagrams, flops, shared, 8 * (source + self._times * sum(timed)))


def halves(blocks: Sequence[Block]) -> tuple[list[Block], list[Block]]:
    """Two or more blocks, cut along the side that has more, so that each half has few hadrons."""
    sides = [list(dict.fromkeys(block.sides[which] for block in blocks)) for which in (0, 1)]
    which = len(sides[1]) > len(sides[0])
    if not (first := set(sides[which][: len(sides[which]) // 2])):
        return list(blocks[:1]), list(blocks[1:])
    return [b for b in blocks if b.sides[which] in first], [b for b in blocks if b.sides[which] not in first]


def _largest_nodes(trees: Iterable[tuple[Shape, Tree]]) -> dict[Kinds, int]:
    """The numbers that they have for each pair of rows."""
    largest: dict[Kinds, int] = {}
    for shape, part in ((shape, part) for shape, tree in trees for part in _mixed_parts(tree)):
        largest[part.kinds] = max(largest.get(part.kinds, 0), prod(shape.extents[i] for i in part.indices))
    return largest


def _numbers(bundle: Bundle, largest: dict[Kinds, int]) -> int:
    return max((bundle.count(kinds) * size for kinds, size in largest.items()), default=0)


def _mixed_parts(tree: Tree) -> Iterator[Tree]:
    if tree.is_mixed:
        yield tree
        for child in tree.children:
            yield from _mixed_parts(child)


class _Part(NamedTuple):
    node: Node
    kinds: Kinds
    indices: Sequence[int]


class _DiagramSteps:
    """Enters the steps of one diagram in the network."""

    def __init__(self, network: Network, bundle: Bundle, diagram: Diagram, shape: Shape) -> None:
        self._network, self._bundle, self._diagram, self._shape = network, bundle, diagram, shape
        self._one = _Part(network.one, ((), ()), ())

    def add_to(self, total: Node, tree: Tree, weight: float) -> None:
        parts = self._operands(tree, total.cover) if tree.is_mixed else (self._build(tree, None, None), self._one)
        operands, letters = self._spelt(parts, ())
        self._network.steps.append(Step(Operand(total, tree.kinds, letters, ()), operands, weight=weight))

    def _operands(self, tree: Tree, cover: Cover | None) -> tuple[_Part, _Part]:
        left, right = tree.children
        # A full contraction is fastest with both operands in one order, so a child that has no choice goes first.
        if left.children and not right.children:
            left, right = right, left
        first = self._build(left, None, cover)
        return first, self._build(right, first.indices if {*left.indices} == {*right.indices} else None, cover)

    def _build(self, tree: Tree, order: Sequence[int] | None, outer: Cover | None) -> _Part:
        """Its open indices are in `order` where that costs nothing. `outer` is the cover of what it is made for."""
        if not tree.children:
            vertex = self._diagram[tree.vertices[0]]
            family = Family.of(vertex)
            phase = SOURCE if vertex.at_source else PAIR if family.has_forward_line else SLICE
            node = self._network.leaves.setdefault(
                family, Node(phase, tuple(map(self._network.extent, vertex.lines)), family)
            )
            leaf = self._with_rows(_Part(node, tree.kinds, vertex.indices))
            is_traced = len(tree.indices) < len(vertex.indices)
            return self._product(tree, (leaf, self._one), tree.indices, None) if is_traced else leaf
        cover = self._bundle.cover(tree.kinds, len(outer.rectangles) == 1) if outer and tree.is_mixed else None
        parts = self._operands(tree, cover)
        both = [*parts[0].indices, *parts[1].indices]
        return self._product(tree, parts, order or [index for index in both if both.count(index) == 1], cover)

    def _product(self, tree: Tree, parts: tuple[_Part, _Part], indices: Sequence[int], cover: Cover | None) -> _Part:
        operands, letters = self._spelt(parts, indices)
        terms = tuple(range(len(tree.vertices))) if None in tree.kinds and not cover else None
        new = Node(PAIR if cover else max(own.node.phase for own in parts), self._extents(indices), cover=cover)
        summed = {*parts[0].indices} & {*parts[1].indices}
        order = sorted(letters) if prod(self._extents([*summed])) >= _LONG_SUM else letters
        # Which of a term's hadrons these are does not matter: the rows name the hadrons themselves.
        inputs = [(own.node, own.letters, own.extents, *map(_within, own.kinds, tree.kinds)) for own in operands]
        out = Operand(new, tree.kinds, letters, new.extents)
        node, _, known, _ = self._network.made((*inputs, *order, None in tree.kinds, cover), out)
        if node is new:
            self._network.steps.append(Step(out, operands, terms))
        indices = [indices[letters.index(letter)] for letter in known]
        return _Part(node, tree.kinds, indices) if cover else self._with_rows(_Part(node, tree.kinds, indices))

    def _with_rows(self, part: _Part) -> _Part:
        side, rows = int(part.kinds[0] == ()), part.node.rows
        for row in self._bundle.rows(side, part.kinds[side]):
            rows.setdefault(row, len(rows))
        return part

    def _extents(self, indices: Sequence[int]) -> tuple[int, ...]:
        return tuple(self._shape.extents[index] for index in indices)

    def _spelt(self, parts: tuple[_Part, _Part], result: Sequence[int]) -> tuple[tuple[Operand, Operand], str]:
        letters = dict(zip(dict.fromkeys([*parts[0].indices, *parts[1].indices]), _LETTERS, strict=False))
        first, second = (
            Operand(own.node, own.kinds, "".join(letters[i] for i in own.indices), self._extents(own.indices))
            for own in parts
        )
        return (first, second), "".join(letters[i] for i in result)


def _within(part: Kind, kind: Kind) -> Kind:
    return part if part is None or kind is None else tuple(map(kind.index, part))
