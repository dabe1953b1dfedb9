"""Channels whose correlators were measured elsewhere."""

import hashlib
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.doubts import doubts_about, row_names
from lapht.analysis.members import Member
from lapht.card.load import CardFile
from lapht.card.measurement import Channel
from lapht.errors import InputError
from lapht.formats.correlators import paired, read_correlators, read_vevs
from lapht.operators.levels import Sector, parse_sector
from lapht.results.folder import ResultsFolder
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
    ensemble: str | None
    members: Sequence[Member] | None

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
            configurations=len(self.values),
            ensemble=self.ensemble,
            members=list(self.members) if self.members else None,
        )

    def keep_in(self, store: Store) -> None:
        """A copy, so that the folder stands alone."""
        if not store.has(self.result):
            with store.write(self.result) as file:
                file.put(RAW, self.values)
                if self.vevs is not None:
                    file.put(SINK_VEV, np.broadcast_to(self.vevs[:, None], self.values.shape[:3]))
                    file.put(SOURCE_VEV, self.vevs.conj())


def read_channels(
    file: CardFile, problems: list[str], planning: bool, earlier: ResultsFolder | None
) -> dict[str, Imported]:
    """A channel with a mistake is left out, and the mistake added to `problems`."""
    imported = {}
    for name, section in file.card.channels.items():
        try:
            if section.file:
                imported[name] = _stored_copy(file, section, earlier) or _read_channel(file, section)
        except InputError as error:
            problems.append(f"channels.{name}: {error}")
    for name, channel in imported.items():
        if planning or all(fit.channel != name for fit in file.card.fits):  # a fit says it itself
            rows = [f"configuration {own}" for own in channel.members or ()] or row_names(len(channel.values))
            for doubt in doubts_about(channel.values[:, :, 0, 0].real, rows):
                progress.warn(f"channel {name}: {doubt}")
    return imported


def _read_channel(card: CardFile, section: Channel) -> Imported:
    path = card.locate(section.file or "")
    found = read_correlators(path, section.dataset)
    values, (_, times, size, _) = found.values, found.values.shape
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
    vevs, origin = None, found.origin
    if section.vevs or section.vevs_dataset:
        vevs, theirs = read_vevs(card.locate(section.vevs) if section.vevs else path, section.vevs_dataset, found)
        both = {"its correlators": values, "its vacuum values": vevs[:, kept]}
        origin = paired(both, dict(zip(both, (origin, theirs), strict=True)))
        values, vevs = both.values()
    if section.select:
        values = np.ascontiguousarray(values[:, :, np.array(kept)[:, None], kept])
    labels = [found.labels[i] if found.labels else f"operator {i}" for i in kept]
    ensemble, members = section.ensemble or (origin and origin.ensemble), _stated_members(section, len(values))
    if members and origin and list(origin.members) != members:
        raise InputError(
            "its file states the configurations' numbers and replicas, and other ones. Leave those keys out"
        )
    members = members or (list(origin.members) if origin else None)
    return Imported(
        section, values, vevs, labels, [signs[i] for i in kept], _sector(section), ensemble or None, members
    )


def _sector(section: Channel) -> Sector | None:
    return None if section.symmetry is None else parse_sector(section.symmetry, section.strangeness)


def _stated_members(section: Channel, count: int) -> list[Member] | None:
    if not (section.numbers or section.replicas):
        return None
    sizes = section.replicas or {"": count}
    if sum(sizes.values()) != count:
        raise InputError(f"`replicas` add up to {sum(sizes.values())} configurations, but the file has {count}")
    members = [Member(replica, number) for replica, size in sizes.items() for number in range(size)]
    if section.numbers:
        if len(section.numbers) != count:
            raise InputError(f"`numbers` has {len(section.numbers)} entries, but the file has {count} configurations")
        members = [own._replace(number=number) for own, number in zip(members, section.numbers, strict=True)]
    if len(set(members)) < count:
        twice = next(own for own in members if members.count(own) > 1)
        raise InputError(f"`numbers` has {twice} twice. If those are of separate chains, give `replicas` too")
    return members


def _stored_copy(card: CardFile, section: Channel, earlier: ResultsFolder | None) -> Imported | None:
    """For a file that is not on this machine, if the folder's last card read it in the same way."""
    if not earlier or card.locate(section.file or "").exists():
        return None
    free = {"time_extent", "momentum", "symmetry", "strangeness"}
    for name, own in earlier.card.channels.items():
        record = earlier.manifest.channels[name]
        if own.model_dump(exclude=free) == section.model_dump(exclude=free) and earlier.has(record.imported):
            with earlier.store.read(record.imported or "") as reader:
                values, vevs = reader.array(RAW), reader.array(SINK_VEV)[:, 0] if SINK_VEV in reader else None
            if values.shape[1] > (section.time_extent or values.shape[1]):
                raise InputError(f"`time_extent` is {section.time_extent}, but the file has {values.shape[1]} times")
            progress.warn(f"{card.locate(section.file or '')} is not there, so the copy in {earlier.path} is used")
            known = (record.operators, record.time_reversal, _sector(section), record.ensemble, record.members)
            return Imported(section, values, vevs, *known)
    return None
