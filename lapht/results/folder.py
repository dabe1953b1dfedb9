"""Reading a results folder through its manifest, without the card's file."""

import json
import os
import tomllib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from lapht.analysis.members import Member
from lapht.card.models import Card
from lapht.card.precision import PRECISIONS
from lapht.errors import InputError, suggest
from lapht.extents import Lattice
from lapht.formats.correlators.numbering import files_matching
from lapht.results.fields import doubts_about_fields, laplacian_inputs, stored_field
from lapht.results.manifest import NAME, ConfigurationRecord, Manifest
from lapht.results.origins import made_up_name
from lapht.results.pairing import Rows, is_named, pair
from lapht.results.store import ResultFile, Store

Done = dict[str, list[int]]


class MatrixSource(NamedTuple):
    file: str
    operators: tuple[int, ...] | None  # their positions, unless all are taken


class ResultsFolder:
    def __init__(self, folder: Path, manifest: Manifest | None = None, done: Done | None = None) -> None:
        """With `done`, channels have just those configurations. Otherwise one is either whole or refused."""
        self.store, self.manifest, self.done = Store(folder), manifest or Manifest.load(folder), done
        self.path, self.has = folder, self.store.has

    @cached_property
    def card(self) -> Card:
        try:
            return Card.model_validate(tomllib.loads(self.manifest.expanded or self.manifest.card))
        except ValueError:
            raise InputError(
                f"the card in {self.path / NAME} is damaged, or is of a later lapht. Run the card again"
            ) from None

    def as_fitted(self) -> "ResultsFolder":
        """With the configurations that its fits have used."""
        return self if self.done == self.manifest.done else ResultsFolder(self.path, self.manifest, self.manifest.done)

    def as_far_as_done(self) -> "ResultsFolder":
        done = {
            name: [position for position, own in enumerate(self._sources(name)) if own and self.has(own.file)]
            for name, record in self.manifest.channels.items()
            if not (record.imported or record.source)
        }
        return ResultsFolder(self.path, self.manifest, done)

    @cached_property
    def configurations(self) -> list[ConfigurationRecord]:
        """Without the excluded ones."""
        return [own for own in self.manifest.configurations if not is_named(own.member, self.card.analysis.exclude)]

    @cached_property
    def rows(self) -> dict[str, Rows]:
        """By channel."""
        for record in self.manifest.channels.values():  # an earlier lapht did not record it
            if record.imported and record.configurations is None and self.has(record.imported):
                record.configurations = json.loads(self.store.attributes(record.imported)["inputs"])["shape"][0]
        return pair(self.card, self.manifest.model_copy(update={"ensemble": self.ensemble}), self.done)

    @cached_property
    def ensemble(self) -> str | None:
        """The name that its fields have if the card gives none."""
        if self.manifest.ensemble or not self.manifest.configurations:
            return self.manifest.ensemble
        first = self.manifest.configurations[0]
        if first.path and self.has(first.gauge):
            return made_up_name(stored_field(self.store, first.gauge).fingerprint)
        return made_up_name(first.gauge)

    @cached_property
    def precision(self) -> str | None:
        """Of the modes and quark lines. Where neither the card nor the manifest says it, the modes' name tells."""
        smearing, entries = self.card.smearing, [own for own in self.manifest.configurations if own.modes]
        if self.card.compute.precision or not smearing:
            return self.card.compute.precision
        if not any(self.has(name) for own in entries for name in [own.modes, *own.quarks, *own.correlators.values()]):
            return None
        if self.manifest.precision or not self.has(entries[0].gauge):
            return self.manifest.precision
        inputs = laplacian_inputs(stored_field(self.store, entries[0].gauge), smearing.stout, "single")
        in_single = ResultFile("modes", inputs | {"eigenvectors": self.manifest.eigenvectors})
        return "single" if in_single.name == entries[0].modes else "mixed"

    @property
    def tolerance(self) -> float:
        return self.card.compute.tolerance or PRECISIONS[self.manifest.precision or self.precision or "mixed"].tolerance

    @property
    def inputs(self) -> set[Path]:
        """The manifest, the card, and the files that the card names."""
        card_path = self.manifest.card_path
        names = [name for own in self.card.channels.values() for name in (own.file, own.vevs) if name]
        names += [file for name in list(names) for file in files_matching(card_path.parent, name) or ()]
        names += [self.card.generate.start] if self.card.generate and self.card.generate.start else []
        names += filter(None, [self.card.analysis.weights, *(self.card.samples.file if self.card.samples else ())])
        files = [self.path / NAME, card_path, *(card_path.parent / os.path.expanduser(name) for name in names)]
        files += [entry.path for entry in self.manifest.configurations if entry.path]
        return {file.resolve() for file in files}

    def whole(self, what: str, names: list[str | None]) -> list[str]:
        """The names, one for each configuration, if all are there: part of an ensemble is never passed off as all."""
        if not self.configurations:
            raise InputError(f"{self.path} has no {what}: its card has no [ensemble]")
        self.refuse_gaps(what, [entry.name for entry in self.configurations], names, "")
        return [name for name in names if name]

    def refuse_gaps(self, what: str, rows: Sequence[str], names: Sequence[str | None], remedy: str) -> None:
        if lacking := [row for row, name in zip(rows, names, strict=True) if not self.has(name)]:
            raise InputError(
                f"{self.path} lacks the {what} of {len(lacking)} of {len(names)} configurations, the first being "
                f"{lacking[0]}. `lapht status` shows what is missing, and `lapht run` makes it{remedy}"
            )

    def chosen(self, channel: str | None) -> str:
        """The channel of a command's --channel, which a folder with one channel does not need."""
        channels = list(self.manifest.channels)
        if channel is None and len(channels) != 1:
            raise InputError(f"name a channel with --channel; {self.path} has: {', '.join(channels) or '(none)'}")
        if channel is not None and channel not in channels:
            raise InputError(f"{self.path} has no channel '{channel}'; {suggest(channel, channels)}")
        return channels[0] if channel is None else channel

    def _sources(self, channel: str) -> list[MatrixSource | None]:
        """Of a measured channel, for every configuration."""
        record, found = self.manifest.channels[channel], list[MatrixSource | None]()
        name, select = record.source or channel, tuple(record.select) if record.select else None
        for entry in self.manifest.configurations:
            if (part := entry.parts.get(name)) and part.is_whole:
                found.append(MatrixSource(part.file, tuple(part.rows[i] or 0 for i in select or range(len(part.rows)))))
            else:
                found.append(MatrixSource(entry.correlators[name], select) if name in entry.correlators else None)
        return found

    def members(self, channel: str, paired: bool = True) -> tuple[Member, ...]:
        """Those that it is analysed on, or else all that it has."""
        return self.rows[channel].resampling.members if paired else self.rows[channel].own

    def sources(self, channel: str, paired: bool = True) -> list[MatrixSource | None]:
        """One for each of its `members`, or one for all if it is imported."""
        if (record := self.manifest.channels[channel]).imported:
            return [MatrixSource(record.imported, tuple(record.select) if record.select else None)]
        sources = self._sources(channel)
        return [sources[position] for position in self.rows[channel].positions(self.members(channel, paired))]

    def is_complete(self, channel: str) -> bool:
        """Whether it can be analysed."""
        return not self.rows[channel].is_behind and all(own and self.has(own.file) for own in self.sources(channel))

    def names_of_rows(self, channel: str, paired: bool = True) -> list[str]:
        members = self.members(channel, paired)
        if self.manifest.channels[channel].imported:
            return [f"configuration {own}" for own in members]
        return [self.manifest.configurations[position].name for position in self.rows[channel].positions(members)]

    def plaquette(self, entry: ConfigurationRecord) -> float | None:
        if entry.plaquette is None and self.has(entry.gauge):
            return stored_field(self.store, entry.gauge).plaquette
        return entry.plaquette

    @cached_property
    def doubts_about_fields(self) -> list[str]:
        known = {own.name: value for own in self.configurations if (value := self.plaquette(own)) is not None}
        return doubts_about_fields(known, Lattice(*self.manifest.lattice)) if self.manifest.lattice else []
