"""The correlators stage: all the channels that a configuration lacks, contracted together a slice at a time."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lapht.card.fields import Action, Smearing
from lapht.card.machine import Compute
from lapht.card.measurement import Dilution
from lapht.errors import ComputationError
from lapht.laph.sweep import TensorSupply
from lapht.measure.contraction_job import ContractionJob
from lapht.measure.hadrons import Hadrons
from lapht.measure.hardware import RUNTIME_BYTES
from lapht.measure.quarks import Quarks
from lapht.measure.stage import Cost, Stage, Task
from lapht.measure.stored_tensors import StoredTensors
from lapht.measure.tensor_inputs import TensorInputs, links_bytes, tensor_inputs
from lapht.results.manifest import StoredPart
from lapht.results.store import ResultFile
from lapht.wick.plan import SINK_VEV, SLICE_RESIDUALS, SOURCE_VEV, MatrixPlan

SECONDS_BETWEEN_CHECKPOINTS = 60.0
_WRITING_SHARE = 0.05  # of the time, at most
_OPEN_FILES = 100  # each channel whose tensors are read holds one

Kept = Mapping[str, frozenset[int]]
"""For each channel, the positions of the operators that another stored matrix has."""


@dataclass(frozen=True, eq=False)
class Contractions(Stage):
    quarks: Quarks
    hadrons: Hadrons
    plans: Mapping[str, MatrixPlan]
    parts: Mapping[str, StoredPart]
    action: Action
    smearing: Smearing
    dilution: Dilution
    compute: Compute

    def result(self, channel: str) -> ResultFile:
        plan, hadrons = self.plans[channel], self.hadrons.result(channel).key
        inputs = {"hadrons": hadrons, "operators": plan.operators_digest, "assignments": plan.assignments}
        return ResultFile("correlators", inputs)

    def files(self) -> dict[str, str]:
        whole = {name for name, part in self.parts.items() if part.is_whole}
        return {name: self.result(name).name for name in self.plans if name not in whole}

    def tasks(self, channels: Sequence[str] | None = None) -> Iterator[Task]:
        store, files = self.space.store, self._distinct_files()
        if not (lacking := [name for name, file in files.items() if not store.has(file)]):
            return
        kept = self._with_companions(files, lacking)
        if self.compute.keep_hadrons:
            yield from self.hadrons.tasks(list(kept))
        stored = [name for name in kept if self.compute.keep_hadrons or store.has(self.hadrons.result(name))]
        groups = [(stored[first : first + _OPEN_FILES], True) for first in range(0, len(stored), _OPEN_FILES)]
        for group, is_stored in [*groups, ([name for name in kept if name not in stored], False)]:
            if not is_stored:
                yield from self.quarks.tasks(group)
            if not all(store.has(files[name]) for name in group):  # another run on this folder may have made them
                yield "correlators", partial(self.make, {name: kept[name] for name in group}, is_stored)

    def cost(self) -> Cost:
        if not (kept := {name: self._kept(name) for name in self._distinct_files()}):
            return Cost(0, 0)
        job = self._job(kept, self.compute.keep_hadrons)
        memory = job.memory + links_bytes(
            self.space, job.source_times, [] if job.stored else [self.plans[name] for name in kept]
        )
        return Cost(memory, 16 * self.space.lattice.t * job.starts[-1], work=job.work.by_kernel)

    def finish(self) -> None:
        if "keep_hadrons" in self.compute.model_fields_set and not self.compute.keep_hadrons:
            for name in self.hadrons.files().values():
                (self.space.store.folder / name).unlink(missing_ok=True)

    def _distinct_files(self) -> dict[str, str]:
        """Channels with the same operators have the same file."""
        return {name: file for file, name in {file: name for name, file in self.files().items()}.items()}

    def _kept(self, channel: str) -> frozenset[int]:
        rows = self.parts[channel].rows if channel in self.parts else ()
        return frozenset(position for position, row in enumerate(rows) if row is not None)

    def _with_companions(self, files: Mapping[str, str], lacking: Sequence[str]) -> Kept:
        """Rounding depends on which channels are made together, so one that was lost is made with the same ones.

        That is not worth a solve, and of no use if the card no longer has them all.
        """
        store, keys = self.space.store, {name: self.result(name).key for name in files}
        lost, kept = {keys[name] for name in lacking}, {}
        for name, file in files.items():
            if name in lacking:
                kept[name] = self._kept(name)
                continue
            attributes = store.attributes(file)
            group = set(attributes.get("made_with", ()))
            lines = (store.has(self.quarks.result(line)) for line in self.quarks.lines([name]))
            if group & lost and group <= {*keys.values()} and (store.has(self.hadrons.result(name)) or all(lines)):
                kept[name] = frozenset(map(int, attributes.get("kept", ())))
        return kept

    def _job(self, kept: Kept, stored: bool) -> ContractionJob:
        members, aim = tuple((self.plans[name], own) for name, own in kept.items()), self.space.budget.aim
        times, is_stated = tuple(self.dilution.sorted_times), self.compute.memory is not None
        free = aim - RUNTIME_BYTES - links_bytes(self.space, times, [] if stored else [plan for plan, _ in members])
        return ContractionJob(self.hadrons.slice_space, members, times, stored, free, is_stated)

    @contextmanager
    def _supply(self, job: ContractionJob, channels: Sequence[str]) -> Iterator[StoredTensors | TensorInputs]:
        with ExitStack() as stack:
            if job.stored:
                read = self.space.store.read
                readers = {name: stack.enter_context(read(self.hadrons.result(name))) for name in channels}
                yield StoredTensors(job.space, self.plans, readers, job.source_times)
            else:
                yield stack.enter_context(tensor_inputs(job.space, self.quarks, self.smearing.stout, channels))

    def make(self, kept: Kept, stored: bool) -> None:
        store, job, keys = self.space.store, self._job(kept, stored), [self.result(name).key for name in kept]
        passes = [[plan.name, list(times)] for plan, times in job.passes]
        inputs = {"channels": keys, "kept": list(map(sorted, kept.values())), "stored": stored, "passes": passes}
        slab = self.space.slab
        inputs |= {"slices": [slab.slices.start, slab.slices.stop]} if slab.is_split else {}
        checkpoint = ResultFile("correlators", inputs, is_checkpoint=True)
        with self._supply(job, list(kept)) as supply:
            sums = self._sums(job, supply, checkpoint)
            residuals = {name: supply.slice_residuals(name) for name in kept}
        for t, values in slab.ranks.funnel(() if slab.ranks.leads else enumerate(sums)) or ():
            sums[t] += values
        broken = []
        for name, start, end in zip(kept if slab.ranks.leads else (), job.starts, job.starts[1:], strict=False):
            if not np.isfinite(sums[:, start:end]).all():
                broken.append(name)
            elif not store.has(self.result(name)):
                self._write(name, sums[:, start:end], residuals[name], keys)
        slab.ranks.everyones(None)  # each rank keeps its checkpoint until the results are written
        (store.folder / checkpoint.name).unlink(missing_ok=True)
        if broken:
            raise ComputationError(f'channel {broken[0]} came out as a NaN or an infinity; try precision = "double"')

    def _sums(self, job: ContractionJob, supply: TensorSupply, checkpoint: ResultFile) -> NDArray:
        if self.space.store.has(checkpoint):
            with self.space.store.read(checkpoint) as reader:
                sums, first = reader.array("sums"), int(reader.attributes["done"])
        else:
            sums, first = job.empty_sums(), 0
        due = time.monotonic() + SECONDS_BETWEEN_CHECKPOINTS
        for done in job.add(sums, supply, self.action.antiperiodic, self.space.slab.slices, first):
            self.space.ranks.listen()
            if (began := time.monotonic()) >= due:
                with self.space.write(checkpoint) as file:
                    file.put("sums", sums)
                    file.note(done=done)
                due = began + max(SECONDS_BETWEEN_CHECKPOINTS, (time.monotonic() - began) / _WRITING_SHARE)
        return sums

    def _write(self, channel: str, sums: NDArray, residuals: NDArray | None, made_with: list[str]) -> None:
        plan, size = self.plans[channel], len(self.plans[channel].operators)
        datasets = {target: sums[:, place] for target, place in plan.places.items()}
        datasets |= {target: datasets[target].reshape(-1, size, size) for target in plan.targets}
        if SOURCE_VEV in datasets:
            datasets[SOURCE_VEV] = datasets[SOURCE_VEV][0]
        if residuals is not None:
            rolled = [np.roll(own, -t0) for own, t0 in zip(residuals, self.dilution.sorted_times, strict=True)]
            datasets[SLICE_RESIDUALS] = np.max(rolled, 0)
        notes: dict[str, object] = {"made_with": made_with}
        if kept := sorted(self._kept(channel)):
            self._copy_kept(self.parts[channel], kept, datasets)
            notes |= {"kept_from": self.parts[channel].file, "kept": kept}
        with self.space.write(self.result(channel)) as file:
            file.note(**notes)
            for name, values in datasets.items():
                file.put(name, values)

    def _copy_kept(self, part: StoredPart, kept: list[int], datasets: dict[str, NDArray]) -> None:
        here, there = np.array(kept), np.array([part.rows[position] for position in kept])
        with self.space.store.read(part.file) as reader:
            for name, values in list(datasets.items()):
                if name == SLICE_RESIDUALS:
                    if name in reader:
                        np.maximum(values, reader.array(name), out=values)
                    else:
                        del datasets[name]
                elif name not in (SINK_VEV, SOURCE_VEV):
                    values[:, here[:, None], here] = reader.array(name)[:, there[:, None], there]
                elif name in reader:  # it lacks them if none of its operators has the vacuum's quantum numbers
                    values[..., here] = reader.array(name)[..., there]
