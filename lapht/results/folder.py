"""Reading a results folder through its manifest, without the card's file."""

import os
import tomllib
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.correlators import Correlators, with_backward
from lapht.analysis.doubts import row_names
from lapht.card.models import Card
from lapht.card.precision import PRECISIONS
from lapht.errors import InputError, suggest
from lapht.operators.resolve import resolve
from lapht.results.fields import doubts_about_fields, laplacian_inputs, stored_field
from lapht.results.line_accuracy import SpoiledTimes, estimated_residuals
from lapht.results.manifest import NAME, Manifest
from lapht.results.store import ResultFile, Store
from lapht.wick.plan import BACKWARD, RAW, SINK_VEV, SLICE_RESIDUALS, SOURCE_VEV


class ResultsFolder:
    def __init__(self, folder: Path, manifest: Manifest | None = None) -> None:
        self.store, self.manifest = Store(folder), manifest or Manifest.load(folder)
        self.path, self.has = folder, self.store.has

    @cached_property
    def card(self) -> Card:
        try:
            return Card.model_validate(tomllib.loads(self.manifest.card))
        except ValueError:
            raise InputError(
                f"the card in {self.path / NAME} is damaged, or is of a later lapht. Run the card again"
            ) from None

    @cached_property
    def precision(self) -> str | None:
        """Of the modes and quark lines. Where the card left it to the device, the modes' name tells."""
        smearing, first = self.card.smearing, next(iter(self.manifest.configurations), None)
        if self.card.compute.precision or not (smearing and first and first.modes and self.has(first.gauge)):
            return self.card.compute.precision
        if not any(map(self.has, [first.modes, *first.quarks, *first.correlators.values()])):
            return None
        inputs = laplacian_inputs(stored_field(self.store, first.gauge), smearing.stout, "single")
        in_single = ResultFile("modes", inputs | {"eigenvectors": self.manifest.eigenvectors})
        return "single" if in_single.name == first.modes else "mixed"

    @property
    def tolerance(self) -> float:
        return self.card.compute.tolerance or PRECISIONS[self.precision or "mixed"].tolerance

    @property
    def inputs(self) -> set[Path]:
        """The manifest, the card, and the files that the card names."""
        card_path = self.manifest.card_path
        names = [name for own in self.card.channels.values() for name in (own.file, own.vevs) if name]
        names += [self.card.generate.start] if self.card.generate and self.card.generate.start else []
        files = [self.path / NAME, card_path, *(card_path.parent / os.path.expanduser(name) for name in names)]
        files += [entry.path for entry in self.manifest.configurations if entry.path]
        return {file.resolve() for file in files}

    def whole(self, what: str, names: list[str | None]) -> list[str]:
        """The names, one for each configuration, if all are there: part of an ensemble is never passed off as all."""
        folder, configurations = self.path, self.manifest.configurations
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
            raise InputError(f"{self.path} has no channel '{channel}'; {suggest(channel, self.manifest.channels)}")
        if imported := self.manifest.channels[channel].imported:
            return [imported]
        return [entry.correlators.get(channel) for entry in self.manifest.configurations]

    def chosen(self, channel: str | None) -> str:
        """The channel of a command's --channel, which a folder with one channel does not need."""
        channels = list(self.manifest.channels)
        if channel is None and len(channels) != 1:
            raise InputError(f"name a channel with --channel; {self.path} has: {', '.join(channels) or '(none)'}")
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

    def spoiled_times(self, channel: str) -> SpoiledTimes:
        names, entry, recorded, earlier = self.correlator_files(channel), self.manifest.channels[channel], [], []
        for name in [] if entry.imported else self.whole(f"correlators of channel {channel}", names):
            with self.store.read(name) as reader:
                if SLICE_RESIDUALS in reader:
                    recorded.append(reader.array(SLICE_RESIDUALS))
                else:
                    earlier.append(reader.array(RAW).diagonal(0, 1, 2).copy())
        estimates = []
        if earlier:
            operators = [resolve(label, self.card.operators.options)[0] for label in entry.operators]
            estimates.append(estimated_residuals(np.array(earlier), operators, self.card.action.masses, self.tolerance))
        return SpoiledTimes.of(recorded, estimates, self.card.channels[channel].average_backward)

    def names_of_rows(self, channel: str, count: int) -> list[str]:
        imported = self.manifest.channels[channel].imported
        return row_names(count) if imported else [entry.name for entry in self.manifest.configurations]

    @cached_property
    def doubts_about_fields(self) -> list[str]:
        entries = [entry for entry in self.manifest.configurations if self.has(entry.gauge)]
        return doubts_about_fields({entry.name: stored_field(self.store, entry.gauge) for entry in entries})

    def warn_if_spoiled(self, channel: str) -> None:
        spoiled = self.spoiled_times(channel)
        if warning := spoiled.warning(spoiled.times, self.tolerance):
            progress.warn(f"channel {channel}: {warning}")

    def array(self, channel: str, raw: bool) -> NDArray:
        """Complex [configuration, t, sink, source]: as measured, or Hermitian and without the vacuum term."""
        values = self._datasets(channel)[RAW] if raw else self.correlators(channel).per_configuration()
        return values.astype(complex, copy=False)

    def correlators(self, channel: str) -> Correlators:
        found, entry = self._datasets(channel), self.manifest.channels[channel]
        values = found[RAW]
        if BACKWARD in found:
            values = with_backward(values, found[BACKWARD], self.manifest.antiperiodic)
        signs = np.array(entry.time_reversal)
        vevs = (found[SINK_VEV], found[SOURCE_VEV]) if SINK_VEV in found else None
        return Correlators(values, entry.time_extent, signs, vevs)
