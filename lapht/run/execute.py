"""Running the stages of a card in order, each only where its result is missing."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from lapht import progress
from lapht.atomic import remove_abandoned
from lapht.card.load import CardFile
from lapht.cluster.placement import Placement
from lapht.errors import ComputationError, InputError, suggest
from lapht.results.failures import Failures
from lapht.results.folder import ResultsFolder
from lapht.results.manifest import Manifest
from lapht.results.store import Store
from lapht.run.checks import check_card
from lapht.run.stages import STAGES, StageEntry
from lapht.spectrum.fits import fit_results

if TYPE_CHECKING:
    from lapht.run.campaign import Campaign

_CHAIN = "the chain"


def _stages_up_to(file: CardFile, goal: str | None) -> list[StageEntry]:
    """The goal is a stage's name or its command."""
    last = next((entry for entry in STAGES if goal in (entry.name, entry.command)), None)
    if goal and not last:
        raise InputError(f"there is no stage '{goal}'; {suggest(goal, [entry.command for entry in STAGES])}")
    if last and not last.is_wanted(file.card):
        raise file.error([f"there is no {last.needs} to do that for"])
    return [entry for entry in STAGES[: STAGES.index(last) + 1 if last else None] if entry.is_wanted(file.card)]


class Run:
    """One command on one results folder. A stage makes whatever it needs of the stages before it."""

    def __init__(self, file: CardFile, folder: Path, goal: str | None, placement: Placement) -> None:
        self._file, self._store, self._placement = file, Store(folder), placement
        self._checked = checked = check_card(file, self._store, placement.own_device)
        self._stages, self._failures = _stages_up_to(file, goal), Failures(folder, file.text)
        self._goal = next((entry.name for entry in reversed(self._stages) if entry.measures), "gauge")
        self._campaign: Campaign | None = None
        self._failed: list[str] = []
        if checked.ensemble:
            from lapht.run import campaign, workers

            (source, hardware), sharers = checked.ensemble, 1
            if placement.cluster and self._goal != "gauge":
                count = len(source.configurations)
                self._devices, sharers = workers.share_devices(placement.cluster, hardware, placement.device, count)
            self._campaign = campaign.Campaign(checked, sharers)

    def execute(self, show: Callable[[str], None]) -> list[str]:
        """Failed configurations and fits do not stop the others. Returns their names."""
        campaign, cluster = self._campaign, self._placement.cluster
        if campaign:  # workers that are elsewhere see to their own stages
            campaign.prepare("gauge" if cluster and cluster.is_remote else self._goal)
        self._open_folder()
        for channel in self._checked.imported.values():
            channel.keep_in(self._store)
        if campaign:
            self._make_fields(campaign)
        folder = self._save()
        if campaign and self._goal != "gauge":
            self._measure(campaign)
        is_whole = all(map(folder.is_complete, self._checked.measured))
        if self._placement.shard and self._goal == "correlators" and not is_whole:
            progress.say("configurations are still missing; the shard that ends last, or `lapht run`, does the rest")
            return self._failed
        for entry in self._stages:
            if not entry.measures:
                folder.manifest.failures = self._failures.all()
                self._failed += entry.load()(folder, show)
        return self._failed

    def _open_folder(self) -> None:
        folder = self._store.folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {folder} for results: {error.strerror}. Name another with --output") from None
        Manifest.refuse_later_format(folder)
        remove_abandoned(folder)

    def _make_fields(self, campaign: "Campaign") -> None:
        """All of them first, since every other result is named after its field's links."""
        from lapht.device import driver_errors

        with driver_errors():
            campaign.source.verify(remember=True)
            if missing := campaign.source.missing():
                self._save()  # so that the chain can be watched
                self._failures.clear(_CHAIN)
                try:
                    campaign.source.make(missing)
                except ComputationError as error:
                    self._failures.record(_CHAIN, str(error))
                    raise
            campaign.update(use_cutoff=self._goal != "gauge")

    def _save(self) -> ResultsFolder:
        card, campaign = self._file.card, self._campaign
        manifest = Manifest(
            card_path=self._file.path.resolve(),
            card=self._file.text,
            stages=[entry.name for entry in STAGES if entry.is_wanted(card)],
            lattice=campaign.source.lattice if campaign else None,
            eigenvectors=(campaign.eigenvectors or None) if campaign and not campaign.is_guessed else None,
            antiperiodic=card.action.antiperiodic,
            configurations=list(map(campaign.record, campaign.configurations)) if campaign else [],
            channels=self._checked.records,
        )
        results = fit_results(folder := ResultsFolder(self._store.folder, manifest))
        manifest.fits = {fit.name: results[fit.name].name if fit.name in results else None for fit in card.fits}
        manifest.save(folder.path)
        return folder

    def _measure(self, campaign: "Campaign") -> None:
        from lapht.run.workers import measure_on_workers

        cluster, shard = self._placement.cluster, self._placement.shard
        names = [name for position, name in enumerate(campaign.stages) if not shard or shard.holds(position)]
        outcomes = ((name, campaign.measure(name, self._goal)) for name in names)
        if cluster:
            outcomes = measure_on_workers(campaign, self._file, names, self._goal, cluster, self._devices)
        with progress.task("configurations", len(names)) as advance, closing(outcomes):
            for name, failure in outcomes:
                if failure:
                    self._failed.append(name)
                    progress.say(f"{name} failed: {failure}")
                    self._failures.record(name, failure)
                advance(1)
        remove_abandoned(self._store.folder)  # what lost workers left
