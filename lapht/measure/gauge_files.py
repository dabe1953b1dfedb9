"""An ensemble of the user's gauge files."""

import glob
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from lapht import progress
from lapht.card.fields import Ensemble
from lapht.card.load import CardFile
from lapht.device import Device
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.measure.gauge import Configuration, FieldSource
from lapht.measure.verification import verify_gauge
from lapht.results.fields import FieldRecord, doubts_about_fields
from lapht.results.store import ResultFile, Store


def _natural_order(name: str) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,100})", name)]


def _files(file: CardFile, patterns: list[str]) -> list[Path]:
    paths: dict[Path, Path] = {}
    problems = []
    for pattern in patterns:
        found = [file.locate(pattern)]
        if not found[0].exists():
            # The card's own folder may have brackets in its name, so it is kept out of the pattern.
            matches = glob.glob(os.path.expanduser(pattern), root_dir=file.path.parent, recursive=True)
            found = [path for name in sorted(matches, key=_natural_order) if not (path := file.locate(name)).is_dir()]
        if not found:
            problems.append(f"ensemble.files: no file matches {file.locate(pattern)}. Paths are relative to the card")
        for path in found:
            if not path.is_file():
                problems.append(f'ensemble.files: {path} is not a file. For all files of a folder, write "folder/*"')
            elif path.resolve() in paths:
                problems.append(f"ensemble.files: {path} is named twice, which would make the errors too small")
            paths[path.resolve()] = path
    if problems:
        raise file.error(problems)
    return list(paths.values())


class GaugeFiles(FieldSource):
    def __init__(self, file: CardFile, section: Ensemble, store: Store, device: Callable[[], Device]) -> None:
        super().__init__(store, [])
        self._file, self._device, paths = file, device, _files(file, section.files or [])
        self._given = Lattice(*section.lattice) if section.lattice else None
        short = len({path.name for path in paths}) == len(paths)
        for path in paths:
            # Any change to the file changes one of these, and has it verified again.
            state = path.stat()
            identity = [str(path.resolve()), state.st_size, state.st_mtime_ns, state.st_ctime_ns, state.st_ino]
            result = ResultFile("gauge", {"file": identity, "lattice": section.lattice})
            self.configurations.append(Configuration(path.name if short else str(path), result, path.resolve()))
        self.lattice = self.field(self.configurations[0]).lattice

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
        problems, first = [], f"{self.configurations[0].name} is {self.lattice}"
        with progress.task("verifying gauge files", len(self.configurations)) as advance:
            for own in self.configurations:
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
        for doubt in doubts_about_fields({own.name: self.field(own) for own in self.configurations}):
            progress.warn(doubt)

    def make(self, wanted: Sequence[Configuration]) -> None:
        for own in wanted:
            with self.store.write(own.result, self._device().info.name) as file:
                file.note(**vars(self.field(own)))
