"""Reading a results folder through its manifest, without the card's file."""

import os
import tomllib
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.correlators import Correlators, with_backward
from lapht.card.models import Card
from lapht.errors import InputError, suggest
from lapht.laph.matrix import BACKWARD, RAW, SINK_VEV, SOURCE_VEV
from lapht.store.manifest import NAME, Manifest
from lapht.store.results import Store


class Stored:
    def __init__(self, folder: Path, manifest: Manifest | None = None) -> None:
        self.store, self.manifest = Store(folder), manifest or Manifest.load(folder)

    @cached_property
    def card(self) -> Card:
        try:
            return Card.model_validate(tomllib.loads(self.manifest.card))
        except ValueError:
            raise InputError(
                f"the card in {self.store.folder / NAME} is damaged, or is of a later lapht. Run the card again"
            ) from None

    def has(self, name: str | None) -> bool:
        return name is not None and (self.store.folder / name).is_file()

    @property
    def inputs(self) -> set[Path]:
        """The manifest, the card, and the files that the card names."""
        card_path = self.manifest.card_path
        names = [name for own in self.card.channels.values() for name in (own.file, own.vevs) if name]
        names += [self.card.generate.start] if self.card.generate and self.card.generate.start else []
        files = [self.store.folder / NAME, card_path, *(card_path.parent / os.path.expanduser(name) for name in names)]
        files += [entry.path for entry in self.manifest.configurations if entry.path]
        return {file.resolve() for file in files}

    def whole(self, what: str, names: list[str | None]) -> list[str]:
        """The names, one for each configuration, if all are there: part of an ensemble is never passed off as all."""
        folder, configurations = self.store.folder, self.manifest.configurations
        if not configurations:
            raise InputError(f"{folder} has no {what}: its card has no [ensemble]")
        if lacking := [entry.name for entry, name in zip(configurations, names, strict=True) if not self.has(name)]:
            raise InputError(
                f"{folder} lacks the {what} of {len(lacking)} of {len(names)} configurations, the first being "
                f"{lacking[0]}. `lapht status` shows what is missing, and `lapht run` makes it"
            )
        return [name for name in names if name]

    def correlator_files(self, channel: str) -> list[str | None]:
        if channel not in self.manifest.channels:
            raise InputError(
                f"{self.store.folder} has no channel '{channel}'; {suggest(channel, self.manifest.channels)}"
            )
        if imported := self.manifest.channels[channel].imported:
            return [imported]
        return [entry.correlators.get(channel) for entry in self.manifest.configurations]

    def chosen(self, channel: str | None) -> str:
        """The channel of a command's --channel, which a folder with one channel does not need."""
        channels = list(self.manifest.channels)
        if channel is None and len(channels) != 1:
            raise InputError(
                f"name a channel with --channel; {self.store.folder} has: {', '.join(channels) or '(none)'}"
            )
        return channels[0] if channel is None else channel

    def is_complete(self, channel: str) -> bool:
        return all(map(self.has, self.correlator_files(channel)))

    def _datasets(self, channel: str) -> dict[str, NDArray]:
        """Each with the configuration as its first axis."""
        names = self.correlator_files(channel)
        if imported := self.manifest.channels[channel].imported:
            with self.store.read(imported) as reader:
                return {name: reader.array(name) for name in (RAW, SINK_VEV, SOURCE_VEV) if name in reader}
        found: dict[str, list[NDArray]] = {}
        for name in self.whole(f"correlators of channel {channel}", names):
            with self.store.read(name) as reader:
                for dataset in filter(reader.__contains__, (RAW, BACKWARD, SINK_VEV, SOURCE_VEV)):
                    found.setdefault(dataset, []).append(reader.array(dataset))
        return {dataset: np.array(values) for dataset, values in found.items()}

    def raw(self, channel: str) -> NDArray:
        return self._datasets(channel)[RAW].astype(complex, copy=False)

    def correlators(self, channel: str) -> Correlators:
        found, entry = self._datasets(channel), self.manifest.channels[channel]
        values = found[RAW]
        if BACKWARD in found:
            values = with_backward(values, found[BACKWARD], self.manifest.antiperiodic)
        signs = np.array(entry.time_reversal)
        vevs = (found[SINK_VEV], found[SOURCE_VEV]) if SINK_VEV in found else None
        return Correlators(values, entry.time_extent, signs, vevs)
