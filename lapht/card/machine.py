"""The card's sections for how and where it runs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lapht.card.values import Count, Name, Positive, Section


class Compute(Section):
    """`precision` chooses one row of this table. [Accuracy](accuracy.md) explains what the tolerance guarantees.

    | `precision` | solutions, eigensolver | iterations, stored modes, tensors | `tolerance` | modes' residual |
    |---|---|---|---|---|
    | `"double"` | double | double | 1e-10 | 1e-12 |
    | `"mixed"` | double | single | 1e-8 | 1e-8 |
    | `"single"` | single | single | 1e-5 | 1e-5 |
    """

    precision: Literal["mixed", "single", "double"] | None = None
    """The default is mixed, or single on a device without doubles."""
    tolerance: Annotated[float, Field(ge=1e-15, le=0.1)] | None = None
    """The relative residual that every solve must reach. The table has the defaults."""
    max_iterations: Count = 10000
    """The most iterations that a solve may spend on one method before it tries the next."""
    solver: Literal["auto", "krylov", "multigrid"] = "auto"
    """By default lapht [chooses](performance.md#the-solver) for each quark and configuration."""
    memory: Positive | None = None
    """The most memory to use, in GiB. To stay below it, lapht solves fewer sources at once and contracts in more
    passes. `lapht check` plans for a machine of this size."""
    device: str | None = None
    """A number or part of a name from `lapht devices`. The option `--device` overrides it."""
    keep_hadrons: bool = False
    """With `true`, the hadron tensors are stored, which takes far more disk space than anything else. Otherwise each
    slice's are made, used and dropped. If the card says `false` itself, stored ones are deleted once contracted."""
    keep_modes: bool = True
    """With `false`, a configuration's modes are deleted once its correlators are done. A new channel then has to
    compute them again, and on another kind of device its quark lines too."""


class Cluster(Section):
    """Configurations are shared out among Dask workers; see [Clusters](clusters.md)."""

    kind: Literal["local", "scheduler", "slurm", "pbs"] = "local"
    """Processes on this machine, the workers of a running Dask scheduler, or batch jobs."""
    workers: Annotated[int, Field(ge=1, le=10**4)] = 2
    """The number of processes or jobs. Each uses one device."""
    devices: Annotated[list[Name], Field(min_length=1)] | None = None
    """The devices that local workers take in turn. By default they take all the GPUs, or share the CPU."""
    scheduler: Name | None = None
    """The scheduler's address, as in `"tcp://node1:8786"`, or its scheduler file. With it, `kind` may be left out."""
    queue: Name | None = None
    """The partition or queue of the jobs."""
    account: Name | None = None
    """The account that the jobs are charged to."""
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")] = "12:00:00"
    """The time limit of each job. A job that reaches it is replaced."""
    cores: Annotated[int, Field(ge=1, le=10**4)] = 1
    """The cores of each job."""
    memory: Positive | None = None
    """Each job's memory, in GiB. The default is `memory` of [compute], or else a third more than lapht predicts."""
    directives: list[Name] = []
    """More options for each job, as in `["--gres=gpu:1"]`. They go into the script as you write them."""
    prologue: list[str] = []
    """Shell lines that each job runs first, as in `["module load cuda"]`."""
    interface: Name | None = None
    """The network on which jobs reach the process that you started, as in `"ib0"`."""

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
