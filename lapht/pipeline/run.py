"""Running the stages of a card in order, each only where its result is missing."""

from collections.abc import Iterable

from lapht import progress
from lapht.atomic import remove_abandoned
from lapht.errors import ComputationError, InputError
from lapht.laph.modes import free_count
from lapht.pipeline import preflight
from lapht.pipeline.chain_stage import generate
from lapht.pipeline.channels import plan_channels
from lapht.pipeline.configuration import Outcome, measure, missing_steps
from lapht.pipeline.crew import Crew
from lapht.pipeline.estimate import Estimate, estimate
from lapht.pipeline.fits_stage import fit_results, make_fits
from lapht.pipeline.modes_stage import count_from_cutoff, count_result
from lapht.pipeline.placement import Shard
from lapht.pipeline.stored import ResultsFolder
from lapht.pipeline.study import Study
from lapht.pipeline.work import Work, work_of
from lapht.results.failures import Failures
from lapht.results.manifest import STAGES, ConfigurationRecord, Manifest
from lapht.wick.plan import MatrixPlan

_CHAIN = "the chain"


def stages_of(study: Study) -> list[str]:
    card, measured = study.card, bool(study.channels)
    wanted = (card.ensemble, card.smearing, measured, measured, measured, card.fits, card.channels or card.generate)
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

    def __init__(self, study: Study, goal: str | None, shard: Shard | None = None) -> None:
        self._shard = shard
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
        self._failures = Failures(study.store.folder, study.file.text)
        self._crew: Crew | None = None

    def reaches(self, stage: str) -> bool:
        return stage in self.stages and STAGES.index(stage) <= STAGES.index(self.goal)

    def _plan(self, eigenvectors: int) -> None:
        if self.study.lattice and eigenvectors != self.eigenvectors:
            self.plans = plan_channels(self.study.file, self.study.channels, self.study.lattice, eigenvectors)
            self.eigenvectors = eigenvectors

    def execute(self) -> Manifest:
        """Failed configurations and fits do not stop the others; they are in the manifest's `failures`."""
        study, card, self.failed = self.study, self.study.card, []
        if study.cluster and self.reaches("modes"):
            self._crew = Crew(study, study.cluster)
        if card.smearing or not all(map(study.knows, study.members)):
            self.prepare()
        self._open_folder()
        study.verify_files(remember=True)
        for channel in study.imported.values():
            channel.keep_in(study.store)
        if card.generate and not all(map(study.knows, study.members)):
            self._generate()
        if self.reaches("modes") and card.smearing and card.smearing.cutoff:
            count_from_cutoff(work_of(study, 0, {})[0], card.smearing.cutoff)
        saved = self._save()
        if self.reaches("modes"):
            self._measure_all()
        stored = ResultsFolder(study.store.folder, saved)
        if self._shard and self.reaches("correlators") and not all(map(stored.is_complete, self.plans)):
            self.goal = "correlators"
            progress.say(
                "other configurations are still missing; the shard that ends last, or `lapht run`, does the rest"
            )
        if self.reaches("fits"):
            self.failed += make_fits(stored)
        saved.failures = self._failures.all()
        return saved

    def _generate(self) -> None:
        self._save()
        self._failures.clear(_CHAIN)
        try:
            generate(self.study)
        except ComputationError as error:
            self._failures.record(_CHAIN, str(error))
            raise

    def _cost(self, here: bool) -> Estimate:
        assert self.study.lattice
        return estimate(self.study, self.study.room(here), self.study.lattice, self.eigenvectors, self.plans)

    def prepare(self) -> None:
        """Workers that are elsewhere see to their own stages."""
        elsewhere = self.study.cluster and self.study.cluster.is_remote
        if self.study.lattice:
            preflight.prepare(
                self.study,
                self._cost(True),
                lambda: [own for own in self._unfinished_stages() if own == "gauge" or not elsewhere],
            )

    def _unfinished_stages(self) -> list[str]:
        study, eigenvectors = self.study, known_eigenvectors(self.study)
        stages = set(STAGES)
        if eigenvectors and all(map(study.knows, study.members)):
            stages = {
                stage
                for work in work_of(study, eigenvectors, self.plans)
                for stage, _ in missing_steps(work, self.goal)
            }
        return [stage for stage in STAGES if stage in stages and self.reaches(stage)]

    def _open_folder(self) -> None:
        folder = self.study.store.folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot use {folder} for results: {error.strerror}. Name a folder with --output"
            ) from None
        Manifest.refuse_later_format(folder)
        remove_abandoned(folder)

    def find_work(self) -> int | None:
        """Returns Nv, without which there is none."""
        if eigenvectors := known_eigenvectors(self.study):
            self._plan(eigenvectors)
            self.work = work_of(self.study, eigenvectors, self.plans)
        return eigenvectors

    def _save(self) -> Manifest:
        study, eigenvectors = self.study, self.find_work()
        entries = {
            own.name: ConfigurationRecord(name=own.name, gauge=own.result.name, path=own.path) for own in study.members
        }
        entries |= {work.member.name: work.entry() for work in self.work}
        saved = Manifest(
            card_path=study.file.path.resolve(),
            card=study.file.text,
            stages=self.stages,
            lattice=study.lattice,
            eigenvectors=eigenvectors,
            antiperiodic=study.card.action.antiperiodic,
            configurations=list(entries.values()),
            channels=study.entries,
        )
        results = fit_results(ResultsFolder(study.store.folder, saved))
        saved.fits = {fit.name: results[fit.name].name if fit.name in results else None for fit in study.card.fits}
        saved.save(study.store.folder)
        return saved

    def _measure_all(self) -> None:
        own = [work for position, work in enumerate(self.work) if not self._shard or self._shard.holds(position)]
        outcomes: Iterable[tuple[Work, Outcome]] = ((work, measure(work, self.goal)) for work in own)
        if self._crew:
            outcomes = self._crew.measure(own, self.goal, max(self._cost(False).memory.values()))
        with progress.task("configurations", len(own)) as advance:
            for work, outcome in outcomes:
                self._note(work.member.name, outcome)
                advance(1)
        remove_abandoned(self.study.store.folder)  # what lost workers left

    def _note(self, name: str, outcome: Outcome) -> None:
        if outcome.failure:
            self.failed.append(name)
            progress.say(f"{name} failed: {outcome.failure}")
            self._failures.record(name, outcome.failure)
            return
        if outcome.seconds or self.reaches("correlators"):
            self._failures.clear(name)
        if outcome.seconds:
            progress.say(
                f"{name}: " + ", ".join(f"{stage} {progress.duration(t)}" for stage, t in outcome.seconds.items())
            )
