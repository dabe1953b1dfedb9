"""The measurement of a card's ensemble in one process: each configuration's stages, their cost, and running them."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace

from lapht import progress
from lapht.bench.tune import tune
from lapht.device import driver_errors
from lapht.errors import ComputationError, InputError, repairing
from lapht.laph.modes import free_count
from lapht.lattice.tuning import Tuning
from lapht.measure.channels import plan_channels
from lapht.measure.gauge import Gauge
from lapht.measure.hardware import RUNTIME_BYTES
from lapht.measure.modes import count_from_cutoff
from lapht.measure.stage import Cost, Stage, Task, Workspace
from lapht.results.failures import Failures
from lapht.results.fields import FieldRecord
from lapht.results.manifest import ConfigurationRecord
from lapht.run.checks import CheckedCard
from lapht.run.stages import STAGES
from lapht.wick.plan import MatrixPlan

_SITES_WORTH_TUNING = 2 * 10**8  # times solves: half an hour on two cores
_TUNING_BYTES = 2**31


class Campaign:
    def __init__(self, checked: CheckedCard, sharers: int = 1) -> None:
        """`sharers` processes divide this machine's memory. Mistakes in the channels' plans show here."""
        assert checked.ensemble
        (self.source, self.hardware), self.sharers = checked.ensemble, sharers
        self._checked, self._card, self.plans = checked, checked.file.card, dict[str, MatrixPlan]()
        self.failures = Failures(self.source.store.folder, checked.file.text)
        self.configurations = {own.name: own for own in self.source.configurations}
        self.eigenvectors, self.is_guessed, self.stages = 0, False, dict[str, dict[str, Stage]]()
        """`stages` has those of each configuration whose results can be named."""
        self.update()

    def update(self, use_cutoff: bool = False) -> None:
        """Takes in the fields that exist by now. With `use_cutoff`, Nv is found from that if it is not stored."""
        if not (smearing := self._card.smearing):
            return
        source, space, copies, gauges = self.source, self._space(), Counter[str](), []
        for own in filter(source.knows, source.configurations):
            gauges.append(Gauge(space, source, own, record := source.field(own), copies[record.fingerprint]))
            copies[record.fingerprint] += 1
        count = smearing.eigenvectors
        if smearing.cutoff and source.knows(source.configurations[0]):
            count = count_from_cutoff(gauges[0], smearing.stout, smearing.cutoff, use_cutoff)
        if count == 0:
            problem = f"smearing.cutoff: no mode lies below {smearing.cutoff:g}. Raise it, or smear the links more"
            raise self._checked.file.error([problem])
        self.is_guessed, count = count is None, count or free_count(source.lattice, smearing.cutoff or 0)
        if count != self.eigenvectors:
            self.plans = plan_channels(self._checked.file, self._checked.measured, source.lattice, count)
        self.eigenvectors = count
        self.stages = {own.configuration.name: self._following(own) for own in gauges if not self.is_guessed}

    def _space(self, planned: bool = False) -> Workspace:
        hardware, budget = self.hardware, self.hardware.budget(self.sharers, planned)
        return Workspace(self.source.store, hardware.device, hardware.precision, budget, self.source.lattice)

    def _following(self, gauge: Gauge) -> dict[str, Stage]:
        stages: dict[str, Stage] = {"gauge": gauge}
        shared = {**dict(self._card), "space": gauge.space, "plans": self.plans, "eigenvectors": self.eigenvectors}
        shared["parts"] = {}
        for entry in STAGES[1:]:
            if entry.measures and entry.is_wanted(self._card):
                kind, offered = entry.load(), shared | stages
                stages[entry.name] = kind(**{own.name: offered[own.name] for own in fields(kind)})
        return stages

    def record(self, name: str) -> ConfigurationRecord:
        own, files = self.configurations[name], {key: stage.files() for key, stage in self.stages.get(name, {}).items()}
        return ConfigurationRecord.model_validate({"name": name, "gauge": own.result.name, "path": own.path} | files)

    def costs(self, planned: bool) -> dict[str, Cost]:
        """By stage. `planned` ones are for the machine that the card is meant for."""
        any_field = FieldRecord(self.source.lattice, "", "", 0)
        stages = self._following(Gauge(self._space(planned), self.source, self.source.configurations[0], any_field, 0))
        found = {name: stage.cost() for name, stage in stages.items()}
        return {name: replace(own, memory=own.memory + RUNTIME_BYTES) for name, own in found.items() if own}

    def too_large(self, costs: Mapping[str, Cost], planned: bool) -> dict[str, str]:
        budget = self._space(planned).budget
        return {
            stage: f"the {stage} stage needs about {own.memory / 2**30:.3g} GiB of memory, but {budget.owner} has "
            f"{budget.limit / 2**30:.3g} GiB. Use a larger machine, a smaller lattice, fewer eigenvectors or a lower "
            "precision"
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
        solves = sum(own.facts.get("solves", 0) for own in costs.values()) * len(self.source.configurations)
        worth = solves * space.lattice.volume > _SITES_WORTH_TUNING and space.budget.aim > _TUNING_BYTES
        if worth and self.sharers == 1 and not Tuning.cached(space.device) and "quarks" in self._unfinished(goal):
            tune(space.device)

    def _unfinished(self, goal: str) -> list[str]:
        names = [entry.name for entry in STAGES]
        reached = names[: names.index(goal) + 1]
        if len(self.stages) < len(self.source.configurations):
            return reached
        found = {stage for name in self.stages for stage, _ in self.tasks(name, goal)}
        return [stage for stage in reached if stage in found]

    def tasks(self, name: str, goal: str) -> Iterator[Task]:
        """What the configuration lacks. Each is looked for only after the one before it is done."""
        return self.stages[name][goal].tasks()

    def measure(self, name: str, goal: str) -> str | None:
        """Returns why it failed, if it did. A result that turns out damaged or removed is made again."""
        seconds: defaultdict[str, float] = defaultdict(float)

        @driver_errors()
        def make_all() -> None:
            for stage, make in self.tasks(name, goal):
                start = time.monotonic()
                make()
                self.hardware.device.release_memory()
                seconds[stage] += time.monotonic() - start

        try:
            repairing(make_all, progress.warn)
        except (ComputationError, InputError) as error:
            return str(error)
        self.stages[name][goal].finish()
        if seconds or goal == "correlators":
            self.failures.clear(name)
        if seconds:
            progress.say(f"{name}: " + ", ".join(f"{stage} {progress.duration(t)}" for stage, t in seconds.items()))
        return None
