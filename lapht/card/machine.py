"""The card's sections for how and where it runs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lapht.card.values import Count, Name, Positive, Section


class Compute(Section):
    """The tolerance is relative to the whole source. Where a quark has decayed by a factor near it, as a heavy one can
    on a long lattice, the correlator is not accurate: lower the tolerance.

    | `precision` | residuals, eigenvectors | iterations, stored modes, tensors | `tolerance` | modes' residual |
    |---|---|---|---|---|
    | `"double"` | double | double | 1e-10 | 1e-12 |
    | `"mixed"` | double | single | 1e-8 | 1e-8 |
    | `"single"` | single | single | 1e-5 | 1e-5 |
    """

    precision: Literal["mixed", "single", "double"] | None = None
    """by default mixed, or single on a device without doubles"""
    tolerance: Annotated[float, Field(ge=1e-15, le=0.1)] | None = None
    """the true relative residual of every solve; by default as in the table"""
    max_iterations: Count = 10000
    """of each method that a solve goes through"""
    solver: Literal["auto", "krylov", "multigrid"] = "auto"
    """[chosen for each quark and configuration](performance.md#the-solver), unless one is named"""
    memory: Positive | None = None
    """GiB that [batches are cut down to](performance.md#memory). `lapht check` takes it for the target machine"""
    device: str | None = None
    """a number or part of a name from `lapht devices`. `--device` overrides it, and it overrides `PYOPENCL_CTX`"""
    keep_hadrons: bool = True
    """false deletes hadron tensors once they are contracted; they are most of the disk space"""


class Cluster(Section):
    """Configurations are shared out among Dask workers; see [Clusters](clusters.md)."""

    kind: Literal["local", "scheduler", "slurm", "pbs"] = "local"
    """processes on this machine, a running scheduler's workers, or batch jobs. `scheduler` alone chooses the second"""
    workers: Annotated[int, Field(ge=1, le=10**4)] = 2
    """processes or jobs, each with one device"""
    devices: Annotated[list[Name], Field(min_length=1)] | None = None
    """local workers take them in turn; by default all the GPUs, or else equal shares of the CPU"""
    scheduler: Name | None = None
    """its address, as in `"tcp://node1:8786"`, or its scheduler file"""
    queue: Name | None = None
    """the jobs' partition or queue"""
    account: Name | None = None
    """what they are charged to"""
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")] = "12:00:00"
    """of each job. One that ends is replaced"""
    cores: Annotated[int, Field(ge=1, le=10**4)] = 1
    """of each job"""
    memory: Positive | None = None
    """GiB of each job; by default [compute] `memory`, or else a third more than `lapht check` predicts"""
    directives: list[Name] = []
    """more options for each job, as in `["--gres=gpu:1"]`"""
    prologue: list[str] = []
    """shell lines that each job runs first, as in `["module load cuda"]`"""
    interface: Name | None = None
    """the network on which jobs reach this process, as in `"ib0"`"""

    @property
    def is_remote(self) -> bool:
        return self.kind != "local" or self.scheduler is not None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        jobs = {"workers", "queue", "account", "walltime", "cores", "memory", "directives", "prologue", "interface"}
        kind = "scheduler" if self.scheduler and "kind" not in self.model_fields_set else self.kind
        allowed = {"local": {"workers", "devices"}, "scheduler": {"scheduler"}}.get(kind, jobs)
        if misplaced := sorted(self.model_fields_set - allowed - {"kind"}):
            raise ValueError(f'`{misplaced[0]}` does not go with `kind = "{kind}"`')
        if kind == "scheduler" and not self.scheduler:
            raise ValueError("give the address in `scheduler`")
        return self
