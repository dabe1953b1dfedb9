"""What every stage of a configuration's measurement is given, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from lapht.card.precision import Precision
from lapht.device import Device
from lapht.extents import Lattice
from lapht.lattice.slab import Slab
from lapht.measure.hardware import MemoryBudget
from lapht.ranks import ALONE, Ranks
from lapht.results.store import ResultFile, Store
from lapht.results.writer import Writer

Task = tuple[str, Callable[[], None]]
"""A stage's name, and its `make` with the arguments for some of its results."""


@dataclass(frozen=True)
class Workspace:
    """Where a stage computes, and where it keeps its results."""

    store: Store
    device: Device
    precision: Precision
    budget: MemoryBudget
    lattice: Lattice
    ranks: Ranks = ALONE

    @property
    def slab(self) -> Slab:
        return Slab(self.lattice, self.ranks)

    def write(self, result: ResultFile) -> AbstractContextManager[Writer]:
        return self.store.write(result, self.device.info.name)


@dataclass(frozen=True)
class Cost:
    """Of one configuration. Memory and disk are in bytes, and the memory is that of one rank."""

    memory: int
    disk: int
    kept: bool = True  # whether its files outlast the configuration's turn
    facts: Mapping[str, Any] = field(default_factory=dict)  # for `lapht check`
    work: Mapping[str, float] = field(default_factory=dict)
    """What its time is estimated from: the flops of "hopping", "laplacian" and "product", each as if done at that
    kernel's best rate, and the number of "launches" from the host."""


@dataclass(frozen=True, eq=False)
class Stage(ABC):
    space: Workspace
    make: ClassVar[Callable[..., None]]

    @property
    def is_shared(self) -> bool:
        """Whether all ranks call `make`, and not the leader alone."""
        return True

    @abstractmethod
    def files(self) -> str | list[str] | dict[str, str]:
        """The names of its results, for the manifest. Each is a hash of exactly what the result depends on."""

    @abstractmethod
    def tasks(self, channels: Sequence[str] | None = None) -> Iterator[Task]:
        """What is missing for those channels, or for all, after what that needs of the stage before.

        Working back from the goal means that deleting what is no longer needed costs nothing.
        """

    @abstractmethod
    def cost(self) -> Cost | None: ...

    def examine(self, closely: bool) -> None:  # noqa: B027
        """Refuses the user's files that it lacks or cannot use, before any work. `closely` is for one configuration."""

    def finish(self) -> None:  # noqa: B027
        """Called once nothing is missing."""
