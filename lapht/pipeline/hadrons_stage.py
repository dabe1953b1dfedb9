"""Computing and storing hadron sources and sinks. Channels are done together, so that they share their work."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from math import prod

import h5py
import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.device import Array
from lapht.errors import LostResultError
from lapht.laph.batches import Batch
from lapht.laph.glueballs import glueball_values
from lapht.laph.hadrons import HadronTensors
from lapht.laph.line_ends import SolvedLine
from lapht.laph.slice_fields import SliceGeometry
from lapht.lattice.gauge import GaugeField
from lapht.operators.model import Glueball, Hadron
from lapht.pipeline.work import Line, Work
from lapht.results.store import Reader, create, put
from lapht.wick.diagrams import FORWARD, QuarkLine
from lapht.wick.network import Family
from lapht.wick.plan import SLICE_RESIDUALS, index_extent

PASS_BYTES = 2**28
"""The tensors of one slice that are made at once."""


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
class _Job:
    family: Family
    source_time: int
    batch: Batch


class _Lines:
    """The stored quark lines. Forward sinks are scaled to order one on each slice, or the products of several would
    leave the range of single precision."""

    def __init__(self, work: Work, readers: dict[Line, Reader]) -> None:
        self._work, self._readers = work, readers
        self.scales: dict[tuple[str, int], NDArray] = {}  # [t] by mass and source time
        self._solved = cache(self._solved_line)

    def measure_scales(self, lines: set[QuarkLine]) -> None:
        for line in sorted(lines):
            for t0 in self._work.source_times:
                if line.kind == FORWARD and (line.mass, t0) not in self.scales:
                    largest = abs(self._readers[self._work.line(line, t0)].array("sink")).max((1, 2, 3))
                    self.scales[line.mass, t0] = np.ldexp(1.0, np.frexp(largest.astype(float))[1])

    def slice_residuals(self, lines: Iterable[QuarkLine], t0: int) -> NDArray | None:
        """[t]: the worst of the forward lines, unless one was stored before they were recorded."""
        readers = [self._readers[self._work.line(line, t0)] for line in lines if line.kind == FORWARD]
        if not all(SLICE_RESIDUALS in reader for reader in readers):
            return None
        return np.max([np.zeros(self._work.field.lattice.t), *(own.array(SLICE_RESIDUALS) for own in readers)], 0)

    def _solved_line(self, line: QuarkLine, t0: int) -> SolvedLine:
        reader = self._readers[self._work.line(line, t0)]
        scales = self.scales[line.mass, t0] if line.kind == FORWARD else np.ones(self._work.field.lattice.t)
        return SolvedLine(line, reader.array("noise"), lambda t: reader.array("sink", t) / scales[t])

    def ends(self, t: int, line: QuarkLine, t0: int, at_source: bool, antiquark: bool) -> Array:
        study = self._work.study
        return study.device.upload(self._solved(line, t0).ends(t, at_source, antiquark), study.precision.tensors)


def with_companions(work: Work, lacking: list[str]) -> list[str]:
    """Rounding depends on which channels are made together, so one that was lost is made with the same ones again."""
    store, keys, companions = work.study.store, {work.hadrons(name).key for name in lacking}, set(lacking)
    for name in work.plans:
        if name not in companions and store.has(work.hadrons(name)):
            with store.read(work.hadrons(name).name) as reader:
                if keys & set(reader.attributes["made_with"]):
                    companions.add(name)
    return [name for name in work.plans if name in companions]


def make_hadrons(work: Work, channels: Sequence[str]) -> None:
    study, lattice = work.study, work.field.lattice
    device, dtype = study.device, study.precision.tensors
    # Channels with the same tensors have the same file.
    channels = list({work.hadrons(name).key: name for name in channels}.values())
    needed: dict[Family, set[Hadron]] = defaultdict(set)
    for name in channels:
        for family, hadrons in work.plans[name].tensors.items():
            needed[family].update(hadrons)
    smeared = None
    if any(hadron.needs_links for hadrons in needed.values() for hadron in hadrons):
        smeared = work.gauge(work.smearing_stout)
        smeared = GaugeField(device, lattice, device.convert(smeared.links, dtype))
    geometry = SliceGeometry(device, lattice, dtype, smeared)
    passes = [jobs for at_source in (True, False) for jobs in _passes(work, needed, at_source)]
    slices = [work.source_times if jobs[0].family.at_source else range(lattice.t) for jobs in passes]
    with ExitStack() as stack:
        opened = stack.enter_context
        modes = opened(study.store.read(work.modes.name))
        readers = {line: opened(study.store.read(work.quarks(line).name)) for line in work.lines(channels)}
        if any(own.attributes["modes_content"] != modes.attributes["content"] for own in readers.values()):
            raise LostResultError("a quark line refers to modes that another run has replaced")
        lines = _Lines(work, readers)
        lines.measure_scales({line for family in needed for line in family.lines})
        files = {name: opened(study.store.write(work.hadrons(name), device.info.name)) for name in channels}
        for name, file in files.items():
            file.attrs["made_with"] = [work.hadrons(other).key for other in channels]
            _lay_out(work, name, file, lines)
            _write_glueballs(work, name, file, modes.array("eigenvalues"), smeared)
        advance = opened(progress.task("hadron tensors", sum(map(len, slices))))
        for jobs, own_slices in zip(passes, slices, strict=True):
            tensors = HadronTensors(geometry, work.eigenvectors, [job.batch for job in jobs])
            places = [list(_places(work, job, files)) for job in jobs]
            for position, t in enumerate(own_slices):
                ends = cache(partial(lines.ends, t))
                vectors = [
                    [
                        ends(line, t if job.family.at_source else job.source_time, job.family.at_source, antiquark)
                        for line, antiquark in zip(job.family.lines, job.family.antiquarks, strict=True)
                    ]
                    for job in jobs
                ]
                made = tensors(t, device.upload(modes.array("eigenvectors", t)), vectors)
                for job, tensor, own_places in zip(jobs, made, places, strict=True):
                    values = device.download(tensor)
                    for dataset, rows, picks in own_places:
                        dataset[position, rows] = values[picks].conj() if job.family.at_source else values[picks]
                advance(1)


def _extents(work: Work, family: Family) -> tuple[int, ...]:
    return tuple(index_extent(line, work.eigenvectors) for line in family.lines)


def _passes(work: Work, needed: dict[Family, set[Hadron]], at_source: bool) -> Iterator[list[_Job]]:
    jobs: list[_Job] = []
    room = PASS_BYTES
    for family in sorted((family for family in needed if family.lines and family.at_source == at_source), key=_by_size):
        hadrons, extents = sorted(needed[family]), _extents(work, family)
        each = prod(extents) * work.study.precision.tensors.itemsize
        most = max(1, PASS_BYTES // each)
        for first in range(0, len(hadrons), most):
            batch = Batch(hadrons[first : first + most], extents)
            for t0 in source_times_of(family, work.source_times):
                if jobs and len(batch.hadrons) * each > room:
                    yield jobs
                    jobs, room = [], PASS_BYTES
                jobs.append(_Job(family, t0, batch))
                room -= len(batch.hadrons) * each
    if jobs:
        yield jobs


def _by_size(family: Family) -> tuple[int, Family]:
    return len(family.lines), family


def _lay_out(work: Work, channel: str, file: h5py.File, lines: _Lines) -> None:
    for family, hadrons in work.plans[channel].tensors.items():
        slices = len(work.source_times) if family.at_source else work.field.lattice.t
        shape = (slices, len(hadrons), *_extents(work, family))
        for t0 in source_times_of(family, work.source_times):
            dataset = create(file, dataset_name(family, t0), shape, work.study.precision.tensors, split=1)
            dataset.attrs["hadrons"] = [hadron.name for hadron in hadrons]
    for (mass, t0), scales in lines.scales.items():
        put(file, f"scales/t0={t0}/{mass}", scales)
    residuals = [lines.slice_residuals(work.plans[channel].lines, t0) for t0 in work.source_times]
    if all(own is not None for own in residuals):
        put(file, SLICE_RESIDUALS, np.array(residuals))


def _write_glueballs(
    work: Work, channel: str, file: h5py.File, eigenvalues: NDArray, smeared: GaugeField | None
) -> None:
    for family, hadrons in work.plans[channel].tensors.items():
        if glueballs := [hadron for hadron in hadrons if isinstance(hadron, Glueball)]:
            values = np.stack([glueball_values(own, eigenvalues, smeared) for own in glueballs], 1) + 0j
            file[dataset_name(family, 0)][...] = values[work.source_times] if family.at_source else values


def _places(work: Work, job: _Job, files: dict[str, h5py.File]) -> Iterator[tuple[h5py.Dataset, slice, list[int]]]:
    """For each channel that wants some of the job's hadrons: its dataset, the rows there, and which they are."""
    positions = {hadron: position for position, hadron in enumerate(job.batch.hadrons)}
    for name, file in files.items():
        wanted = work.plans[name].tensors.get(job.family, [])
        # Both lists are sorted, so the rows are adjacent.
        if rows := [row for row, hadron in enumerate(wanted) if hadron in positions]:
            picks = [positions[wanted[row]] for row in rows]
            yield file[dataset_name(job.family, job.source_time)], slice(rows[0], rows[-1] + 1), picks
