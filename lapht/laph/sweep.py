"""One pass through the sink times for some blocks and source times.

The source's tensors are made first, and kept. Each sink slice's tensors are then made, used for all the blocks and
source times, and dropped.
"""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.laph import routes
from lapht.laph.contraction import Contraction, Nodes
from lapht.laph.hadrons import HadronTensors
from lapht.laph.routes import Ends, Slice
from lapht.laph.slice_fields import SliceSpace, work_of
from lapht.laph.spin_contraction import BaryonSide, SpinContraction
from lapht.wick.blocks import Block, Family, Needs, by_diagrams, needs_of
from lapht.wick.chains import has_chains
from lapht.wick.diagrams import FORWARD
from lapht.wick.dilution import DilutionScheme
from lapht.wick.network import PAIR, SLICE, SOURCE, Network, halves
from lapht.wick.plan import index_extent
from lapht.wick.work import Work

_COST_OF_READING = 16  # a stored number, in those moved on the device
_NOT_WORTH_COMPARING = 10**8  # multiplications for a slice: a hundredth of a second


class TensorSupply(Protocol):
    """One configuration's hadron tensors."""

    def scales(self, t: int, t0: int) -> Mapping[str, float]:
        """What each forward line of a mass has been divided by."""

    def given(self, needs: Needs, t: int, t0: int) -> dict[Family, Array]:
        """Those of the tensors that are not to be made. At the source, t is t0."""


@runtime_checkable
class MakingSupply(TensorSupply, Protocol):
    """One that has what the other tensors are made from."""

    def on_slice(self, tensors: HadronTensors, t: int) -> Slice: ...

    def ends(self, t: int, t0: int, at_source: bool) -> Ends: ...


@dataclass(frozen=True)
class _Source:
    nodes: Nodes
    baryons: BaryonSide | None


class _Making(NamedTuple):
    fields: Slice
    blocks: Array | None  # of spin
    ends: Callable[[int], Ends]  # for a source time


class SweepPlan:
    """It knows no configuration. With `stored`, all tensors are given."""

    def __init__(
        self, space: SliceSpace, blocks: Sequence[Block], source_times: int, stored: bool, apart: bool
    ) -> None:
        """With `apart`, exact baryons are contracted from their blocks of spin."""
        self._space, self.name = space, f"{len(blocks)} blocks" + ", spin apart" * apart
        extent, chained = partial(index_extent, modes=space.modes), _exact_baryons(blocks) if apart else []
        chains = {block.diagrams for block in chained}
        dense = [block for block in blocks if block.diagrams not in chains]
        # The chains need their mesons as tensors too, but not their baryons.
        needs = {family: own for family, own in needs_of(blocks).items() if len(family.lines) != 3}
        needs |= {family: own for family, own in needs_of(dense).items() if len(family.lines) == 3}
        self._network = Network(dense, extent, space.lattice.t)
        self._contraction = Contraction(space.device, space.dtype, self._network, needs)
        self._chains = SpinContraction(space, chained, needs) if chained else None
        self._needs: list[Needs] = [{}, {}, {}]
        for family, hadrons in needs.items():
            self._needs[SOURCE if family.at_source else PAIR if family.has_forward_line else SLICE][family] = hadrons
        self._sizes = [sum(len(h) * prod(map(extent, f.lines)) for f, h in own.items()) for own in self._needs]
        self._makers = [
            HadronTensors(space, own, extent, source_times, self._chains.plan.triplets(side) if self._chains else ())
            for side, own in [(False, self._needs[SLICE] | self._needs[PAIR]), (True, self._needs[SOURCE])]
            if not stored
        ]
        self._spin_sums = [
            self._chains.spin_sums(bool(side), own.triplets.rows)
            for side, own in enumerate(self._makers)
            if self._chains
        ]

    def work(self, source_times: int) -> Work:
        """Of a pass with so many of the source times."""
        source, once, pairs = self._network.work
        if self._makers:
            source += self._makers[1].work(1) + work_of(self._spin_sums[1:])
            once += self._makers[0].work(source_times) + work_of(self._spin_sums[:1])
        else:
            once += Work(0, _COST_OF_READING * (self._sizes[SLICE] + source_times * self._sizes[PAIR]))
        pairs += self._chains.work if self._chains else Work()
        return source * source_times + (once + pairs * source_times) * self._space.lattice.t

    def memory(self, source_times: int) -> int:
        """The most bytes that such a pass holds. It does not grow with the number of slices."""
        (making, kept), (once, _), (pairs, _) = map(self._network.numbers_held, (SOURCE, SLICE, PAIR))
        blocks = [len(own) * self._space.modes**3 for own in self._chains.plan.spin_blocks] if self._chains else [0, 0]
        sources = source_times * (kept + self._sizes[SOURCE] + blocks[1])
        sink, source = [own.working for own in self._makers] or [2 * max(self._sizes)] * 2
        sink += self._sizes[SLICE] + self._sizes[PAIR] + once + pairs + blocks[0]
        sink += self._chains.working if self._chains else 0
        numbers = sources + max(sink, source + making - kept) + routes.SCRATCH_NUMBERS
        return numbers * self._space.dtype.itemsize

    def run(
        self, supply: TensorSupply, source_times: Sequence[int], slices: Sequence[int], entries: int
    ) -> Iterator[tuple[int, Iterator[tuple[int, NDArray]]]]:
        """Each slice, with the entries of the matrices for each source time."""
        sources = {t0: self._source(supply, t0) for t0 in source_times}
        self._space.device.release_memory()
        for t in slices:
            yield t, self._sink(supply, t, sources, entries)

    def _on_slice(self, supply: TensorSupply, t: int, at_source: bool) -> _Making | None:
        if not self._makers:
            return None
        assert isinstance(supply, MakingSupply)
        fields, blocks = supply.on_slice(self._makers[at_source], t), None
        if self._chains:
            blocks = self._space.empty(len(self._chains.plan.spin_blocks[at_source]), *[self._space.modes] * 3)
            self._spin_sums[at_source](blocks, fields.triplets)
        return _Making(fields, blocks, partial(supply.ends, t, at_source=at_source))

    def _tensors(
        self, supply: TensorSupply, making: _Making | None, phase: int, t: int, t0: int
    ) -> tuple[dict[Family, Array], BaryonSide | None]:
        tensors = supply.given(self._needs[phase], t, t0)
        if not making:
            return tensors, None
        ends = making.ends(t0)
        tensors |= self._makers[phase == SOURCE](making.fields, ends, phase == PAIR)
        return tensors, BaryonSide(making.blocks, ends, tensors) if making.blocks else None

    def _source(self, supply: TensorSupply, t0: int) -> _Source:
        tensors, baryons = self._tensors(supply, self._on_slice(supply, t0, True), SOURCE, t0, t0)
        return _Source(self._contraction.run(SOURCE, {}, tensors), baryons)

    def _sink(
        self, supply: TensorSupply, t: int, sources: Mapping[int, _Source], entries: int
    ) -> Iterator[tuple[int, NDArray]]:
        making = self._on_slice(supply, t, False)
        shared, _ = self._tensors(supply, making, SLICE, t, next(iter(sources)))
        nodes = self._contraction.run(SLICE, {}, shared)

        def contracted(t0: int, source: _Source) -> NDArray:
            values, scales = np.zeros(entries, complex), supply.scales(t, t0)
            tensors, baryons = self._tensors(supply, making, PAIR, t, t0)
            self._contraction.add(values, source.nodes | nodes, tensors, scales)
            if self._chains and baryons and source.baryons:
                self._chains.add(values, baryons._replace(tensors=shared | tensors), source.baryons, scales)
            return values

        for t0, source in sources.items():
            yield t0, contracted(t0, source)


def _exact_baryons(blocks: Sequence[Block]) -> list[Block]:
    return [
        block
        for diagrams, own in by_diagrams(blocks).items()
        for lines in [{line for diagram in diagrams.weights for vertex in diagram for line in vertex.lines}]
        if all(map(has_chains, diagrams.weights))
        and all(DilutionScheme.parse(line.scheme).is_exact for line in lines if line.kind == FORWARD)
        for block in own
    ]


Pass = tuple[SweepPlan, Sequence[int]]


def passes(
    space: SliceSpace, blocks: Sequence[Block], source_times: Sequence[int], stored: bool, most_bytes: int
) -> list[Pass]:
    """As few as keep within the memory: first with fewer source times at once, and then with fewer blocks."""
    whole = cheapest_plan(space, blocks, len(source_times), stored, most_bytes)
    if whole.memory(1) > most_bytes and len(blocks) > 1:
        del whole
        gc.collect()  # a plan refers to itself, and is large
        return [own for half in halves(blocks) for own in passes(space, half, source_times, stored, most_bytes)]
    most = max(n for n in range(1, len(source_times) + 1) if n == 1 or whole.memory(n) <= most_bytes)
    count = -(-len(source_times) // most)
    return [(whole, source_times[first::count]) for first in range(count)]


def cheapest_plan(space: SliceSpace, blocks: Sequence[Block], sources: int, stored: bool, most_bytes: int) -> SweepPlan:
    plans = [SweepPlan(space, blocks, sources, stored, False)]
    is_long = plans[0].work(1).multiplications > _NOT_WORTH_COMPARING * space.lattice.t
    if is_long and not stored and _exact_baryons(blocks):
        plans.append(SweepPlan(space, blocks, sources, stored, True))
    return min(plans, key=lambda plan: (max(most_bytes, plan.memory(1)), plan.work(sources).cost))
