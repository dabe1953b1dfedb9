"""Generating the missing configurations, with a checkpoint from which the chain goes on bit for bit."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lapht import progress
from lapht.card.generation import Generate
from lapht.errors import ComputationError, LostResultError
from lapht.formats.identity import FieldIdentity
from lapht.generate.adaptation import Record
from lapht.generate.chains import Chain
from lapht.lattice.gauge import GaugeField
from lapht.pipeline import history
from lapht.pipeline.chain_setup import ChainSetup
from lapht.pipeline.ensemble import FieldRecord, field_slices, stored_field
from lapht.pipeline.study import Study
from lapht.results.store import Checkpoint, ResultFile, create, put

_SECONDS_BETWEEN_CHECKPOINTS = 1.0
_SECONDS_BETWEEN_LINES = 10.0
_WRITING_SHARE = 0.05  # of the time, at most


@dataclass
class _Pace:
    """When an action is due again."""

    seconds: float
    last: float

    def is_due(self) -> bool:
        return time.monotonic() - self.last >= self.seconds


class Generation:
    def __init__(self, study: Study, section: Generate) -> None:
        self._study, self._store, self._section = study, study.store, section
        self._setup = ChainSetup(study, section)
        self._checkpoints = _Pace(_SECONDS_BETWEEN_CHECKPOINTS, time.monotonic())
        self._lines = _Pace(_SECONDS_BETWEEN_LINES, time.monotonic())

    def _resumed(self, index: int) -> tuple[Chain, list[Record]]:
        """From the configuration's checkpoint, or else from the one before it."""
        members, store = self._study.members, self._store
        checkpoint = Checkpoint.of(members[index].result)
        if not (index or store.has(checkpoint)):
            return self._setup.chain(self._setup.first_field(), {}), []
        name = (checkpoint if (midway := store.has(checkpoint)) else members[index - 1].result).name
        stored, device = stored_field(store, name), self._study.device
        field = GaugeField.from_slices(device, stored.lattice, field_slices(store, name, None, stored), device.widest)
        with store.read(name) as reader:
            memory, table = json.loads(reader.attributes["memory"]), reader.array("history")
        return self._setup.chain(field, memory), history.as_records(table) if midway else []

    def _write(self, result: ResultFile, chain: Chain, records: Sequence[Record]) -> None:
        began, field = time.monotonic(), chain.field
        identity = FieldIdentity(field.lattice)
        with self._store.write(result, field.device.info.name) as file:
            links = create(file, "links", field.lattice.link_shape, field.links.dtype, split=1)
            for t, values in enumerate(identity.watching(field.slices())):
                links[t] = values
            put(file, "history", history.as_table(records))
            described = FieldRecord(field.lattice, identity.content, identity.fingerprint, records[-1]["plaquette"])
            file.attrs.update(vars(described), memory=json.dumps(chain.memory))
        now = time.monotonic()
        self._checkpoints = _Pace(max(_SECONDS_BETWEEN_CHECKPOINTS, (now - began) / _WRITING_SHARE), now)

    def make(self, index: int, advance: progress.Advance) -> list[Record]:
        section, result = self._section, self._study.members[index].result
        checkpoint, number = Checkpoint.of(result), section.updates_before(index)
        try:
            chain, records = self._resumed(index)
            advance(len(records))
            for number in range(number + len(records), section.updates_before(index + 1)):  # noqa: B020
                if records and self._checkpoints.is_due():
                    self._write(checkpoint, chain, records)
                began = time.monotonic()
                record = chain.update(number, records)
                records.append({"update": number + 1, **record, "seconds": time.monotonic() - began})
                self._report(records[-1])
                advance(1)
        except LostResultError:
            raise
        except ComputationError as error:
            kept = f". The {index} configurations before it are whole, and `configurations = {index}` uses them"
            raise ComputationError(f"the chain stopped in update {number + 1}: {error}{kept * bool(index)}") from None
        self._write(result, chain, records)
        (self._store.folder / checkpoint.name).unlink(missing_ok=True)
        return records

    def _report(self, record: Record) -> None:
        if record.get("widenings") and record["update"] > self._section.thermalize:
            progress.warn(history.widening(record))
        if "delta_h" in record and self._lines.is_due():
            self._lines.last = time.monotonic()
            progress.say(history.line(record))


def generate(study: Study) -> None:
    """The chain goes on from the last stored field before each missing one."""
    section = study.card.generate
    missing = [i for i, member in enumerate(study.members) if not study.store.has(member.result)]
    if not (section and missing):
        return
    generation, start = Generation(study, section), time.monotonic()
    total = sum(section.updates_before(i + 1) - section.updates_before(i) for i in missing)
    with progress.task("trajectories" if section.algorithm == "rhmc" else "heat-bath sweeps", total) as advance:
        table = np.concatenate([history.as_table(generation.make(index, advance)) for index in missing])
    study.device.release_memory()
    took, last = progress.duration(time.monotonic() - start), table["plaquette"][-1]
    progress.say(f"generated {len(missing)} configurations in {took}; the last plaquette is {last:.5f}")
    made = history.History(table, section)
    for name, value in made.facts():
        progress.say(f"  {name}: {value}")
    for warning in made.warnings():
        progress.warn(warning)
