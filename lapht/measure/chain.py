"""Generating the missing configurations, with a checkpoint from which the chain goes on bit for bit."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.members import Member
from lapht.card.generation import Generate
from lapht.card.load import CardFile
from lapht.device import Device
from lapht.errors import ComputationError, LostResultError
from lapht.extents import Lattice
from lapht.formats.identity import FieldIdentity
from lapht.generate.chains import Chain
from lapht.lattice.folded_slab import FoldedSlab
from lapht.lattice.gauge import GaugeField
from lapht.measure.chain_setup import ChainSetup, chain_inputs, verify_start
from lapht.measure.configurations import Configuration
from lapht.measure.gauge import FieldSource
from lapht.ranks import ALONE, Ranks
from lapht.results import history
from lapht.results.fields import FieldRecord, field_slices, stored_field
from lapht.results.history import Record
from lapht.results.store import ResultFile, Store

_SECONDS_BETWEEN_CHECKPOINTS = 1.0
_SECONDS_BETWEEN_LINES = 10.0
_HOPS_AN_UPDATE = (70, 10**4)  # roughly, of the heat bath and of RHMC with heavy quarks
_WRITING_SHARE = 0.05  # of the time, at most


@dataclass
class _Pace:
    """When an action is due again."""

    seconds: float
    last: float

    def is_due(self) -> bool:
        return time.monotonic() - self.last >= self.seconds


def _leaders_slices(field: GaugeField, part: FoldedSlab) -> Iterator[NDArray]:
    """The first rank gets all slices in order, one at a time. The others hand theirs over, and get none."""
    ranks, own = part.slab.ranks, islice(field.slices(), part.own.start, part.own.stop)
    for turn in range(ranks.count):
        yield from ranks.funnel(own if turn == ranks.index else ()) or ()


class GeneratedFields(FieldSource):
    def __init__(self, file: CardFile, section: Generate, store: Store, device: Callable[[], Device]) -> None:
        inputs, action = chain_inputs(file, section), file.card.action
        results = [ResultFile("gauge", {"generate": inputs, "index": i}) for i in range(section.configurations)]
        members = [Configuration(f"cfg_{i}", Member("", i), result) for i, result in enumerate(results)]
        super().__init__(store, members, file.card.analysis.exclude)
        self._file, self._section, self._device, self.lattice = file, section, device, Lattice(*section.lattice)
        self.is_shared = section.algorithm != "rhmc"
        self.stored_fields, self.held_fields = 1, 2  # the folded field, and a plain one to store
        updates = section.updates_before(section.configurations) / section.configurations
        self.hops = updates * _HOPS_AN_UPDATE[section.algorithm == "rhmc"]
        if section.algorithm == "rhmc":  # the peak is the strange quark's heat bath: two fields for each of 18 poles
            self.held_fields = 12 + action.stout.effective.steps + 6 * bool(action.strange)
        self._checkpoints = _Pace(_SECONDS_BETWEEN_CHECKPOINTS, time.monotonic())
        self._lines = _Pace(_SECONDS_BETWEEN_LINES, time.monotonic())

    def missing(self) -> list[Configuration]:
        """The chain has to pass through excluded ones too."""
        return [own for own in self.configurations if not self.store.has(own.result)]

    def verify(self, remember: bool) -> None:
        if self._section.start and not remember:  # a run does that when it reads the file
            verify_start(self._file, self._device(), self._section.start, self.lattice)

    def make(self, wanted: Sequence[Configuration]) -> None:
        self.make_together(wanted, ALONE)

    def make_together(self, wanted: Sequence[Configuration], ranks: Ranks) -> None:
        """The chain goes on from the last stored field before each, and so fills earlier gaps too."""
        section, start, last = self._section, time.monotonic(), wanted[-1].result.inputs["index"]
        missing = ranks.leaders([index for own in self.missing() if (index := own.result.inputs["index"]) <= last])
        if not missing:  # another run on this folder has made them
            return
        setup = ChainSetup(self._file, section, self._device(), ranks)
        total = sum(section.updates_before(i + 1) - section.updates_before(i) for i in missing)
        with progress.task("trajectories" if section.algorithm == "rhmc" else "heat-bath sweeps", total) as advance:
            table = np.concatenate([history.as_table(self._generate(setup, index, advance)) for index in missing])
        del setup
        self._device().release_memory()
        took, last = progress.duration(time.monotonic() - start), table["plaquette"][-1]
        progress.say(f"generated {len(missing)} configurations in {took}; the last plaquette is {last:.5f}")
        made = history.History(table, section)
        for name, value in made.facts():
            progress.say(f"  {name}: {value}")
        for warning in made.warnings():
            progress.warn(warning)

    def _resumed(self, setup: ChainSetup, index: int) -> tuple[Chain, list[Record]]:
        """From the configuration's checkpoint, or else from the one before it."""
        members, store = self.configurations, self.store
        checkpoint = replace(members[index].result, is_checkpoint=True)
        midway = setup.part.slab.ranks.leaders(store.has(checkpoint))
        if not (index or midway):
            return setup.chain(setup.first_field(), {}), []
        name = (checkpoint if midway else members[index - 1].result).name
        record, device = stored_field(store, name), self._device()
        slices = field_slices(store, name, None, record, setup.times)
        field = GaugeField.from_slices(device, setup.part.fold.lattice, slices, device.widest)
        with store.read(name) as reader:
            memory, table = json.loads(reader.attributes["memory"]), reader.array("history")
        return setup.chain(field, memory), history.as_records(table) if midway else []

    def _write(self, result: ResultFile, part: FoldedSlab, chain: Chain, records: Sequence[Record]) -> None:
        began, field = time.monotonic(), chain.field
        identity, slices = FieldIdentity(self.lattice), _leaders_slices(field, part)
        if not part.slab.ranks.leads:
            next(slices, None)
            return
        with self.store.write(result, field.device.info.name) as file:
            file.create("links", self.lattice.link_shape, field.links.dtype, split=1)
            for t, values in enumerate(identity.watching(slices)):
                file.fill("links", t, values)
            file.put("history", history.as_table(records))
            described = FieldRecord(self.lattice, identity.content, identity.fingerprint, records[-1]["plaquette"])
            file.note(**described.attributes, memory=json.dumps(chain.memory))
        now = time.monotonic()
        self._checkpoints = _Pace(max(_SECONDS_BETWEEN_CHECKPOINTS, (now - began) / _WRITING_SHARE), now)

    def _generate(self, setup: ChainSetup, index: int, advance: progress.Advance) -> list[Record]:
        section, result, ranks = self._section, self.configurations[index].result, setup.part.slab.ranks
        checkpoint, number = replace(result, is_checkpoint=True), section.updates_before(index)
        try:
            chain, records = self._resumed(setup, index)
            advance(len(records))
            for number in range(number + len(records), section.updates_before(index + 1)):  # noqa: B020
                if ranks.leaders(bool(records) and self._checkpoints.is_due()):
                    self._write(checkpoint, setup.part, chain, records)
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
        self._write(result, setup.part, chain, records)
        if ranks.leads:
            (self.store.folder / checkpoint.name).unlink(missing_ok=True)
        return records

    def _report(self, record: Record) -> None:
        if record.get("widenings") and record["update"] > self._section.thermalize:
            progress.warn(history.widening(record))
        if "delta_h" in record and self._lines.is_due():
            self._lines.last = time.monotonic()
            progress.say(history.line(record))
