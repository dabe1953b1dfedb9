"""Where a run's configurations are measured, from the card and the command line."""

import re
from dataclasses import dataclass

from lapht.card.machine import Cluster
from lapht.card.models import Card
from lapht.errors import InputError


@dataclass(frozen=True)
class Shard:
    """Shard N is shard 0, so a job array may count from either 0 or 1."""

    index: int
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"\s*([0-9]{1,6})\s*/\s*([0-9]{1,6})\s*", text)
        if not match or not 0 < int(match[2]) >= int(match[1]):
            raise InputError(f"--shard takes I/N, with I from 0 to N - 1 or from 1 to N; got '{text}'")
        return cls(int(match[1]), int(match[2]))

    def holds(self, position: int) -> bool:
        return position % self.count == self.index % self.count


@dataclass(frozen=True)
class Placement:
    cluster: Cluster | None
    shard: Shard | None
    device: str | None  # as --device or [compute] names it
    mpi: bool = False

    @classmethod
    def of(
        cls,
        card: Card,
        device: str | None,
        workers: int | None = None,
        scheduler: str | None = None,
        shard: str | None = None,
        mpi: bool = False,
    ) -> "Placement":
        if mpi and (workers or scheduler):
            raise InputError(
                "--mpi starts no workers. To share out configurations too, start several jobs with --shard"
            )
        cluster = None if mpi else _cluster_for(card.cluster, workers, scheduler, shard is not None)
        if cluster and device:
            cluster = cluster.model_copy(update={"devices": None})
        return cls(cluster, None if shard is None else Shard.parse(shard), device or card.compute.device, mpi)

    @property
    def own_device(self) -> str | None:
        """This process's: the wanted one may be on the workers' machines only."""
        if self.cluster and self.cluster.devices:
            return self.cluster.devices[0]
        return None if self.cluster and self.cluster.is_remote else self.device


def _cluster_for(section: Cluster | None, workers: int | None, scheduler: str | None, shard: bool) -> Cluster | None:
    """Options override the card. A shard is one job already, so it starts no others unless asked."""
    if scheduler and workers is not None:
        raise InputError("--scheduler uses the workers that it has; leave out --workers")
    if workers is not None and not 0 <= workers <= 10**4:
        raise InputError(f"--workers takes a number from 0 to {10**4}; got {workers}")
    if scheduler:
        return Cluster(kind="scheduler", scheduler=scheduler)
    if workers is None:
        return None if shard else section
    if workers == 0:
        return None
    if section is None or section.scheduler or (shard and section.kind != "local"):
        return Cluster(workers=workers)
    return section.model_copy(update={"workers": workers})
