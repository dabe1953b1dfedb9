"""Channels whose correlators were measured elsewhere."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis import phases
from lapht.analysis.correlators import undefined_times
from lapht.analysis.doubts import doubts_about, row_names
from lapht.analysis.members import Member
from lapht.card.load import CardFile
from lapht.card.measurement import Channel
from lapht.errors import InputError
from lapht.formats.correlators import Layout, Series, read_correlators, read_vevs
from lapht.formats.correlators.completing import in_true_times
from lapht.formats.correlators.joining import averaged, members_in, paired
from lapht.formats.correlators.numbering import files_matching
from lapht.formats.correlators.series import Keys
from lapht.formats.reading import named, split_root
from lapht.operators.levels import parse_sector
from lapht.results.folder import ResultsFolder
from lapht.results.manifest import ChannelRecord
from lapht.results.store import ResultFile, Store
from lapht.wick.plan import RAW, SINK_VEV, SOURCE_VEV

_FREE = {
    "time_extent",
    "image_sign",
    "momentum",
    "symmetry",
    "strangeness",
    "baryons",
}  # they do not bear on the reading


@dataclass(frozen=True)
class Imported:
    values: NDArray  # [configuration, t, sink, source]
    vevs: NDArray | None  # [configuration, operator]
    record: ChannelRecord  # but for the name of its result
    notes: tuple[str, ...] = ()
    advised: Keys = field(default_factory=dict)  # keys that the card probably needs

    @cached_property
    def result(self) -> ResultFile:
        content = hashlib.sha256(np.ascontiguousarray(self.values).data)
        if self.vevs is not None:
            content.update(np.ascontiguousarray(self.vevs, complex).data)
        return ResultFile("correlators", {"imported": content.hexdigest(), "shape": self.values.shape})

    @property
    def entry(self) -> ChannelRecord:
        return self.record.model_copy(update={"imported": self.result.name})

    @property
    def doubts_about_rows(self) -> list[str]:
        rows = [f"configuration {own}" for own in self.record.members or ()] or row_names(len(self.values))
        return doubts_about(
            phases.without_phases(self.values[:, :, :1, :1], self.record.turns[:1])[..., 0, 0].real, rows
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
    imported, has_weights = {}, bool(file.card.analysis.weights)
    for name, section in file.card.channels.items():
        try:
            if section.file:
                is_periodic = any(fit.periodic and fit.channel == name for fit in file.card.fits)
                imported[name] = _stored_copy(file, section, earlier) or read_channel(
                    file.path.parent, section, has_weights, is_periodic
                )
        except InputError as error:
            problems.append(f"channels.{name}: {error}")
    for name, channel in imported.items():
        for note in channel.notes:
            progress.say(f"channel {name}: {note}")
        if planning or all(fit.channel != name for fit in file.card.fits):  # a fit says it itself
            for doubt in [*channel.record.doubts, *channel.doubts_about_rows]:
                progress.warn(f"channel {name}: {doubt}")
    return imported


def read_channel(folder: Path, section: Channel, has_weights: bool = False, is_periodic: bool = False) -> Imported:
    """Its paths are relative to the folder."""
    file, may_repeat = section.file or "", section.average_sources
    layout = Layout(section.axes, section.columns, section.first_time, section.time_extent, section.ensemble)
    series = read_correlators(folder, file, section.dataset, layout, may_repeat)
    series = averaged(series) if may_repeat or "average_sources" in series.stated else series
    size = series.values.shape[2]
    signs: list[int] = [*(section.time_reversal or ())] or [0 if series.stated.get("has_baryons") else 1] * size
    if len(signs) != size:
        raise InputError(f"`time_reversal` needs one sign for each of the file's {size} operators; got {len(signs)}")
    if max(kept := section.select or list(range(size))) >= size:
        raise InputError(f"`select` names operator {max(kept)}, but the file has 0 to {size - 1}")
    if section.vevs or section.vevs_dataset:
        series = _with_vevs(
            series, read_vevs(folder, section.vevs or file, section.vevs_dataset, size, may_repeat), may_repeat
        )
    if section.select:
        series.values = series.values[:, :, np.array(kept)[:, None], kept]
    doubts = list(_doubts_about_keys(section, series, has_weights, is_periodic))
    vevs = None if series.vevs is None else series.vevs[:, kept]
    with named(f"correlator file {folder / file}"):
        series = in_true_times(series, section.first_time, kept)
        if vevs is not None and len(wrong := np.argwhere(~np.isfinite(vevs))):
            raise InputError(
                f"the vacuum value of operator {kept[wrong[0][1]]} is missing or not finite in row {wrong[0][0]}"
            )
    turns, of_phases = _turns(section, series.values, kept, size, vevs is not None)
    record = ChannelRecord(
        operators=[series.labels[i] if series.labels else f"operator {i}" for i in kept],
        time_reversal=[signs[i] for i in kept],
        undefined=undefined_times(series.values),
        turns=turns if any(turns) else [],
        doubts=[*series.doubts, *of_phases, *doubts],
        configurations=len(series.values),
        ensemble=section.ensemble or (series.origin and series.origin.ensemble) or None,
        members=_members(section, series),
    )
    stated = Channel.model_construct(**{key: own for key, own in series.stated.items() if key in _FREE})
    record = _with_free_keys(_with_free_keys(record, stated, series.values), section, series.values)
    return Imported(series.values, vevs, record, tuple(series.notes), series.advised)


def _with_vevs(series: Series, vevs: Series, may_repeat: bool) -> Series:
    both = paired({"its correlators": series, "its vacuum values": averaged(vevs) if may_repeat else vevs})
    series, vevs = both.values()
    if len(vevs.values) != len(series.values):
        shape = (len(series.values), series.values.shape[2])
        raise InputError(f"vacuum values need the shape [configuration, operator] = {shape}; got {vevs.values.shape}")
    return replace(series, vevs=vevs.values)


def _with_free_keys(record: ChannelRecord, section: Channel, values: NDArray) -> ChannelRecord:
    """Those that the section gives take the place of the record's."""
    extent, times = section.time_extent or record.time_extent, values.shape[1]
    if extent and times > extent:
        remedy = "The axes must be [configuration, t, sink, source], or else `axes` must name them"
        if record.undefined[:1] == [0]:
            remedy = "Check `first_time`: if the file counts its times from 1, set it to 0"
        raise InputError(f"`time_extent` is {extent}, but the file has {times} times, up to t = {times - 1}. {remedy}")
    changes: Keys = {"time_extent": extent, "image_sign": section.image_sign, "momentum": record.momentum or (0, 0, 0)}
    if section.symmetry is not None:
        sector = parse_sector(section.symmetry, section.strangeness)
        changes |= {"momentum": sector.momentum, "sector": astuple(sector)}
    elif section.momentum and tuple(section.momentum) != record.momentum:
        changes |= {"momentum": tuple(section.momentum), "sector": None}
    return record.model_copy(update=changes)


def _turns(
    section: Channel, values: NDArray, kept: list[int], size: int, has_vevs: bool
) -> tuple[list[int], list[str]]:
    """The sources' phases, and what must be said of them."""
    if section.phase is not None:
        given = section.phase if isinstance(section.phase, list) else [section.phase] * size
        if len(given) != size:
            raise InputError(f"`phase` needs one for each of the file's {size} operators; got {len(given)}")
        return [phases.PHASES.index(given[i]) for i in kept], []
    turns = phases.diagonal_turns(values)
    if turns == [2] and not has_vevs:  # a single correlator is fitted with either sign
        return [0], []
    if not any(turns):
        doubt = (
            'its signal is mostly in the imaginary part, and the real one is fitted. For the other, set `phase = "i"`'
        )
        return turns, [doubt] * bool(phases.mostly_imaginary(values))
    found = [phases.PHASES[turns[kept.index(i)]] if i in kept else 1 for i in range(size)]
    key = f"phase = {phases.PHASES[turns[0]] if len(set(turns)) == 1 else found!r}".replace("'", '"')
    kinds = " or ".join(
        word for word, parity in (("negative", 0), ("imaginary", 1)) if any(n and n % 2 == parity for n in turns)
    )
    what = (
        f"its diagonal is {kinds}"
        + f" for operator {', '.join(str(i) for i, n in zip(kept, turns, strict=True) if n)}" * (len(set(turns)) > 1)
    )
    if phases.is_convention(values, turns) and not (has_vevs and len(set(turns)) > 1):
        return turns, [f"{what}, so it is read with `{key}`. Set that in its channel to confirm it, or `phase = 1`"]
    return [], [
        f"{what}, and a rotation drops such operators. If their sources have another sign or phase than their sinks, "
        f"set `{key}`, and give the matrix as it was before it was made Hermitian"
    ]


def _doubts_about_keys(section: Channel, series: Series, has_weights: bool, is_periodic: bool) -> Iterator[str]:
    stated, extent, times = series.stated, section.time_extent, series.values.shape[1]
    if set(section.time_reversal or ()) == {-1} and section.image_sign > 0:
        yield "`time_reversal` does nothing here: only its signs' products count. For a sinh, set `image_sign = -1`"
    if section.first_time is None and not series.times:
        if first := series.advised.get("first_time"):
            yield f"its file has times that start at {first}, and is read from t = 0. Set `first_time`"
        elif is_periodic and extent and times not in (extent, extent // 2 + 1):
            yield (
                f"its file has {times} of {extent} times, which are taken to start at 0. If they start later, the "
                "image from Nt - t is misplaced. Say which with `first_time`"
            )
    if extent and extent != stated.get("time_extent", extent):
        yield f"its file states the time extent {stated['time_extent']}, and the card's {extent} is used"
    if stated.get("reweighted") and has_weights:
        yield "pyerrors has reweighted it already, and `weights` does so again"
    if stated.get("needs_weights") and not has_weights:
        yield "sigmond keeps a CLS ensemble's reweighting factors apart from its bins. Give them as `weights`"


def _members(section: Channel, series: Series) -> list[Member] | None:
    count, stated = len(series.values), list(members_in(series))
    members = stated
    if section.numbers or section.replicas:
        sizes = section.replicas or {"": count}
        if sum(sizes.values()) != count:
            raise InputError(f"`replicas` add up to {sum(sizes.values())} configurations, but the file has {count}")
        if section.numbers and len(section.numbers) != count:
            raise InputError(f"`numbers` has {len(section.numbers)} entries, but the file has {count} configurations")
        members = [Member(replica, number) for replica, size in sizes.items() for number in range(size)]
        numbers = section.numbers or [own.number for own in stated or members]
        members = [own._replace(number=number) for own, number in zip(members, numbers, strict=True)]
        is_firm = series.origin and series.origin.ensemble and not series.stated.get("numbers_are_implied")
        if stated and is_firm and stated != members:
            raise InputError(
                "its file states the configurations' numbers and replicas, and other ones. Leave those keys out"
            )
    if twice := [own for own, times in Counter(members).items() if times > 1]:
        if section.numbers:
            raise InputError(f"`numbers` has {twice[0]} twice. If those are of separate chains, give `replicas` too")
        raise InputError(
            f"its file has configuration {twice[0]} twice, which would make the errors too small. If those are "
            "sources, set `average_sources = true`. Separate chains need a column of replicas"
        )
    return members or None


def _stored_copy(card: CardFile, section: Channel, earlier: ResultsFolder | None) -> Imported | None:
    """For a file that is not on this machine, if the folder's last card read it in the same way."""
    path = card.locate(section.file or "")
    if not earlier or split_root(path)[0].exists() or files_matching(card.path.parent, section.file or ""):
        return None
    for name, own in earlier.card.channels.items():
        record = earlier.manifest.channels[name]
        if own.model_dump(exclude=_FREE) == section.model_dump(exclude=_FREE) and earlier.has(record.imported):
            with earlier.store.read(record.imported or "") as reader:
                values, vevs = reader.array(RAW), reader.array(SINK_VEV)[:, 0] if SINK_VEV in reader else None
            progress.warn(f"{path} is not there, so the copy in {earlier.path} is used")
            # What the last card gave goes, and what the file stated stays.
            changes: Keys = {"time_extent": None} if own.time_extent else {}
            changes |= {"momentum": None, "sector": None} if own.symmetry or own.momentum else {}
            record = record.model_copy(update=changes | {"configurations": len(values)})
            return Imported(values, vevs, _with_free_keys(record, section, values))
    return None
