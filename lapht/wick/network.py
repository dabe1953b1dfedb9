"""A whole correlation matrix as one graph of batched tensor contractions, each done once.

A diagram is evaluated for all its operators together: an array has one axis over the sink's hadrons and one over the
source's. Hadrons that several operators share, and the source's independence of time, decide the best order, which is
why a general einsum optimiser is of no use here.

The axes of a step's result are u (sink hadrons) and t if it holds part of the sink, v (source hadrons) if it holds
part of the source, and then its open dilution indices.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.operators.model import FlavourState, Hadron, Operator
from lapht.symmetry.isospin import is_antiquark
from lapht.wick.diagrams import FORWARD, VACUUM, Diagram, QuarkLine

_LETTERS = "abcdefghijklmnopqrs"
_COST_OF_MOVING = 8
"""Reading or writing a number takes about as long as this many multiplications in a matrix product."""
_MOST_TERMS = 64
"""Operators are taken in batches of about this many terms, which bounds the size of every array."""


class Family(NamedTuple):
    """Hadron tensors with the same quark lines."""

    at_source: bool
    lines: tuple[QuarkLine, ...]

    @property
    def has_forward_line(self) -> bool:
        return any(line.kind == FORWARD for line in self.lines)

    @property
    def antiquarks(self) -> list[bool]:
        return [is_antiquark(slot, len(self.lines)) for slot in range(len(self.lines))]


@dataclass(frozen=True, eq=False)
class Side:
    """Operators with one flavour state, as sums over a common list of products of hadrons."""

    state: FlavourState
    operators: tuple[int, ...]  # positions in the matrix
    terms: tuple[tuple[Hadron, ...], ...]
    weights: NDArray  # [operator, term]

    def distinct(self, positions: tuple[int, ...]) -> dict[tuple[Hadron, ...], int]:
        return _distinct(self, positions)


@cache
def _distinct(side: Side, positions: tuple[int, ...]) -> dict[tuple[Hadron, ...], int]:
    parts = dict.fromkeys(tuple(term[i] for i in positions) for term in side.terms)
    return {part: number for number, part in enumerate(parts)}


VACUUM_SIDE = Side(VACUUM, (0,), ((),), np.ones((1, 1)))


def sides_of(operators: Sequence[Operator], positions: Sequence[int]) -> list[Side]:
    batches: dict[FlavourState, list[dict[tuple[Hadron, ...], dict[int, complex]]]] = defaultdict(lambda: [{}])
    for position in positions:
        for state, terms in operators[position].products:
            if len(batches[state][-1]) >= _MOST_TERMS:
                batches[state].append({})
            for weight, hadrons in terms:
                uses = batches[state][-1].setdefault(hadrons, {})
                uses[position] = uses.get(position, 0) + weight
    sides = []
    for state, batch in ((state, batch) for state, own in batches.items() for batch in own):
        members = sorted({position for uses in batch.values() for position in uses})
        weights = np.array([[uses.get(position, 0) for uses in batch.values()] for position in members], complex)
        sides.append(Side(state, tuple(members), tuple(batch), weights))
    return sides


class Load(NamedTuple):
    family: Family
    hadrons: tuple[Hadron, ...]


class Trace(NamedTuple):
    operand: int
    formula: str


class Multiply(NamedTuple):
    operands: tuple[int, int]
    formula: str
    gathers: tuple[tuple[int, int, tuple[int, ...]], ...]  # (operand, axis, indices)


class Sum(NamedTuple):
    """From products of hadrons to operators, along the first axis."""

    operand: int
    side: Side
    at_source: bool


Recipe = Load | Trace | Multiply | Sum


@dataclass(frozen=True)
class Step:
    recipe: Recipe
    timed: bool
    shape: tuple[int, ...]  # with 1 for t
    multiplications: int  # complex, for one t

    @property
    def operands(self) -> tuple[int, ...]:
        if isinstance(self.recipe, Load):
            return ()
        return self.recipe.operands if isinstance(self.recipe, Multiply) else (self.recipe.operand,)


@dataclass(frozen=True)
class Output:
    """A step with no open index, to be added to the matrix `target`."""

    target: str
    step: int
    weight: float
    sides: tuple[Side, Side]
    summed: tuple[bool, bool]  # whether u and v run over operators already, or still over terms
    sink_lines: tuple[QuarkLine, ...]


@dataclass(frozen=True)
class Savings:
    """For one source time. One by one, each diagram of each pair of terms is contracted alone, in its best order."""

    diagrams: int
    flops: int
    shared_diagrams: int
    shared_flops: int


@dataclass
class Network:
    extent: Callable[[QuarkLine], int]
    """The size of a line's dilution index."""
    times: int
    steps: list[Step] = field(default_factory=list)
    results: list[Output] = field(default_factory=list)
    _known: dict[Recipe, int] = field(default_factory=dict)
    _diagrams: list[tuple[Side, Side, Diagram]] = field(default_factory=list)

    def add(self, target: str, sink: Side, source: Side, diagram: Diagram, weight: float) -> None:
        builder = _Builder(self, sink, source, diagram)
        tree = min(builder.trees(tuple(range(len(diagram)))).values(), key=lambda tree: tree.cost)
        step, _ = builder.build(tree, None)
        self._diagrams.append((sink, source, diagram))
        lines = tuple(line for vertex in diagram if not vertex.at_source for line in vertex.lines)
        self.results.append(Output(target, step, weight, (sink, source), tree.summed, lines))

    def intern(self, step: Step) -> int:
        if step.recipe not in self._known:
            self._known[step.recipe] = len(self.steps)
            self.steps.append(step)
        return self._known[step.recipe]

    def tensors(self) -> dict[Family, list[Hadron]]:
        """The hadron tensors that the network starts from."""
        needed: dict[Family, set[Hadron]] = defaultdict(set)
        for step in self.steps:
            if isinstance(step.recipe, Load):
                needed[step.recipe.family].update(step.recipe.hadrons)
        return {family: sorted(hadrons) for family, hadrons in sorted(needed.items())}

    def flops(self) -> int:
        """For one source time."""
        return 8 * sum(step.multiplications * (self.times if step.timed else 1) for step in self.steps)

    def savings(self) -> Savings:
        diagrams = flops = 0
        for sink, source, diagram in self._diagrams:
            pairs = int(np.count_nonzero(sink.weights) * np.count_nonzero(source.weights))
            alone = _Builder(self, _first_term(sink), _first_term(source), diagram)
            diagrams += pairs
            flops += 8 * pairs * min(tree.multiplications for tree in alone.trees(tuple(range(len(diagram)))).values())
        return Savings(diagrams, flops, len({result.step for result in self.results}), self.flops())


@cache
def _first_term(side: Side) -> Side:
    return Side(side.state, side.operators[:1], side.terms[:1], np.ones((1, 1)))


class _Tree(NamedTuple):
    vertices: tuple[int, ...]
    cost: int  # multiplications, and the moving of numbers counted as such
    multiplications: int
    summed: tuple[bool, bool]
    children: tuple["_Tree", ...]


class _Builder:
    """Finds the cheapest order for one diagram and enters its steps in the network."""

    def __init__(self, network: Network, sink: Side, source: Side, diagram: Diagram) -> None:
        self.network, self.sides, self.diagram = network, (sink, source), diagram
        self.extents = {i: network.extent(line) for v in diagram for i, line in zip(v.indices, v.lines, strict=True)}
        self.trees = cache(self._trees)

    def positions(self, vertices: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Which of the sink's and of the source's hadrons these vertices are."""
        sinks = len(self.sides[0].state.flavours)
        return tuple(v for v in vertices if v < sinks), tuple(v - sinks for v in vertices if v >= sinks)

    def open_indices(self, vertices: tuple[int, ...]) -> list[int]:
        indices = [index for vertex in vertices for index in self.diagram[vertex].indices]
        return [index for index in indices if indices.count(index) == 1]

    def counts(self, vertices: tuple[int, ...], summed: tuple[bool, bool]) -> list[int]:
        """The lengths of u and v."""
        parts = zip(self.sides, self.positions(vertices), summed, strict=True)
        return [len(side.operators if done else side.distinct(own)) for side, own, done in parts]

    def whole_side(self, vertices: tuple[int, ...]) -> tuple[bool, bool]:
        """Whether the vertices are just the sink, or just the source: then their terms can be summed."""
        sink, source = self.positions(vertices)
        whole = [len(own) == len(side.state.flavours) > 0 for own, side in zip((sink, source), self.sides, strict=True)]
        return whole[0] and not source, whole[1] and not sink

    def _splits(self, vertices: tuple[int, ...]) -> Iterator[tuple[_Tree, _Tree]]:
        for size in range(len(vertices) - 1):
            for others in combinations(vertices[1:], size):
                first = (vertices[0], *others)
                for left in self.trees(first).values():
                    for right in self.trees(tuple(v for v in vertices if v not in first)).values():
                        yield left, right

    def _trees(self, vertices: tuple[int, ...]) -> dict[tuple[bool, bool], _Tree]:
        """The cheapest tree for each state of summation that these vertices can end in."""
        whole = self.whole_side(vertices)
        if len(vertices) == 1:
            return {whole: _Tree(vertices, 0, 0, whole, ())}
        best: dict[tuple[bool, bool], _Tree] = {}
        for left, right in self._splits(vertices):
            summed = (left.summed[0] or right.summed[0], left.summed[1] or right.summed[1])
            work = self._multiplications(vertices, summed, left, right)
            # A result that is summed over terms at once is written and then read.
            moved = self._size(vertices, summed) * (1 + any(whole))
            moved += self._size(left.vertices, left.summed) + self._size(right.vertices, right.summed)
            repeats = self.network.times if self.positions(vertices)[0] else 1
            cost = left.cost + right.cost + repeats * (work + _COST_OF_MOVING * moved)
            work = left.multiplications + right.multiplications + repeats * work
            summed = (summed[0] or whole[0], summed[1] or whole[1])
            if summed not in best or cost < best[summed].cost:
                best[summed] = _Tree(vertices, cost, work, summed, (left, right))
        return best

    def _size(self, vertices: tuple[int, ...], summed: tuple[bool, bool]) -> int:
        return prod(self.counts(vertices, summed)) * prod(self.extents[index] for index in self.open_indices(vertices))

    def _multiplications(self, vertices: tuple[int, ...], summed: tuple[bool, bool], *children: _Tree) -> int:
        indices = {index for child in children for index in self.open_indices(child.vertices)}
        return prod(self.counts(vertices, summed)) * prod(self.extents[index] for index in indices)

    def _batch_axes(self, vertices: tuple[int, ...]) -> str:
        sink, source = self.positions(vertices)
        return "ut" * bool(sink) + "v" * bool(source)

    def _step(
        self, recipe: Recipe, tree: _Tree, summed: tuple[bool, bool], indices: Sequence[int], multiplications: int
    ) -> int:
        u, v = self.counts(tree.vertices, summed)
        batch = [{"u": u, "t": 1, "v": v}[axis] for axis in self._batch_axes(tree.vertices)]
        shape = (*batch, *(self.extents[index] for index in indices))
        return self.network.intern(Step(recipe, "t" in self._batch_axes(tree.vertices), shape, multiplications))

    def build(self, tree: _Tree, order: list[int] | None) -> tuple[int, list[int]]:
        """The tree's last step, and the order of its open indices: `order` where that costs nothing."""
        step, indices = self._multiply(tree, order) if tree.children else self._load(tree)
        whole = self.whole_side(tree.vertices)
        if any(whole):
            side = self.sides[whole[1]]
            if side.weights.shape[0] != side.weights.shape[1] or (side.weights != np.eye(len(side.weights))).any():
                work = np.count_nonzero(side.weights) * prod(self.extents[index] for index in indices)
                step = self._step(Sum(step, side, whole[1]), tree, whole, indices, int(work))
        return step, indices

    def _load(self, tree: _Tree) -> tuple[int, list[int]]:
        vertex = self.diagram[tree.vertices[0]]
        rows = self.sides[vertex.at_source].distinct(self.positions(tree.vertices)[vertex.at_source])
        load = Load(Family(vertex.at_source, vertex.lines), tuple(hadron for (hadron,) in rows))
        step = self._step(load, tree, (False, False), vertex.indices, 0)
        kept = self.open_indices(tree.vertices)
        if len(kept) < len(vertex.indices):
            batch = self._batch_axes(tree.vertices)
            spelt = ["".join(_LETTERS[vertex.indices.index(i)] for i in own) for own in (vertex.indices, kept)]
            work = len(rows) * prod(self.extents[index] for index in set(vertex.indices))
            step = self._step(Trace(step, f"{batch}{spelt[0]},->{batch}{spelt[1]}"), tree, (False, False), kept, work)
        return step, kept

    def _multiply(self, tree: _Tree, order: list[int] | None) -> tuple[int, list[int]]:
        left, right = tree.children
        # A full contraction is fastest with both operands in one order, so a child that has no choice goes first.
        if left.children and not right.children:
            left, right = right, left
        first, first_indices = self.build(left, None)
        alike = set(first_indices) == set(self.open_indices(right.vertices))
        second, second_indices = self.build(right, first_indices if alike else None)
        both = first_indices + second_indices
        kept = order or [index for index in both if both.count(index) == 1]
        letters = dict(zip(dict.fromkeys(both), _LETTERS, strict=False))
        spelt = [
            self._batch_axes(part.vertices) + "".join(letters[index] for index in indices)
            for part, indices in [(left, first_indices), (right, second_indices), (tree, kept)]
        ]
        gathers = []
        for which, (side, axis) in enumerate(zip(self.sides, "uv", strict=True)):
            if axis in spelt[0] and axis in spelt[1]:
                own = self.positions(tree.vertices)[which]
                for operand, child in enumerate((left, right)):
                    part = self.positions(child.vertices)[which]
                    rows = side.distinct(part)
                    picks = tuple(rows[tuple(row[own.index(i)] for i in part)] for row in side.distinct(own))
                    gathers.append((operand, spelt[operand].index(axis), picks))
        summed = (left.summed[0] or right.summed[0], left.summed[1] or right.summed[1])
        recipe = Multiply((first, second), "{},{}->{}".format(*spelt), tuple(gathers))
        return self._step(recipe, tree, summed, kept, self._multiplications(tree.vertices, summed, left, right)), kept
