"""The progress of a run's configurations, weighted by the time that each is expected to take."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from lapht import progress
from lapht.results.timings import Timings
from lapht.run.campaign import Campaign
from lapht.run.outlook import effort
from lapht.run.rates import known_rates


class Schedule:
    def __init__(self, campaign: Campaign, names: Sequence[str], goal: str) -> None:
        paces, rates = Timings(campaign.source.store.folder).paces(), known_rates(campaign.hardware.device)
        self._left = {name: campaign.efforts(name, goal) for name in names}
        self._is_reckoned = bool(paces or rates)
        if rates and any(self._left.values()):
            costs = campaign.costs(False)
            paces = {stage: effort(own, rates) / effort(own) for stage, own in costs.items() if effort(own)} | paces
        for own in self._left.values():
            own.update({stage: size * paces.get(stage, 1) for stage, size in own.items()})
        self._done = 0

    @contextmanager
    def shown(self, workers: int) -> Iterator[None]:
        total = sum(sum(own.values()) for own in self._left.values())
        busy = max(1, min(workers, sum(map(bool, self._left.values()))))
        with progress.timed_task(self._title, total, total / busy if self._is_reckoned else None) as self._advance:
            yield

    @property
    def _title(self) -> str:
        return f"configurations: {self._done}/{len(self._left)}"

    def begin(self, name: str, stage: str) -> None:
        """The stages before it are over."""
        left = self._left[name]
        over = list(left)[: list(left).index(stage)] if stage in left else []
        self._advance(sum(map(left.pop, over)), self._title)

    def finish(self, name: str) -> None:
        self._done += 1
        self._advance(sum(self._left[name].values()), self._title)
