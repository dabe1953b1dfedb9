"""The gauge stage: one configuration's field, from a file or from a Markov chain."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from types import MappingProxyType

from numpy.typing import NDArray

from lapht.card.fields import Action, Stout
from lapht.errors import ComputationError
from lapht.extents import Lattice
from lapht.lattice.dirac import HOPPING_FLOPS, CloverAction
from lapht.lattice.gauge import GaugeField
from lapht.measure.configurations import Configuration, identity_of
from lapht.measure.stage import Cost, Stage, Task
from lapht.ranks import Ranks
from lapht.results.fields import FieldRecord, field_slices, stored_field
from lapht.results.pairing import is_named
from lapht.results.store import Store
from lapht.wick.noises import Pool
from lapht.wick.plan import MatrixPlan


class FieldSource(ABC):
    """Where an ensemble's fields come from."""

    lattice: Lattice
    is_shared = False  # whether all ranks take part in making a field
    stored_fields = held_fields = 0.0  # how many fields' worth of disk and of memory making one takes
    hops = 500.0  # the time that it takes, in applications of the hopping term to one source
    eigenvectors: int | None = None  # and the lines by mass, if another code has made them
    pools: Mapping[str, Pool] = MappingProxyType({})

    def __init__(self, store: Store, configurations: list[Configuration], exclude: Sequence[int | str]) -> None:
        self.store, self.configurations, self._fields = store, configurations, dict[str, FieldRecord]()
        self.wanted = [own for own in configurations if not is_named(own.member, exclude)]

    def knows(self, configuration: Configuration) -> bool:
        return configuration.name in self._fields or self.store.has(configuration.result)

    def field(self, configuration: Configuration) -> FieldRecord:
        if configuration.name not in self._fields:
            self._fields[configuration.name] = stored_field(self.store, configuration.result.name)
        return self._fields[configuration.name]

    def missing(self) -> list[Configuration]:
        return [own for own in self.wanted if not self.store.has(own.result)]

    def doubts(self, plan: MatrixPlan) -> list[str]:
        """About a channel that is measured on it."""
        return []

    @abstractmethod
    def verify(self, remember: bool) -> None:
        """The card's files, before any is used. With `remember`, those that pass need not be read for this again."""

    @abstractmethod
    def make(self, wanted: Sequence[Configuration]) -> None:
        """Stores their results."""

    def make_together(self, wanted: Sequence[Configuration], ranks: Ranks) -> None:
        """All ranks call it, if `is_shared`."""
        self.make(wanted)


def clover_action(action: Action, quark: str) -> CloverAction:
    mass = action.masses[quark]
    return CloverAction(mass, action.xi_0, action.nu, action.clover_s, action.clover_t, action.antiperiodic)


@dataclass(frozen=True, eq=False)
class Gauge(Stage):
    source: FieldSource
    configuration: Configuration
    field: FieldRecord
    copy: int  # how many earlier configurations have the same fingerprint; each gets other noise

    @property
    def is_shared(self) -> bool:
        return self.source.is_shared

    def files(self) -> str:
        return self.configuration.result.name

    def tasks(self, channels: Sequence[str] | None = None) -> Iterator[Task]:
        if not self.space.store.has(self.files()):
            yield "gauge", partial(self.make)

    def make(self) -> None:
        self.source.make([self.configuration])

    def cost(self) -> Cost:
        size = 72 * self.space.lattice.volume * self.space.device.widest.itemsize
        work = {"hopping": HOPPING_FLOPS * self.space.lattice.volume * self.source.hops}
        held = len(self.space.slab.padded) / self.space.lattice.t if self.is_shared else 1
        return Cost(int(self.source.held_fields * held * size), int(self.source.stored_fields * size), work=work)

    def slices(self, times: Sequence[int]) -> Iterator[NDArray]:
        """Use them only once all have come: a changed file shows at their end."""
        own, is_whole = self.configuration, list(times) == list(range(self.space.lattice.t))
        yield from field_slices(self.space.store, self.files(), own.path, self.field, None if is_whole else times)
        if own.path and not is_whole and identity_of(own.path) != own.identity:
            raise ComputationError(f"gauge file {own.path} has changed since it was verified; run the card again")

    def smeared(self, stout: Stout, batches: Sequence[Sequence[int]]) -> Iterator[GaugeField]:
        """A field of each batch of slices in turn. Smearing joins no slices."""
        space, slices = self.space, self.slices([t for own in batches for t in own])
        for own in batches:
            lattice, links = space.lattice._replace(t=len(own)), islice(slices, len(own))
            yield GaugeField.from_slices(space.device, lattice, links, space.precision.outer).stout(
                stout.rho, stout.steps
            )
        next(slices, None)

    def links(self, stout: Stout, times: Sequence[int]) -> GaugeField:
        (field,) = self.smeared(stout, [times])
        return field
