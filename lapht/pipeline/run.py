"""Running the stages of a card in order, each only where its result is missing."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from lapht import progress
from lapht.bench.tune import tune
from lapht.device import driver_errors
from lapht.errors import ComputationError, InputError
from lapht.laph.matrix import MatrixPlan
from lapht.laph.modes import free_count
from lapht.lattice.geometry import Lattice
from lapht.lattice.tuning import Tuning
from lapht.pipeline import ensemble
from lapht.pipeline.channels import plan_channels
from lapht.pipeline.correlators_stage import make_correlators
from lapht.pipeline.estimate import estimate, too_large
from lapht.pipeline.fits_stage import fit_results, make_fits
from lapht.pipeline.hadrons_stage import make_hadrons
from lapht.pipeline.modes_stage import count_from_cutoff, count_result, make_modes
from lapht.pipeline.quarks_stage import make_quarks, missing_lines
from lapht.pipeline.room import room_for
from lapht.pipeline.stored import Stored
from lapht.pipeline.study import Study
from lapht.pipeline.work import Work, work_of
from lapht.store import manifest
from lapht.store.atomic import remove_abandoned
from lapht.store.manifest import STAGES, Manifest

_OPEN_FILES = 100  # each channel that is made at once holds one
_SITES_WORTH_TUNING = 2 * 10**8  # times solves: half an hour on two cores


def stages_of(study: Study) -> list[str]:
    card, measured = study.card, bool(study.channels)
    wanted = (card.ensemble, card.smearing, measured, measured, measured, card.fits, card.channels)
    return [stage for stage, there in zip(STAGES, wanted, strict=True) if there]


def known_eigenvectors(study: Study) -> int | None:
    """Nv, unless it is yet to be found from the cutoff."""
    smearing = study.card.smearing
    if smearing is None or smearing.cutoff is None:
        return smearing.eigenvectors if smearing else None
    if not study.knows(study.members[0]):
        return None
    first = work_of(study, 0, {})[0]
    return count_from_cutoff(first, smearing.cutoff) if study.store.has(count_result(first, smearing.cutoff)) else None


def guessed_eigenvectors(study: Study) -> int:
    smearing = study.card.smearing
    return known_eigenvectors(study) or (
        free_count(study.lattice, smearing.cutoff or 0) if smearing and study.lattice else 0
    )


class Run:
    """One command on one results folder. A stage makes whatever it needs of the stages before it."""

    def __init__(self, study: Study, goal: str | None) -> None:
        self.study, self.stages = study, stages_of(study)
        self.goal = goal or self.stages[-1]
        if self.goal not in self.stages:
            section = {"gauge": "[ensemble]", "modes": "[smearing]", "fits": "[[fits]]", "report": "channel"}
            raise study.file.error([f"there is no {section.get(self.goal, 'channel with operators')} to do that for"])
        self.work: list[Work] = []
        self.eigenvectors = 0
        self.plans: dict[str, MatrixPlan] = {}
        self._plan(guessed_eigenvectors(study))  # so that mistakes show before anything is generated
        self.failed: list[str] = []
        self._earlier_failures: dict[str, str] = {}

    def reaches(self, stage: str) -> bool:
        return stage in self.stages and STAGES.index(stage) <= STAGES.index(self.goal)

    def _plan(self, eigenvectors: int) -> None:
        if self.study.lattice and eigenvectors != self.eigenvectors:
            self.plans = plan_channels(self.study.file, self.study.channels, self.study.lattice, eigenvectors)
            self.eigenvectors = eigenvectors

    def execute(self) -> Manifest:
        """Failed configurations and fits do not stop the others; they are in the manifest's `failures`."""
        study, card = self.study, self.study.card
        if study.lattice and (card.smearing or not all(map(study.knows, study.members))):
            self._prepare_device(study.lattice)
        self._open_folder()
        study.verify_files(remember=True)
        for channel in study.imported.values():
            channel.keep_in(study.store)
        if card.ensemble and card.ensemble.generate and not all(map(study.knows, study.members)):
            device = study.device
            self._save()
            ensemble.generate(study.store, device, card.ensemble.generate, study.members)
        if self.reaches("modes") and card.smearing and card.smearing.cutoff:
            count_from_cutoff(work_of(study, 0, {})[0], card.smearing.cutoff)
        saved = self._save()
        if self.reaches("modes"):
            with progress.task("configurations", len(self.work)) as advance:
                for work in self.work:
                    self._measure(work, saved)
                    advance(1)
        if self.reaches("fits"):
            self.failed += make_fits(Stored(study.store.folder, saved))
        saved.save(study.store.folder)
        return saved

    def _prepare_device(self, lattice: Lattice) -> None:
        """Refuse what cannot fit, and tune the device if the job is long enough to repay that."""
        study = self.study
        room = room_for(study.device.info, study.card.compute.memory)
        cost = estimate(study, room, lattice, self.eigenvectors, self.plans)
        if too_large(cost, room, cost.memory) and (problems := too_large(cost, room, self._unfinished_stages())):
            raise study.file.error(problems)
        long = cost.solves * len(study.members) * lattice.volume > _SITES_WORTH_TUNING and room.aim > 2**31
        if long and not Tuning.cached(study.device) and "quarks" in self._unfinished_stages():
            tune(study.device)

    def _unfinished_stages(self) -> list[str]:
        study, eigenvectors = self.study, known_eigenvectors(self.study)
        stages = set(STAGES)
        if eigenvectors and all(map(study.knows, study.members)):
            stages = {stage for work in work_of(study, eigenvectors, self.plans) for stage, _ in self._missing(work)}
        return [stage for stage in STAGES if stage in stages and self.reaches(stage)]

    def _open_folder(self) -> None:
        folder = self.study.store.folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot use {folder} for results: {error.strerror}. Name a folder with --output"
            ) from None
        self._earlier_failures = Manifest.earlier_failures(folder, self.study.file.text)
        remove_abandoned(folder)

    def _save(self) -> Manifest:
        study = self.study
        eigenvectors = known_eigenvectors(study)
        entries = {
            member.name: manifest.Configuration(name=member.name, gauge=member.result.name, path=member.path)
            for member in study.members
        }
        if eigenvectors:
            self._plan(eigenvectors)
            self.work = work_of(study, eigenvectors, self.plans)
        for work in self.work:
            entry = entries[work.member.name]
            entry.modes = work.modes.name
            entry.quarks = list(dict.fromkeys(work.quarks(line).name for line in work.lines(work.plans)))
            entry.hadrons = {name: work.hadrons(name).name for name in work.plans}
            entry.correlators = {name: work.correlators(name).name for name in work.plans}
        saved = Manifest(
            card_path=study.file.path.resolve(),
            card=study.file.text,
            stages=self.stages,
            lattice=study.lattice,
            eigenvectors=eigenvectors,
            antiperiodic=study.card.action.antiperiodic,
            configurations=list(entries.values()),
            channels=study.entries,
            failures=self._earlier_failures,
        )
        results = fit_results(Stored(study.store.folder, saved))
        saved.fits = {fit.name: results[fit.name].name if fit.name in results else None for fit in study.card.fits}
        saved.save(study.store.folder)
        return saved

    def _measure(self, work: Work, saved: Manifest) -> None:
        name, took = work.member.name, dict[str, float]()
        try:
            with driver_errors():
                for stage, make in self._missing(work):
                    start = time.monotonic()
                    make()
                    self.study.device.release_memory()
                    took[stage] = took.get(stage, 0) + time.monotonic() - start
            if self.reaches("correlators") and not self.study.card.compute.keep_hadrons:
                for channel in work.plans:
                    (self.study.store.folder / work.hadrons(channel).name).unlink(missing_ok=True)
        except (ComputationError, InputError) as error:
            saved.failures[name] = str(error)
            self.failed.append(name)
            saved.save(self.study.store.folder)
            progress.say(f"{name} failed: {error}")
        else:
            if took or self.reaches("correlators"):
                saved.failures.pop(name, None)
            if took:
                progress.say(f"{name}: " + ", ".join(f"{stage} {progress.duration(t)}" for stage, t in took.items()))

    def _missing(self, work: Work) -> Iterator[tuple[str, Callable[[], None]]]:
        """Working back from the goal, so that deleting what is no longer needed costs nothing."""
        store = self.study.store
        channels = list(work.plans) if self.reaches("quarks") else []
        if self.reaches("correlators"):
            channels = [name for name in channels if not store.has(work.correlators(name))]
        lacking = [name for name in channels if self.goal == "quarks" or not store.has(work.hadrons(name))]
        if (lacking or not (self.reaches("quarks") and work.plans)) and not store.has(work.modes):
            yield "modes", partial(make_modes, work)
        if lacking and (lines := missing_lines(work, lacking)):
            yield "quarks", partial(make_quarks, work, lines)
        if self.reaches("hadrons"):
            for first in range(0, len(lacking), _OPEN_FILES):
                yield "hadrons", partial(make_hadrons, work, lacking[first : first + _OPEN_FILES])
        if self.reaches("correlators"):
            for name in channels:
                if not store.has(work.correlators(name)):
                    yield "correlators", partial(make_correlators, work, name)
