"""quda_laph's files, which are maps from keys to records with a header of XML. Their conventions are lapht's.

A file of modes holds one mode on all slices, or all modes on one slice. A perambulator file holds one source time and
spin, with a record for each source mode, sink time and sink spin.
"""

import re
import struct
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from math import prod
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.gauge_file import RECOPY
from lapht.formats.solved.files import (
    AbsentLineError,
    FileArray,
    LineFiles,
    ModeFiles,
    Stated,
    last_number,
    opened,
    require_sane,
    size_of,
)
from lapht.text import some

_BY_LEVEL, _BY_TIME, _LINES = "Laph--SmearedQuarkLevelFile", "Laph--SmearedQuarkTimeFile", "Laph--QuarkPeramb"
_START = 33  # offsets count from after the byte order and the identifier
_LONGEST_HEADER, _MOST_RECORDS = 2**20, 2**24
_CHAINS = "If they are of different chains, use `replicas` in [solved]"


class _KeyedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with opened(path) as file:
            start = file.read(_START + 13)
            self.order, self.kind = "<" if start[:1] == b"L" else ">", start[1:_START].decode("latin-1").strip(" \0")
            if start[:1] not in (b"L", b"B") or self.kind not in (_BY_LEVEL, _BY_TIME, _LINES):
                raise InputError(f"{path}: it is not one of quda_laph's files of modes or perambulators")
            self._index, _, length = self.unpack("Qci", start, _START)
            if not 0 <= length <= _LONGEST_HEADER:
                raise self.damaged()
            self._header = file.read(length).decode("latin-1")

    def damaged(self) -> InputError:
        return InputError(f"{self.path}: it is cut off or damaged, or the run that wrote it did not end. {RECOPY}")

    def unpack(self, layout: str, content: bytes, start: int = 0) -> tuple:
        try:
            return struct.unpack_from(self.order + layout, content, start)
        except struct.error:
            raise self.damaged() from None

    def text(self, tag: str) -> str | None:
        found = re.search(rf"<{tag}>([^<]*)</{tag}>", self._header)
        return found[1].strip() if found else None

    def whole(self, tag: str) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", text := self.text(tag) or ""):
            raise InputError(f"{self.path}: its header has no number <{tag}>. {RECOPY}")
        return int(text)

    def head(self, offset: int, layout: str) -> tuple:
        with opened(self.path) as file:
            file.seek(offset)
            return self.unpack(layout, file.read(struct.calcsize(self.order + layout)))

    @cached_property
    def index(self) -> tuple[NDArray, NDArray]:
        """The keys in order, and where each one's value starts in the file."""
        start, size = _START + self._index, size_of(self.path)
        count, key_size = self.head(start, "QQ") if 0 < self._index < size else (0, 0)
        if key_size != 4 or not 0 < count <= _MOST_RECORDS or start + 16 + 12 * count >= size:
            raise self.damaged()
        keys = FileArray(self.path, np.dtype(f"{self.order}u4"), (count,), start + 16).read().astype(np.int64)
        offsets = FileArray(self.path, np.dtype(f"{self.order}u8"), (count,), start + 16 + 4 * count).read()
        if offsets.max() >= self._index:
            raise self.damaged()
        return np.sort(keys), offsets.astype(np.int64)[keys.argsort()] + _START + 8

    def offsets(self, wanted: NDArray) -> NDArray:
        """-1 for a key that is not there."""
        keys, offsets = self.index
        positions = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[positions] == wanted, offsets[positions], -1)

    def field(self, key: int) -> FileArray:
        """A record of colour vectors, as [t, z, y, x, colour] or [z, y, x, colour]."""
        if (start := int(self.offsets(np.array(key)))) < 0:
            raise InputError(f"{self.path}: mode {key} is missing")
        dimensions = 3 + (self.kind == _BY_LEVEL)
        stated, *extents, site = self.head(start, f"{dimensions + 2}I")
        start += 4 * (dimensions + 2)
        if stated != dimensions or site not in (24, 48) or not 0 < prod(extents) * site <= _START + self._index - start:
            raise self.damaged()
        return FileArray(self.path, np.dtype(f"{self.order}c{site // 3}"), (*extents[::-1], 3), start)


def number(path: Path, stem: str) -> int | None:
    file = _KeyedFile(path)
    tag = next(filter(file.text, ("ConfigNumber", "TrajNum")), None)
    return file.whole(tag) if tag else last_number(re.sub(r"(_level|_time)?\.[0-9]+$", "", stem))


class _KeyedModes(ModeFiles):
    def __init__(self, paths: Sequence[Path], stated: Stated) -> None:
        files, self._files = list(map(_KeyedFile, paths)), dict[int, _KeyedFile]()
        self._by_level = files[0].kind == _BY_LEVEL
        for file in files:
            if file.kind != (_BY_LEVEL if self._by_level else _BY_TIME):
                raise InputError(f"{file.path}: it is a {file.kind}, and modes are all {_BY_LEVEL} or all {_BY_TIME}")
            if (other := self._files.setdefault(file.whole("Level" if self._by_level else "TimeSlice"), file)) != file:
                raise InputError(f"{other.path} and {file.path} hold the same modes. {_CHAINS}")
        least = stated.lattice.t if stated.lattice and not self._by_level else 0
        for position in range(max(least, len(files))):
            if position not in self._files:
                what = "mode" if self._by_level else "slice"
                raise InputError(f"{paths[0].with_suffix(f'.{position}')}, the file of {what} {position}, is missing")
        self.count = len(files) if self._by_level else len(files[0].index[0])
        require_sane(paths[0], 1, self.count)
        shapes = {
            file.field(key if self._by_level else self.count - 1).shape: file for key, file in self._files.items()
        }
        if len(shapes) > 1:
            raise InputError(" and ".join(str(own.path) for own in shapes.values()) + " are of different lattices")
        self._shape = next(iter(shapes))
        self.lattice = Lattice(*[*self._shape[-2::-1], len(files)][:4])
        require_sane(paths[0], self.lattice.t, self.count)

    def path(self, t: int) -> Path:
        return self._files[0 if self._by_level else t].path

    def _vectors(self, t: int, count: int) -> NDArray:
        fields = [self._files[n if self._by_level else t].field(n) for n in range(count)]
        if odd := next((own for own in fields if own.shape != self._shape), None):
            raise InputError(f"{odd.path}: its modes are of different lattices. {RECOPY}")
        return np.array([own.read(t) if self._by_level else own.read() for own in fields])


class _KeyedLines(LineFiles):
    """The source modes of one time and spin may be spread over several files, as they are before a merge."""

    basis = np.eye(4)

    def __init__(self, paths: Sequence[Path], stated: Stated) -> None:
        self._first, self._files = (first := _KeyedFile(paths[0])).path, defaultdict[tuple[int, int], list](list)
        for file in map(_KeyedFile, paths):
            if file.kind != _LINES:
                raise InputError(f"{file.path}: it is a {file.kind}, and quark lines are a {_LINES}")
            if file.whole("NumSpinComponents") != 4:
                raise InputError(f"{file.path}: it has the upper spins only, and lapht needs all four")
            if (file.text("TimeBC") or "antiperiodic") != (ours := "anti" * stated.antiperiodic + "periodic"):
                raise InputError(f"{file.path}: its quarks are not {ours} in time. Set `time_boundary` in [action]")
            for tag in ("NumberLaphEigvecs", "Flavor", "Mass", "Kappa", "MarkovChainNumber"):
                if file.text(tag) != first.text(tag):
                    raise InputError(f"{first.path} and {file.path} differ in <{tag}>. Give each key one kind")
            self._files[file.whole("SourceTime"), file.whole("SourceSpin") - 1].append(file)
        self.times, self.modes = int((first.index[0] >> 2 & 0x7FFF).max()) + 1, first.whole("NumberLaphEigvecs")
        require_sane(first.path, self.times, self.modes)

    def path(self, noise: int, time_projector: int) -> Path:
        return next((own[0].path for key, own in self._files.items() if key[0] == time_projector), self._first)

    def _sink(self, noise: int, time_projector: int, t: int) -> NDArray:
        keys, spins = (np.arange(self.modes)[:, None] << 17 | t << 2 | np.arange(4)).ravel(), []
        for spin in range(4):
            if not (files := self._files.get((time_projector, spin))):
                held = some([str(t0) for t0 in sorted({t0 for t0, _ in self._files})], 8)
                raise AbsentLineError(
                    f"{self._first}: among its files, that of source time {time_projector} and spin {spin + 1} is "
                    f"missing. They have the source times {held}"
                )
            offsets = np.array([file.offsets(keys) for file in files])
            if (counts := (offsets >= 0).sum(0)).min() == 0:
                raise AbsentLineError(f"{files[0].path}: source mode {counts.argmin() // 4} is missing at time {t}")
            if counts.max() > 1:
                raise InputError(f"{files[0].path} and {files[1].path} hold the same solves. {_CHAINS}")
            parts = [self._records(file, own[own >= 0]) for file, own in zip(files, offsets, strict=True)]
            spins.append(np.concatenate(parts)[np.argsort(np.nonzero(offsets >= 0)[1])])
        return np.reshape(spins, (-1, 4, self.modes))

    def _records(self, file: _KeyedFile, offsets: NDArray) -> NDArray:
        size, pieces = 4 + 16 * self.modes, []
        with opened(file.path) as stream:
            for offset in offsets.tolist():
                stream.seek(offset)
                if len(piece := stream.read(size)) < size or file.unpack("i", piece)[0] != self.modes:
                    raise file.damaged()
                pieces.append(piece[4:])
        return np.frombuffer(b"".join(pieces), f"{file.order}c16").reshape(-1, self.modes)


def describe(path: Path) -> tuple[str, str] | None:
    with opened(path) as stream:
        if stream.read(_START)[1:].decode("latin-1").strip(" \0") not in (_BY_LEVEL, _BY_TIME, _LINES):
            return None
    if (file := _KeyedFile(path)).kind == _LINES:
        source = f"source time {file.whole('SourceTime')} and spin {file.whole('SourceSpin')}"
        return "strange" if file.text("Flavor") == "s" else "light", f"{len(file.index[0])} records of {source}"
    which = f"mode {file.whole('Level')}" if file.kind == _BY_LEVEL else f"slice {file.whole('TimeSlice')}"
    return "eigenvectors", f"{which} of the modes on {'x'.join(map(str, file.field(file.index[0][0]).shape[-2::-1]))}"


open_modes, open_lines = _KeyedModes, _KeyedLines
