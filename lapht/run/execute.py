"""Running the stages of a card in order, each only where its result is missing."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lapht import progress
from lapht.atomic import remove_abandoned
from lapht.card.load import CardFile
from lapht.cluster.mpi import world
from lapht.cluster.placement import Placement
from lapht.errors import ComputationError, InputError, Refusal, suggest
from lapht.ranks import ALONE
from lapht.results.failures import Failures
from lapht.results.folder import ResultsFolder
from lapht.results.manifest import Manifest
from lapht.results.store import Store
from lapht.run.checks import check_card
from lapht.run.earlier import Purpose
from lapht.run.stages import STAGES, StageEntry
from lapht.spectrum.fits import fit_results
from lapht.spectrum.scattering_fits import scattering_results

if TYPE_CHECKING:
    from lapht.run.campaign import Campaign
    from lapht.run.workers import Order

_CHAIN = "the chain"


def _last_stage(goal: str | None) -> StageEntry | None:
    """The goal is a stage's name or its command."""
    last = next((entry for entry in STAGES if goal in (entry.name, entry.command)), None)
    if goal and not last:
        raise InputError(f"there is no stage '{goal}'; {suggest(goal, [entry.command for entry in STAGES])}")
    return last


def _stages_up_to(file: CardFile, last: StageEntry | None) -> list[StageEntry]:
    if last and not last.is_wanted(file.card):
        raise file.error([f"there is no {last.needs} to do that for"])
    return [entry for entry in STAGES[: STAGES.index(last) + 1 if last else None] if entry.is_wanted(file.card)]


class Run:
    """One command on one results folder. A stage makes whatever it needs of the stages before it."""

    def __init__(
        self, file: CardFile, folder: Path, goal: str | None, placement: Placement, is_partial: bool = False
    ) -> None:
        last = _last_stage(goal)
        if is_partial and last and last.measures:
            raise InputError(f"--partial measures nothing, so it does not go with `{last.command}`")
        purpose = Purpose.RUN if last is None else Purpose.MEASURE if last.measures else Purpose.ANALYSE
        self._store, self._placement, self._is_partial = Store(folder), placement, is_partial
        self._checked = checked = check_card(
            file, self._store, placement.own_device, Purpose.PARTIAL if is_partial else purpose
        )
        self._file, self._failures = checked.file, Failures(folder, file.text)
        self._stages = _stages_up_to(checked.file, last)
        self._goal = next((entry.name for entry in reversed(self._stages) if entry.measures), "gauge")
        self._campaign: Campaign | None = None
        self._failed: list[str] = []
        if checked.ensemble:
            from lapht.run import campaign, workers

            (source, hardware), sharers = checked.ensemble, 1
            if placement.cluster and self._goal != "gauge" and not is_partial:
                count = len(source.wanted)
                self._devices, sharers = workers.share_devices(placement.cluster, hardware, placement.device, count)
            if placement.mpi:
                from lapht.run.ranks import device_share

                sharers = device_share(world(), hardware.device.info, placement.device)[1]
            self._campaign = campaign.Campaign(checked, sharers, world() if placement.mpi else ALONE)

    def execute(self, show: Callable[[str], None]) -> list[str]:
        """Failed configurations and fits do not stop the others. Returns their names."""
        campaign, cluster = None if self._is_partial else self._campaign, self._placement.cluster
        if campaign:  # workers that are elsewhere see to their own stages
            campaign.prepare("gauge" if cluster and cluster.is_remote else self._goal)
        else:
            self._require_correlators(self._folder())
        self._open_folder()
        for channel in self._checked.imported.values():
            channel.keep_in(self._store)
        if self._checked.sampled:
            self._checked.sampled.keep_in(self._store)
        if campaign:
            self._make_fields(campaign)
        folder = self._save()
        if campaign and self._goal != "gauge":
            with campaign.claims.working_on(folder):
                self._measure(campaign)
        is_whole = all(map(folder.is_complete, self._checked.measured))
        if self._placement.shard and self._goal == "correlators" and not is_whole:
            progress.say("configurations are still missing; the shard that ends last, or `lapht run`, does the rest")
            return self._failed
        if campaign and self._goal == "correlators":
            folder = self._save()  # a look at the partial results may have replaced it meanwhile
        for entry in self._stages:
            if not entry.measures:
                folder.manifest.failures = self._failures.all()
                self._failed += entry.load()(folder, show)
        if self._failed and not is_whole and not self._stages[-1].measures:
            progress.say(
                "--partial fits the configurations that are done, and `exclude` in [analysis] drops one for good"
            )
        return self._failed

    def _require_correlators(self, folder: ResultsFolder) -> None:
        """Of a run that measures nothing."""
        ready = [name for name in self._checked.measured if folder.is_complete(name)]
        if self._is_partial and self._checked.measured and not ready:
            raise InputError(f"{folder.path} has no correlators of this card yet, and --partial measures none")
        for name in [] if self._is_partial else [name for name in self._checked.measured if name not in ready]:
            rows = folder.as_far_as_done().rows[name]
            raise InputError(
                f"{folder.path} has channel {name} on {len(rows.own)} of {len(rows.wanted)} configurations, and no "
                "gauge fields to measure the rest on. --partial uses what is there. A new operator, or a change of "
                "[action], [dilution] or `tolerance`, needs `lapht run` where the fields are"
            )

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
        from lapht.run.ranks import share_fields

        with driver_errors():
            campaign.source.verify(remember=True)
            if missing := campaign.source.missing():
                self._save()  # so that the chain can be watched
                self._failures.clear(_CHAIN)
                is_split = campaign.ranks.count > 1
                if is_split and not campaign.source.is_shared:
                    progress.say("RHMC runs on the first rank alone, while the others wait")
                try:
                    if is_split and campaign.source.is_shared:
                        share_fields(campaign, self._order(campaign), [own.name for own in missing])
                    else:
                        campaign.source.make(missing)
                except ComputationError as error:
                    self._failures.record(_CHAIN, str(error))
                    raise
            campaign.update(use_cutoff=self._goal != "gauge")

    def _order(self, campaign: "Campaign") -> "Order":
        from lapht.run.workers import Order

        return Order.of(campaign, self._file, self._goal, (self._placement.device,))

    def _folder(self) -> ResultsFolder:
        manifest = self._campaign.manifest() if self._campaign else self._checked.manifest
        folder = ResultsFolder(self._store.folder, manifest)
        return folder.as_far_as_done() if self._is_partial else folder

    def _save(self) -> ResultsFolder:
        folder = self._folder()
        manifest, results = folder.manifest, fit_results(folder)
        manifest.fits = {fit.name: results[fit.name].name if fit.name in results else None for fit in folder.card.fits}
        manifest.scattering = {name: own.name if own else None for name, own in scattering_results(folder).items()}
        manifest.done = folder.done
        manifest.save(folder.path)
        return folder

    def _measure(self, campaign: "Campaign") -> None:
        from lapht.run.ranks import share_task
        from lapht.run.schedule import Schedule
        from lapht.run.workers import measure_on_workers

        cluster, shard = self._placement.cluster, self._placement.shard
        wanted = {own.name for own in campaign.source.wanted}
        names = [
            name for n, name in enumerate(campaign.configurations) if name in wanted and (not shard or shard.holds(n))
        ]
        campaign.examine(names, self._goal)
        schedule = Schedule(campaign, names, self._goal)
        share = partial(share_task, campaign, self._order(campaign)) if self._placement.mpi else None
        outcomes = ((name, campaign.measure(name, self._goal, partial(schedule.begin, name), share)) for name in names)
        if cluster:
            outcomes = measure_on_workers(campaign, self._file, names, self._goal, cluster, self._devices)
        with schedule.shown(cluster.workers if cluster else 1), closing(outcomes):
            for name, failure in outcomes:
                if failure:
                    self._failed.append(Refusal(name) if isinstance(failure, Refusal) else name)
                    progress.say(f"{name} failed: {failure}")
                    self._failures.record(name, failure)
                schedule.finish(name)
        remove_abandoned(self._store.folder)  # what lost workers left
