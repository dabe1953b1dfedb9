"""The measurement of a card's ensemble in one process: each configuration's stages, their cost, and running them."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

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
from lapht.measure.stage import Cost, Stage, Workspace
from lapht.results.fields import FieldRecord
from lapht.results.manifest import ConfigurationRecord
from lapht.run.checks import CheckedCard
from lapht.run.stages import STAGES, Plans

_SITES_WORTH_TUNING = 2 * 10**8  # times solves: half an hour on two cores
_TUNING_BYTES = 2**31


@dataclass
class Outcome:
    seconds: dict[str, float] = field(default_factory=dict)  # by stage
    failure: str | None = None


class Campaign:
    def __init__(self, checked: CheckedCard, sharers: int = 1) -> None:
        """`sharers` processes divide this machine's memory. Mistakes in the channels' plans show here."""
        assert checked.ensemble
        self._checked, self._card, self.sharers = checked, checked.file.card, sharers
        (self.source, self.hardware), self.plans = checked.ensemble, Plans(0, {})
        self.eigenvectors: int | None = None  # until the cutoff has given it
        self.stages: dict[str, dict[str, Stage]] = {}  # by configuration, as far as their results can be named
        self._spaces, self._configurations = (
            dict[bool, Workspace](),
            {own.name: own for own in self.source.configurations},
        )
        self.update()

    def update(self, use_cutoff: bool = False) -> None:
        """Takes in the fields that exist by now. With `use_cutoff`, Nv is found from that if it is not stored."""
        if not (smearing := self._card.smearing):
            return
        source, copies, gauges = self.source, Counter[str](), []
        for own in filter(source.knows, source.configurations):
            record = source.field(own)
            gauges.append(Gauge(self._space(), source, own, record, copies[record.fingerprint]))
            copies[record.fingerprint] += 1
        self.eigenvectors = smearing.eigenvectors
        if smearing.cutoff and source.knows(source.configurations[0]):
            self.eigenvectors = count_from_cutoff(gauges[0], smearing.stout, smearing.cutoff, use_cutoff)
        if self.eigenvectors == 0:
            problem = f"smearing.cutoff: no mode lies below {smearing.cutoff:g}. Raise it, or smear the links more"
            raise self._checked.file.error([problem])
        if (count := self.eigenvectors or free_count(source.lattice, smearing.cutoff or 0)) != self.plans.eigenvectors:
            self.plans = Plans(count, plan_channels(self._checked.file, self._checked.measured, source.lattice, count))
        self.stages = {own.configuration.name: self._following(own) for own in gauges if self.eigenvectors}

    def _space(self, planned: bool = False) -> Workspace:
        if planned not in self._spaces:
            hardware, budget = self.hardware, self.hardware.budget(self.sharers, planned)
            self._spaces[planned] = Workspace(
                self.source.store, hardware.device, hardware.precision, budget, self.source.lattice
            )
        return self._spaces[planned]

    def _following(self, gauge: Gauge) -> dict[str, Stage]:
        stages: dict[str, Stage] = {"gauge": gauge}
        for entry in STAGES:
            if entry.measure and entry.is_wanted(self._card):
                stages[entry.name] = entry.measure([*stages.values()][-1], self._card, self.plans)
        return stages

    def records(self) -> list[ConfigurationRecord]:
        return [self.record(own.name) for own in self.source.configurations]

    def record(self, name: str) -> ConfigurationRecord:
        own = self._configurations[name]
        files = {stage: made.files() for stage, made in self.stages.get(name, {}).items()}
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
        if (large := self.too_large(costs, False)) and (
            stages := [own for own in self._unfinished(goal) if own in large]
        ):
            raise self._checked.file.error(map(large.__getitem__, stages))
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

    def tasks(self, name: str, goal: str) -> Iterable[tuple[str, Callable[[], None]]]:
        """What the configuration lacks. Each is looked for only after the one before it is done."""
        stages = {stage: key for key, stage in self.stages[name].items()}
        return ((stages[task.stage], task.make) for task in self.stages[name][goal].tasks())

    def measure(self, name: str, goal: str) -> Outcome:
        """A result that turns out damaged, or that another run has removed, is made again."""
        outcome = Outcome()

        def make_all() -> None:
            with driver_errors():
                for stage, make in self.tasks(name, goal):
                    start = time.monotonic()
                    make()
                    self.hardware.device.release_memory()
                    outcome.seconds[stage] = outcome.seconds.get(stage, 0) + time.monotonic() - start
            self.stages[name][goal].finish()

        try:
            repairing(make_all, progress.warn)
        except (ComputationError, InputError) as error:
            outcome.failure = str(error)
        return outcome
