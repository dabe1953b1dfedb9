"""Channels whose correlators were measured elsewhere."""

import hashlib
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.doubts import doubts_about, row_names
from lapht.card.load import CardFile
from lapht.card.measurement import Channel
from lapht.errors import InputError
from lapht.formats.correlators import read_correlators, read_vevs
from lapht.operators.levels import Sector, parse_sector
from lapht.results.manifest import ChannelRecord
from lapht.results.store import ResultFile, Store
from lapht.wick.plan import RAW, SINK_VEV, SOURCE_VEV


@dataclass(frozen=True)
class Imported:
    section: Channel
    values: NDArray  # [configuration, t, sink, source]
    vevs: NDArray | None  # [configuration, operator]
    labels: list[str]
    signs: list[int]
    sector: Sector | None

    @cached_property
    def result(self) -> ResultFile:
        content = hashlib.sha256(np.ascontiguousarray(self.values).data)
        if self.vevs is not None:
            content.update(np.ascontiguousarray(self.vevs, complex).data)
        return ResultFile("correlators", {"imported": content.hexdigest(), "shape": self.values.shape})

    @property
    def entry(self) -> ChannelRecord:
        x, y, z = self.sector.momentum if self.sector else self.section.momentum or (0, 0, 0)
        return ChannelRecord(
            operators=self.labels,
            time_reversal=self.signs,
            time_extent=self.section.time_extent,
            momentum=(x, y, z),
            sector=astuple(self.sector) if self.sector else None,
            imported=self.result.name,
        )

    def keep_in(self, store: Store) -> None:
        """A copy, so that the folder stands alone."""
        if not store.has(self.result):
            with store.write(self.result) as file:
                file.put(RAW, self.values)
                if self.vevs is not None:
                    file.put(SINK_VEV, np.broadcast_to(self.vevs[:, None], self.values.shape[:3]))
                    file.put(SOURCE_VEV, self.vevs.conj())


def read_channels(file: CardFile, problems: list[str], planning: bool) -> dict[str, Imported]:
    """A channel with a mistake is left out, and the mistake added to `problems`."""
    imported = {}
    for name, section in file.card.channels.items():
        try:
            if section.file:
                imported[name] = _read_channel(file, section)
        except InputError as error:
            problems.append(f"channels.{name}: {error}")
    for name, channel in imported.items():
        if planning or all(fit.channel != name for fit in file.card.fits):  # a fit says it itself
            for doubt in doubts_about(channel.values[:, :, 0, 0].real, row_names(len(channel.values))):
                progress.warn(f"channel {name}: {doubt}")
    return imported


def _read_channel(card: CardFile, section: Channel) -> Imported:
    path = card.locate(section.file or "")
    found = read_correlators(path, section.dataset)
    values, (count, times, size, _) = found.values, found.values.shape
    if section.time_extent and times > section.time_extent:
        raise InputError(
            f"`time_extent` is {section.time_extent}, but the file has {times} times. "
            "The axes must be [configuration, t, sink, source]"
        )
    signs = list[int](section.time_reversal or [1] * size)
    if len(signs) != size:
        raise InputError(f"`time_reversal` needs one sign for each of the file's {size} operators; got {len(signs)}")
    kept = section.select or list(range(size))
    if max(kept) >= size:
        raise InputError(f"`select` names operator {max(kept)}, but the file has 0 to {size - 1}")
    vevs = None
    if section.vevs or section.vevs_dataset:
        vevs = read_vevs(card.locate(section.vevs) if section.vevs else path, section.vevs_dataset, (count, size))
        vevs = vevs[:, kept]
    if section.select:
        values = np.ascontiguousarray(values[:, :, np.array(kept)[:, None], kept])
    labels = [found.labels[i] if found.labels else f"operator {i}" for i in kept]
    sector = None if section.symmetry is None else parse_sector(section.symmetry, section.strangeness)
    return Imported(section, values, vevs, labels, [signs[i] for i in kept], sector)
