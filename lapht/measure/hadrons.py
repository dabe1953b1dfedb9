"""The hadrons stage: sources and sinks as tensors. Channels are done together, so that they share their work."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, cached_property, partial
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.card.fields import Smearing
from lapht.card.machine import Compute
from lapht.card.measurement import Dilution
from lapht.device import Array
from lapht.errors import LostResultError
from lapht.laph.batches import Batch
from lapht.laph.glueballs import glueball_values
from lapht.laph.hadrons import HadronTensors
from lapht.laph.line_ends import SolvedLine
from lapht.laph.slice_fields import SliceGeometry
from lapht.lattice.gauge import GaugeField
from lapht.measure.gauge import Gauge
from lapht.measure.modes import Modes
from lapht.measure.quarks import Line, Quarks
from lapht.measure.stage import Cost, Stage, Task
from lapht.operators.model import Glueball, Hadron
from lapht.results.store import Reader, ResultFile
from lapht.results.writer import Writer
from lapht.wick.diagrams import FORWARD, QuarkLine
from lapht.wick.network import Family
from lapht.wick.plan import SLICE_RESIDUALS, MatrixPlan, index_extent

PASS_BYTES = 2**28
"""The tensors of one slice that are made at once."""
_OPEN_FILES = 100  # each channel that is made at once holds one


def dataset_name(family: Family, source_time: int) -> str:
    """A sink with no forward line is the same for all source times; a source has them as its first axis."""
    lines = ", ".join(f"{line.mass} {line.kind} {line.noise}" for line in family.lines) or "no quarks"
    if family.at_source:
        return f"source/{lines}"
    return f"sink/t0={source_time}/{lines}" if family.has_forward_line else f"sink/{lines}"


def source_times_of(family: Family, source_times: list[int]) -> list[int]:
    """One for each dataset of the family."""
    return source_times if family.has_forward_line and not family.at_source else source_times[:1]


@dataclass(frozen=True)
class _TensorJob:
    family: Family
    source_time: int
    batch: Batch


class _Lines:
    """The stored quark lines. Forward sinks are scaled to order one on each slice, or the products of several would
    leave the range of single precision."""

    def __init__(self, quarks: Quarks, readers: dict[Line, Reader]) -> None:
        self._quarks, self._readers = quarks, readers
        self.scales: dict[tuple[str, int], NDArray] = {}  # [t] by mass and source time
        self._solved = cache(self._solved_line)

    def measure_scales(self, lines: set[QuarkLine]) -> None:
        for line in sorted(lines):
            for t0 in self._quarks.dilution.sorted_times:
                if line.kind == FORWARD and (line.mass, t0) not in self.scales:
                    largest = abs(self._readers[self._quarks.line(line, t0)].array("sink")).max((1, 2, 3))
                    self.scales[line.mass, t0] = np.ldexp(1.0, np.frexp(largest.astype(float))[1])

    def slice_residuals(self, lines: Iterable[QuarkLine], t0: int) -> NDArray | None:
        """[t]: the worst of the forward lines, unless one was stored before they were recorded."""
        readers = [self._readers[self._quarks.line(line, t0)] for line in lines if line.kind == FORWARD]
        if not all(SLICE_RESIDUALS in reader for reader in readers):
            return None
        return np.max([np.zeros(self._quarks.space.lattice.t), *(own.array(SLICE_RESIDUALS) for own in readers)], 0)

    def _solved_line(self, line: QuarkLine, t0: int) -> SolvedLine:
        reader = self._readers[self._quarks.line(line, t0)]
        scales = self.scales[line.mass, t0] if line.kind == FORWARD else np.ones(self._quarks.space.lattice.t)
        return SolvedLine(line, reader.array("noise"), lambda t: reader.array("sink", t).astype(complex) / scales[t])

    def vectors(self, t: int, jobs: Sequence[_TensorJob]) -> list[list[Array]]:
        """For each job, those of each of its quarks. Jobs share them."""
        ends = cache(partial(self._ends, t))
        return [
            [
                ends(line, t if job.family.at_source else job.source_time, job.family.at_source, antiquark)
                for line, antiquark in zip(job.family.lines, job.family.antiquarks, strict=True)
            ]
            for job in jobs
        ]

    def _ends(self, t: int, line: QuarkLine, t0: int, at_source: bool, antiquark: bool) -> Array:
        space = self._quarks.space
        return space.device.upload(self._solved(line, t0).ends(t, at_source, antiquark), space.precision.tensors)


@dataclass(frozen=True, eq=False)
class Hadrons(Stage):
    gauge: Gauge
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
            yield "hadrons", partial(self._make, lacking[first : first + _OPEN_FILES])

    @cached_property
    def size(self) -> int:
        """In bytes."""
        times, numbers = self.dilution.sorted_times, 0
        for family, hadrons in (item for plan in self.plans.values() for item in plan.tensors.items()):
            numbers += len(source_times_of(family, times)) * prod(self._shape(family, len(hadrons)))
        return numbers * self.space.precision.tensors.itemsize

    def cost(self) -> Cost:
        hadrons = [hadron for plan in self.plans.values() for own in plan.tensors.values() for hadron in own]
        links = 72 * self.space.lattice.volume * self.space.precision.outer.itemsize
        tensors = min(PASS_BYTES, self.size // self.space.lattice.t)
        return Cost(
            3 * links * any(own.needs_links for own in hadrons) + 4 * tensors, self.size, self.compute.keep_hadrons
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

    def _make(self, channels: Sequence[str]) -> None:
        space, quarks = self.space, self.quarks
        device, dtype, lattice = space.device, space.precision.tensors, space.lattice
        # Channels with the same tensors have the same file.
        channels = list({self.result(name).key: name for name in channels}.values())
        needed: dict[Family, set[Hadron]] = defaultdict(set)
        for name in channels:
            for family, hadrons in self.plans[name].tensors.items():
                needed[family].update(hadrons)
        smeared = None
        if any(hadron.needs_links for hadrons in needed.values() for hadron in hadrons):
            smeared = self.gauge.links(self.smearing.stout)
            smeared = GaugeField(device, lattice, device.convert(smeared.links, dtype))
        geometry = SliceGeometry(device, lattice, dtype, smeared)
        passes = [jobs for at_source in (True, False) for jobs in self._passes(needed, at_source)]
        slices = [self.dilution.sorted_times if jobs[0].family.at_source else range(lattice.t) for jobs in passes]
        with ExitStack() as stack:
            opened = stack.enter_context
            modes = opened(space.store.read(self.modes.result))
            readers = {line: opened(space.store.read(quarks.result(line))) for line in quarks.lines(channels)}
            if any(own.attributes["modes_content"] != modes.attributes["content"] for own in readers.values()):
                raise LostResultError("a quark line refers to modes that another run has replaced")
            lines = _Lines(quarks, readers)
            lines.measure_scales({line for family in needed for line in family.lines})
            files = {name: opened(space.write(self.result(name))) for name in channels}
            made_with = [self.result(name).key for name in channels]
            for name, file in files.items():
                file.note(made_with=made_with)
                self._lay_out(self.plans[name], file, lines, modes.array("eigenvalues"), smeared)
            advance = opened(progress.task("hadron tensors", sum(map(len, slices))))
            for jobs, own_slices in zip(passes, slices, strict=True):
                tensors = HadronTensors(geometry, self.modes.eigenvectors, [job.batch for job in jobs])
                places = [list(self._places(job, files)) for job in jobs]
                for position, t in enumerate(own_slices):
                    made = tensors(t, device.upload(modes.array("eigenvectors", t)), lines.vectors(t, jobs))
                    for job, tensor, own_places in zip(jobs, made, places, strict=True):
                        values = device.download(tensor).conj() if job.family.at_source else device.download(tensor)
                        for file, rows, picks in own_places:
                            file.fill(dataset_name(job.family, job.source_time), (position, rows), values[picks])
                    advance(1)

    def _passes(self, needed: dict[Family, set[Hadron]], at_source: bool) -> Iterator[list[_TensorJob]]:
        jobs, free = list[_TensorJob](), PASS_BYTES
        families = [family for family in needed if family.lines and family.at_source == at_source]
        for family in sorted(families, key=lambda own: (len(own.lines), own)):
            hadrons, extents = sorted(needed[family]), self._shape(family, 0)[2:]
            each = prod(extents) * self.space.precision.tensors.itemsize
            most = max(1, PASS_BYTES // each)
            for first in range(0, len(hadrons), most):
                batch = Batch(hadrons[first : first + most], extents)
                for t0 in source_times_of(family, self.dilution.sorted_times):
                    if jobs and len(batch.hadrons) * each > free:
                        yield jobs
                        jobs, free = [], PASS_BYTES
                    jobs.append(_TensorJob(family, t0, batch))
                    free -= len(batch.hadrons) * each
        if jobs:
            yield jobs

    def _lay_out(
        self, plan: MatrixPlan, file: Writer, lines: _Lines, eigenvalues: NDArray, smeared: GaugeField | None
    ) -> None:
        """And write what needs no tensors: the glueballs, and the lines' scales and residuals."""
        times, dtype = self.dilution.sorted_times, self.space.precision.tensors
        for family, hadrons in plan.tensors.items():
            shape, names = self._shape(family, len(hadrons)), [hadron.name for hadron in hadrons]
            for t0 in source_times_of(family, times):
                file.create(dataset_name(family, t0), shape, dtype, split=1, hadrons=names)
            if glueballs := [hadron for hadron in hadrons if isinstance(hadron, Glueball)]:
                values = np.stack([glueball_values(own, eigenvalues, smeared) for own in glueballs], 1) + 0j
                file.fill(dataset_name(family, 0), ..., values[times] if family.at_source else values)
        for (mass, t0), scales in lines.scales.items():
            file.put(f"scales/t0={t0}/{mass}", scales)
        residuals = [lines.slice_residuals(plan.lines, t0) for t0 in times]
        if all(own is not None for own in residuals):
            file.put(SLICE_RESIDUALS, np.array(residuals))

    def _places(self, job: _TensorJob, files: dict[str, Writer]) -> Iterator[tuple[Writer, slice, list[int]]]:
        """For each channel that wants some of the job's hadrons: its file, the rows there, and which they are."""
        positions = {hadron: position for position, hadron in enumerate(job.batch.hadrons)}
        for name, file in files.items():
            wanted = self.plans[name].tensors.get(job.family, [])
            # Both lists are sorted, so the rows are adjacent.
            if rows := [row for row, hadron in enumerate(wanted) if hadron in positions]:
                yield file, slice(rows[0], rows[-1] + 1), [positions[wanted[row]] for row in rows]
