"""An ensemble of the user's gauge files."""

from collections.abc import Callable, Sequence

from lapht import progress
from lapht.analysis.members import Member
from lapht.card.load import CardFile
from lapht.device import Device
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.measure.configurations import Configuration
from lapht.measure.gauge import FieldSource
from lapht.measure.verification import verify_gauge
from lapht.results.fields import FieldRecord, doubts_about_fields
from lapht.results.store import ResultFile, Store


class GaugeFiles(FieldSource):
    """An excluded file is never read, so it may be damaged."""

    def __init__(self, file: CardFile, listed: list[Configuration], store: Store, device: Callable[[], Device]) -> None:
        super().__init__(store, listed, file.card.analysis.exclude)
        self._file, self._device, section = file, device, file.card.ensemble
        self._given = Lattice(*section.lattice) if section and section.lattice else None
        self.lattice = self.field((self.wanted or self.configurations)[0]).lattice

    def field(self, configuration: Configuration) -> FieldRecord:
        if not self.knows(configuration):
            self._fields[configuration.name] = self._record(configuration)
        return super().field(configuration)

    def _origin(self, configuration: Configuration) -> str:
        return f"gauge file {configuration.path}"

    def _record(self, configuration: Configuration) -> FieldRecord:
        path = configuration.path
        assert path
        verified = verify_gauge(self._device(), path, self._given, "[ensemble] lattice says {}. Leave that out")
        file, identity, plaquette = verified.file, verified.identity, verified.measured.plaquette
        if any(extent % 2 for extent in file.lattice):
            raise InputError(f"gauge file {path}: it is {file.lattice}, and the even-odd solver needs even extents")
        return FieldRecord(file.lattice, identity.content, identity.fingerprint, plaquette, file.format)

    def verify(self, remember: bool) -> None:
        problems, first = [], f"{self.wanted[0].name} is {self.lattice}"
        with progress.task("verifying files", len(self.wanted)) as advance:
            for own in self.wanted:
                try:
                    if (lattice := self.field(own).lattice) != self.lattice:
                        problems.append(f"{self._origin(own)}: it is {lattice}, but {first}. Take one out")
                    if remember and not self.store.has(own.result):
                        self.make([own])
                except InputError as error:
                    problems.append(str(error))
                advance(1)
        if problems:
            raise self._file.error(problems)
        plaquettes = {own.name: value for own in self.wanted if (value := self.field(own).plaquette) is not None}
        for doubt in doubts_about_fields(plaquettes, self.lattice):
            progress.warn(doubt)

    def make(self, wanted: Sequence[Configuration]) -> None:
        for own in wanted:
            with self.store.write(own.result, self._device().info.name) as file:
                file.note(**self.field(own).attributes)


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
