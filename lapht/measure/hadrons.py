"""The hadrons stage: sources and sinks stored as tensors, for those who ask. Channels are done together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache, partial
from math import prod
from operator import attrgetter
from typing import Any

from numpy.typing import NDArray

from lapht import progress
from lapht.card.fields import Smearing
from lapht.card.machine import Compute
from lapht.card.measurement import Dilution
from lapht.laph.hadrons import HadronTensors
from lapht.laph.slice_fields import SliceSpace
from lapht.measure.modes import Modes
from lapht.measure.quarks import Quarks
from lapht.measure.stage import Cost, Stage, Task
from lapht.measure.stored_tensors import dataset_name, scales_name
from lapht.measure.tensor_inputs import TensorInputs, links_bytes, tensor_inputs
from lapht.operators.model import Hadron
from lapht.results.store import ResultFile
from lapht.results.writer import Writer
from lapht.wick.blocks import Family, Needs
from lapht.wick.plan import SLICE_RESIDUALS, MatrixPlan, index_extent
from lapht.wick.work import Work

PASS_BYTES = 2**29
"""The most that one slice's tensors take, with their copy on the host, unless a single hadron needs more."""
_OPEN_FILES = 100  # each channel that is made at once holds one
_COST_OF_WRITING = 100  # of a number, in those moved on the device


def source_times_of(family: Family, source_times: list[int]) -> list[int]:
    """One for each dataset of the family."""
    return source_times if family.has_forward_line and not family.at_source else source_times[:1]


@lru_cache(maxsize=2)
def _passes(
    space: SliceSpace, plans: tuple[MatrixPlan, ...], source_times: int
) -> list[tuple[bool, Needs, HadronTensors]]:
    """(whether at the source, the tensors, their maker)"""

    def split(at_source: bool, hadrons: list[Hadron]) -> Iterator[tuple[bool, Needs, HadronTensors]]:
        shares = {
            family: [hadron for hadron in hadrons if hadron in own] for family, own in sorted(needed[at_source].items())
        }
        needs = {family: own for family, own in shares.items() if own}
        maker = HadronTensors(space, needs, partial(index_extent, modes=space.modes), source_times)
        numbers = 2 * maker.size + maker.doublets.size + maker.triplets.size
        if len(hadrons) == 1 or numbers * space.dtype.itemsize <= PASS_BYTES:
            yield at_source, needs, maker
        else:
            yield from split(at_source, hadrons[: len(hadrons) // 2])
            yield from split(at_source, hadrons[len(hadrons) // 2 :])

    needed: list[dict[Family, set[Hadron]]] = [defaultdict(set), defaultdict(set)]
    for family, hadrons in (item for plan in plans for item in plan.tensors.items() if item[0].lines):
        needed[family.at_source][family].update(hadrons)
    sides = [side for side in (True, False) if needed[side]]
    return [
        own
        for side in sides
        for own in split(side, sorted(set().union(*needed[side].values()), key=attrgetter("name")))
    ]


@dataclass(frozen=True, eq=False)
class Hadrons(Stage):
    modes: Modes
    quarks: Quarks
    plans: Mapping[str, MatrixPlan]
    smearing: Smearing
    dilution: Dilution
    compute: Compute

    def result(self, channel: str) -> ResultFile:
        inputs = {
            "modes": self.modes.result.key,
            "quarks": [self.quarks.result(line).key for line in self.quarks.lines([channel])],
            "source_times": self.dilution.sorted_times,
            "tensors": self.plans[channel].tensors_digest,
        }
        return ResultFile("hadrons", inputs)

    def files(self) -> dict[str, str]:
        return {name: self.result(name).name for name in self.plans}

    def tasks(self, channels: Sequence[str] | None = None) -> Iterator[Task]:
        wanted = self.plans if channels is None else channels
        lacking = [name for name in wanted if not self.space.store.has(self.result(name))]
        lacking = lacking and self._with_companions(lacking)
        yield from self.quarks.tasks(lacking)
        for first in range(0, len(lacking), _OPEN_FILES):
            yield "hadrons", partial(self.make, lacking[first : first + _OPEN_FILES])

    @property
    def slice_space(self) -> SliceSpace:
        return SliceSpace(self.space.device, self.space.lattice, self.space.precision.tensors, self.modes.eigenvectors)

    def cost(self) -> Cost:
        """Nothing, unless the card keeps the tensors: the correlators' stage then makes its own."""
        if not self.compute.keep_hadrons:
            return Cost(0, 0, work=Work().by_kernel)
        times, itemsize, numbers = self.dilution.sorted_times, self.space.precision.tensors.itemsize, 0
        for family, hadrons in (item for plan in self.plans.values() for item in plan.tensors.items()):
            numbers += len(source_times_of(family, times)) * prod(self._shape(family, len(hadrons)))
        work, held = Work(0, _COST_OF_WRITING * numbers), 0
        for at_source, _, maker in _passes(self.slice_space, tuple(self.plans.values()), len(times)):
            work += maker.work(len(times)) * (len(times) if at_source else self.space.lattice.t)
            held = max(held, (2 * maker.size + maker.working) * itemsize)
        return Cost(
            links_bytes(self.space, times, self.plans.values()) + held + min(2 * held, PASS_BYTES),
            numbers * itemsize,
            work=work.by_kernel,
        )

    def _with_companions(self, lacking: list[str]) -> list[str]:
        """Rounding depends on which channels are made together, so one that was lost is made with the same ones."""
        store, results = self.space.store, {name: self.result(name) for name in self.plans}
        keys = {results[name].key for name in lacking}
        return [
            name
            for name, result in results.items()
            if name in lacking or (store.has(result) and keys & set(store.attributes(result)["made_with"]))
        ]

    def _shape(self, family: Family, hadrons: int) -> tuple[int, ...]:
        slices = len(self.dilution.sorted_times) if family.at_source else self.space.lattice.t
        return (slices, hadrons, *(index_extent(line, self.modes.eigenvectors) for line in family.lines))

    def make(self, channels: Sequence[str]) -> None:
        # Channels with the same tensors have the same file.
        channels = list({self.result(name).key: name for name in channels}.values())
        with ExitStack() as stack:
            inputs = stack.enter_context(tensor_inputs(self.slice_space, self.quarks, self.smearing.stout, channels))
            stack.enter_context(self.space.device.keeping_idle(PASS_BYTES))
            if (pieces := self.space.ranks.funnel(self._pieces(channels, inputs))) is None:
                return
            files = {name: stack.enter_context(self.space.write(self.result(name))) for name in channels}
            for name, file in files.items():
                file.note(made_with=[self.result(own).key for own in channels])
                self._lay_out(name, file, inputs)
            for name, dataset, index, values in pieces:
                files[name].fill(dataset, index, values)

    def _pieces(self, channels: Sequence[str], inputs: TensorInputs) -> Iterator[tuple[str, str, Any, NDArray]]:
        """This rank's, as (channel, dataset, index, values)."""
        times, own_slices = self.dilution.sorted_times, self.space.slab.slices
        passes = _passes(self.slice_space, tuple(self.plans[name] for name in channels), len(times))
        sides = {True: [own for own in enumerate(times) if own[1] in own_slices], False: [(t, t) for t in own_slices]}
        for name in channels:
            for family, hadrons in (item for item in self.plans[name].tensors.items() if not item[0].lines):
                values = inputs.glueballs(hadrons) + 0j
                yield from (
                    (name, dataset_name(family, 0), position, values[t]) for position, t in sides[family.at_source]
                )
        with progress.task("hadron tensors", sum(len(sides[at_source]) for at_source, _, _ in passes)) as advance:
            for at_source, needs, maker in passes:
                places = {family: list(self._places(family, own, channels)) for family, own in needs.items()}
                for position, t in sides[at_source]:
                    fields, first = inputs.on_slice(maker, t), t if at_source else times[0]
                    for forward, t0 in [(False, first), *((True, t0) for t0 in times if not at_source)]:
                        for family, tensor in maker(fields, inputs.ends(t, t0, at_source), forward).items():
                            values = self.space.device.download(tensor)
                            values = values.conj() if at_source else values
                            for name, rows, picks in places[family]:
                                yield name, dataset_name(family, t0), (position, rows), values[picks]
                    advance(1)

    def _lay_out(self, channel: str, file: Writer, inputs: TensorInputs) -> None:
        """And write what needs no tensors: the lines' scales and residuals."""
        times, dtype = self.dilution.sorted_times, self.space.precision.tensors
        for family, hadrons in self.plans[channel].tensors.items():
            shape, names = self._shape(family, len(hadrons)), [hadron.name for hadron in hadrons]
            for t0 in source_times_of(family, times):
                file.create(dataset_name(family, t0), shape, dtype, split=1, hadrons=names)
        for t0, scales in inputs.all_scales.items():
            for mass, own in scales.items():
                file.put(scales_name(mass, t0), own)
        if (residuals := inputs.slice_residuals(channel)) is not None:
            file.put(SLICE_RESIDUALS, residuals)

    def _places(
        self, family: Family, hadrons: Sequence[Hadron], channels: Sequence[str]
    ) -> Iterator[tuple[str, slice, list[int]]]:
        """For each channel that wants some of these hadrons: its name, the rows there, and which they are."""
        positions = {hadron: position for position, hadron in enumerate(hadrons)}
        for name in channels:
            wanted = self.plans[name].tensors.get(family, [])
            # Both lists are sorted, so the rows are adjacent.
            if rows := [row for row, hadron in enumerate(wanted) if hadron in positions]:
                yield name, slice(rows[0], rows[-1] + 1), [positions[wanted[row]] for row in rows]
