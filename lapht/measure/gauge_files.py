"""An ensemble of the user's gauge files."""

from collections.abc import Callable, Sequence
from pathlib import Path

from lapht import progress
from lapht.analysis.members import Member
from lapht.card.fields import Ensemble
from lapht.card.load import CardFile
from lapht.device import Device
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.measure.configurations import Configuration, listed_files
from lapht.measure.gauge import FieldSource
from lapht.measure.verification import verify_gauge
from lapht.results.fields import FieldRecord, doubts_about_fields
from lapht.results.store import ResultFile, Store


class GaugeFiles(FieldSource):
    """An excluded file is never read, so it may be damaged."""

    def __init__(self, file: CardFile, section: Ensemble, store: Store, device: Callable[[], Device]) -> None:
        super().__init__(store, listed_files(file, section), file.card.analysis.exclude)
        self._file, self._device = file, device
        self._given = Lattice(*section.lattice) if section.lattice else None
        self.lattice = self.field((self.wanted or self.configurations)[0]).lattice

    def field(self, configuration: Configuration) -> FieldRecord:
        if configuration.path and not self.knows(configuration):
            self._fields[configuration.name] = self._verified(configuration.path)
        return super().field(configuration)

    def _verified(self, path: Path) -> FieldRecord:
        verified = verify_gauge(self._device(), path, self._given, "[ensemble] lattice says {}. Leave that out")
        file, identity, plaquette = verified.file, verified.identity, verified.measured.plaquette
        if any(extent % 2 for extent in file.lattice):
            raise InputError(f"gauge file {path}: it is {file.lattice}, and the even-odd solver needs even extents")
        return FieldRecord(file.lattice, identity.content, identity.fingerprint, plaquette, file.format)

    def verify(self, remember: bool) -> None:
        problems, first = [], f"{self.wanted[0].name} is {self.lattice}"
        with progress.task("verifying gauge files", len(self.wanted)) as advance:
            for own in self.wanted:
                try:
                    if (lattice := self.field(own).lattice) != self.lattice:
                        problems.append(f"gauge file {own.path}: it is {lattice}, but {first}. Take one out")
                    if remember and not self.store.has(own.result):
                        self.make([own])
                except InputError as error:
                    problems.append(str(error))
                advance(1)
        if problems:
            raise self._file.error(problems)
        for doubt in doubts_about_fields({own.name: self.field(own).plaquette for own in self.wanted}, self.lattice):
            progress.warn(doubt)

    def make(self, wanted: Sequence[Configuration]) -> None:
        for own in wanted:
            with self.store.write(own.result, self._device().info.name) as file:
                file.note(**vars(self.field(own)))


class AbsentFiles(FieldSource):
    """Stands for an ensemble that is on another machine, for a plan."""

    def __init__(self, lattice: Lattice, count: int, store: Store) -> None:
        results = [ResultFile("gauge", {"absent": number}) for number in range(count)]
        super().__init__(store, [Configuration(str(n), Member("", n), own) for n, own in enumerate(results)], ())
        self.lattice = lattice

    def verify(self, remember: bool) -> None:
        """There is nothing to read."""

    def make(self, wanted: Sequence[Configuration]) -> None:
        raise InputError("the ensemble's files are not on this machine")
