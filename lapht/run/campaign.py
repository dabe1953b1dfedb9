"""The measurement of a card's ensemble in one process: each configuration's stages, their cost, and running them."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import cast

from lapht import progress
from lapht.bench.tune import tune
from lapht.device import driver_errors
from lapht.errors import ComputationError, InputError, Refusal, repairing
from lapht.laph.modes import free_count
from lapht.lattice.slab import fitting_ranks
from lapht.lattice.tuning import Tuning
from lapht.measure.channels import plan_channels
from lapht.measure.gauge import Gauge
from lapht.measure.hardware import RUNTIME_BYTES
from lapht.measure.modes import count_from_cutoff
from lapht.measure.stage import Cost, Stage, Task, Workspace
from lapht.ranks import ALONE, Ranks
from lapht.results.catalogue import keys_of, settings_of
from lapht.results.claims import Claims
from lapht.results.failures import Failures
from lapht.results.fields import FieldRecord
from lapht.results.manifest import ConfigurationRecord, Manifest, StoredPart
from lapht.results.timings import Timings
from lapht.run.checks import CheckedCard
from lapht.run.outlook import effort, lacking_shares
from lapht.run.stages import STAGES
from lapht.text import by_message
from lapht.wick.plan import MatrixPlan

_SITES_WORTH_TUNING = 2 * 10**8  # times solves: half an hour on two cores
_TUNING_BYTES = 2**31


class Campaign:
    def __init__(self, checked: CheckedCard, sharers: int = 1, ranks: Ranks = ALONE) -> None:
        """`sharers` processes divide this machine's memory. Mistakes in the channels' plans show here."""
        assert checked.ensemble
        (self.source, self.hardware), self.sharers, self.ranks = checked.ensemble, sharers, ranks
        if ranks.count not in (fitting := fitting_ranks(times := self.source.lattice.t)):
            raise InputError(
                f"{ranks.count} ranks do not fit {times} time slices: each needs the same even number of them. Use "
                f"{', '.join(map(str, fitting[:-1]))}{' or ' * (len(fitting) > 1)}{fitting[-1]}"
            )
        self._checked, self._card, self.plans = checked, checked.file.card, dict[str, MatrixPlan]()
        self.failures = Failures(self.source.store.folder, checked.file.text)
        self.configurations = {own.name: own for own in self.source.configurations}
        self.eigenvectors, self.is_guessed, self.stages = 0, False, dict[str, dict[str, Stage]]()
        """`stages` has those of each configuration whose results can be named."""
        self.parts: dict[str, dict[str, StoredPart]] = {}  # by configuration and channel
        self._costs: dict[bool, dict[str, Cost]] = {}
        self.claims, self._wanted = Claims(self.source.store), [own.name for own in self.source.wanted]
        self.update()

    def update(self, use_cutoff: bool = False) -> None:
        """Takes in the fields that exist by now. With `use_cutoff`, Nv is found from that if it is not stored."""
        if not (smearing := self._card.smearing):
            return
        source, space, copies, gauges = self.source, self._space(), Counter[str](), []
        for own in filter(source.knows, source.configurations):
            gauges.append(Gauge(space, source, own, record := source.field(own), copies[record.fingerprint]))
            copies[record.fingerprint] += 1
        count = source.eigenvectors or smearing.eigenvectors or self._checked.manifest.eigenvectors
        if smearing.cutoff and not count:
            # A chain's first field serves even if it is excluded later on.
            first = next(own for own in source.configurations if source.knows(own) or own in source.wanted)
            if source.knows(first):
                count = count_from_cutoff(gauges[0], smearing.stout, smearing.cutoff, use_cutoff)
        if count == 0:
            problem = f"smearing.cutoff: no mode lies below {smearing.cutoff:g}. Raise it, or smear the links more"
            raise self._checked.file.error([problem])
        self.is_guessed, count = count is None, count or free_count(source.lattice, smearing.cutoff or 0)
        if count != self.eigenvectors:
            self._costs = {}
            self.plans = plan_channels(self._checked.file, self._checked.measured, source.lattice, count, source.pools)
        self.eigenvectors = count
        self.stages = {own.configuration.name: self._following(own, {}) for own in gauges if not self.is_guessed}
        self.parts = {}
        keys = keys_of(str(own["modes"].files()) for own in self.stages.values())
        for key, name in zip(keys, list(self.stages), strict=True):
            self.take_parts(name, self._stored_parts(key, name))

    def _stored_parts(self, key: str, name: str) -> dict[str, StoredPart]:
        files, tolerance, found = self.record(name).correlators, self.hardware.precision.tolerance, {}
        for channel, own in self._checked.measured.items():
            if not self.source.store.has(files[channel]):
                settings = settings_of(self._card, channel, tolerance)
                if part := self._checked.catalogue.part(key, channel, settings, own.labels):
                    found[channel] = part
        return found

    def take_parts(self, name: str, parts: dict[str, StoredPart]) -> None:
        """The configuration's channels then use what those stored matrices hold."""
        if parts != self.parts.get(name, {}):
            self.parts[name], self.stages[name] = parts, self._following(cast(Gauge, self.stages[name]["gauge"]), parts)

    def _space(self, planned: bool = False) -> Workspace:
        hardware, budget = self.hardware, self.hardware.budget(self.sharers, planned)
        return Workspace(
            self.source.store, hardware.device, hardware.precision, budget, self.source.lattice, self.ranks
        )

    def _following(self, gauge: Gauge, parts: Mapping[str, StoredPart]) -> dict[str, Stage]:
        stages: dict[str, Stage] = {"gauge": gauge}
        shared = {**dict(self._card), "space": gauge.space, "plans": self.plans, "eigenvectors": self.eigenvectors}
        shared["parts"] = parts
        for entry in STAGES[1:]:
            if entry.measures and entry.is_wanted(self._card):
                kind, offered = entry.load(bool(self._card.solved)), shared | stages
                stages[entry.name] = kind(**{own.name: offered[own.name] for own in fields(kind)})
        return stages

    def record(self, name: str) -> ConfigurationRecord:
        own, files = self.configurations[name], {key: stage.files() for key, stage in self.stages.get(name, {}).items()}
        plaquette = self.source.field(own).plaquette if self.source.knows(own) else None
        known = {"parts": self.parts.get(name, {}), "plaquette": plaquette}
        return ConfigurationRecord.model_validate(dict(own.record) | known | files)

    def _doubts(self) -> dict[str, list[str]]:
        return {name: self.source.doubts(plan) for name, plan in self.plans.items()}

    def manifest(self) -> Manifest:
        records, doubts = list(map(self.record, self.configurations)), self._doubts()
        known = {
            "configurations": records,
            "eigenvectors": None if self.is_guessed else self.eigenvectors or None,
            "precision": self.hardware.precision.name if self._card.smearing else None,
            "channels": {
                name: own.model_copy(update={"doubts": [*own.doubts, *doubts.get(own.source or name, ())]})
                for name, own in self._checked.manifest.channels.items()
            },
            "earlier": self._checked.catalogue.beside(records, keep_absent=False),
        }
        return self._checked.manifest.model_copy(update=known)

    def costs(self, planned: bool) -> dict[str, Cost]:
        """By stage. `planned` ones are for the machine that the card is meant for."""
        if planned not in self._costs:
            self._costs[planned] = self._find_costs(planned)
        return self._costs[planned]

    def _find_costs(self, planned: bool) -> dict[str, Cost]:
        any_field = FieldRecord(self.source.lattice, "", "", 0)
        stages = self._following(
            Gauge(self._space(planned), self.source, self.source.configurations[0], any_field, 0), {}
        )
        found = {name: stage.cost() for name, stage in stages.items()}
        for name, own in found.items():
            if own and stages[name].is_shared:
                shares = {
                    kind: amount / (1 if kind == "launches" else self.ranks.count) for kind, amount in own.work.items()
                }
                found[name] = replace(own, work=shares)
        if not self._card.compute.keep_modes and "correlators" in found and found["modes"]:
            found["modes"] = replace(found["modes"], kept=False)
        return {name: replace(own, memory=own.memory + RUNTIME_BYTES) for name, own in found.items() if own}

    def too_large(self, costs: Mapping[str, Cost], planned: bool) -> dict[str, str]:
        budget, is_alone = self._space(planned).budget, bool(self._card.generate) and not self.source.is_shared
        return {
            stage: f"the {stage} stage needs about {own.memory / 2**30:.3g} GiB of memory, but {budget.owner} has "
            f"{budget.limit / 2**30:.3g} GiB. Use a larger machine, a smaller lattice, fewer eigenvectors or a lower "
            + ("precision. RHMC runs on one device" if stage == "gauge" and is_alone else "precision, or more ranks")
            for stage, own in costs.items()
            if own.memory > budget.limit
        }

    def prepare(self, goal: str) -> None:
        """Refuses what cannot fit up to the goal, and tunes the device if the job is long enough to repay that."""
        if not (self._card.smearing or self.source.missing()):
            return
        costs, space = self.costs(False), self._space()
        large = self.too_large(costs, False)
        if large and (problems := [large[stage] for stage in self._unfinished(goal) if stage in large]):
            raise self._checked.file.error(problems)
        solves = sum(own.facts.get("solves", 0) for own in costs.values()) * len(self._wanted)
        worth = solves * space.lattice.volume > _SITES_WORTH_TUNING and space.budget.aim > _TUNING_BYTES
        if worth and self.sharers == 1 and not Tuning.cached(space.device) and "quarks" in self._unfinished(goal):
            tune(space.device)
            self._costs = {}

    def examine(self, names: Sequence[str], goal: str) -> None:
        """Refuses at once what the stages would refuse of the files of [solved], as far as a quick look shows it."""
        if not self._card.solved or goal == "gauge":
            return
        stage, problems = "modes" if goal == "modes" else "quarks", []
        unfinished = [name for name in names if any(self.lacking(name, goal).values())]
        with driver_errors(), progress.task("examining solves", len(unfinished)) as advance:
            for name in unfinished:
                try:
                    self.stages[name][stage].examine(closely=name == unfinished[0])
                except InputError as error:
                    problems.append(str(error))
                advance(1)
        if problems:
            raise self._checked.file.error(problems)
        for message in by_message(self._doubts()):
            progress.warn(f"channel {message}")

    def _reached(self, goal: str) -> list[str]:
        names = [entry.name for entry in STAGES]
        return names[: names.index(goal) + 1]

    def _unfinished(self, goal: str) -> list[str]:
        reached = self._reached(goal)
        if any(name not in self.stages for name in self._wanted):
            return reached
        found = {stage for name in self._wanted for stage, _ in self.tasks(name, goal)}
        return [stage for stage in reached if stage in found]

    def tasks(self, name: str, goal: str) -> Iterator[Task]:
        """What the configuration lacks. Each is looked for only after the one before it is done."""
        return self.stages[name][goal].tasks()

    def lacking(self, name: str, goal: str) -> dict[str, float]:
        """The share of each stage's work that the configuration still needs."""
        if name in self.stages:
            return lacking_shares(self.stages[name], self.record(name), self.source.store, goal)
        return dict.fromkeys(self._reached(goal), 1.0) | {
            "gauge": float(not self.source.store.has(self.configurations[name].result))
        }

    def efforts(self, name: str, goal: str) -> dict[str, float]:
        """Of the stages that the configuration still needs, in seconds of a typical device."""
        shares = {stage: share for stage, share in self.lacking(name, goal).items() if share}
        costs = self.costs(False) if shares else {}
        return {stage: share * effort(costs[stage]) for stage, share in shares.items() if stage in costs}

    def measure(
        self,
        name: str,
        goal: str,
        begin: Callable[[str], None] = lambda _: None,
        share: Callable[[str, Task], None] | None = None,
    ) -> str | None:
        """Returns why it failed, if it did. A result that turns out damaged or removed is made again.

        `begin` is told of each stage that starts. With several ranks, `share` has them all do a task.
        """
        seconds, efforts = defaultdict[str, float](float), self.efforts(name, goal)

        @driver_errors()
        def make_all() -> None:
            for stage, make in self.tasks(name, goal):
                begin(stage)
                start = time.monotonic()
                share(name, (stage, make)) if share else make()
                self.hardware.device.release_memory()
                seconds[stage] += time.monotonic() - start

        try:
            repairing(make_all, progress.warn)
        except (ComputationError, InputError) as error:
            return Refusal(error) if isinstance(error, InputError) else str(error)
        self.stages[name][goal].finish()
        if goal == "correlators" and not self._card.compute.keep_modes:
            self.claims.drop_modes(str(self.stages[name]["modes"].files()))
        if seconds or goal == "correlators":
            self.failures.clear(name)
        if seconds:
            # A stage that makes no files of its own does its work within the goal's.
            efforts[goal] = efforts.get(goal, 0) + sum(efforts[own] for own in efforts.keys() - {*seconds, goal})
            timings = {stage: (taken, efforts.get(stage, 0)) for stage, taken in seconds.items()}
            Timings(self.source.store.folder).record(self.configurations[name].result.name, timings)
            progress.say(f"{name}: " + ", ".join(f"{stage} {progress.duration(t)}" for stage, t in seconds.items()))
        return None
