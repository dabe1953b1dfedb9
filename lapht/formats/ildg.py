"""ILDG and SciDAC gauge files: LIME records, the links big-endian in one of them."""

import os
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats.gauge_file import RECOPY, GaugeFile, RotatedSums, check_size, decode, hexadecimal, raw_slices
from lapht.lattice.geometry import Lattice

MAGIC = bytes.fromhex("456789ab")
_RECORD = struct.Struct(">4sHHQ128s")
_BEGINS, _ENDS = 0x8000, 0x4000
_SUMS = ("suma", "sumb")
_MOST_RECORDS = 1000
_LONGEST_XML = 2**20
_DATA_RECORDS = {"ildg-binary-data": "ildg", "scidac-binary-data": "scidac"}


def _records(file: BinaryIO) -> list[tuple[str, int, int]]:
    """(type, start, length) of each."""
    size, position = os.fstat(file.fileno()).st_size, 0
    records: list[tuple[str, int, int]] = []
    while position < size:
        if len(records) == _MOST_RECORDS:
            raise InputError(f"it has over {_MOST_RECORDS} LIME records; a gauge file has a few. {RECOPY}")
        file.seek(position)
        if len(header := file.read(_RECORD.size)) < _RECORD.size:
            raise InputError(f"it is cut off in the header of a record. {RECOPY}")
        magic, _, _, length, name = _RECORD.unpack(header)
        if magic != MAGIC:
            raise InputError(f"it is corrupt: no LIME record starts at byte {position}. {RECOPY}")
        kind, start = name.split(b"\0")[0].decode("latin-1"), position + _RECORD.size
        if start + length > size:
            raise InputError(f"it is cut off: its record {kind!r} has {size - start} of {length} bytes. {RECOPY}")
        records.append((kind, start, length))
        position = start + length + -length % 8
    return records


def _tag(xml: str, name: str) -> str | None:
    """By pattern, since programs write XML that no parser accepts."""
    match = re.search(rf"<{name}>([^<]*)</{name}>", xml)
    return match[1].strip() if match else None


def _stated_lattice(xml: dict[str, str]) -> Lattice | None:
    words = [_tag(xml.get("ildg-format", ""), name) or "" for name in ("lx", "ly", "lz", "lt")]
    if not any(words):
        words = (_tag(xml.get("scidac-private-file-xml", ""), "dims") or "").split()
    if not any(words):
        return None
    try:
        return Lattice(*map(int, words))
    except (TypeError, ValueError):
        raise InputError(f"its header gives the impossible lattice {words}. {RECOPY}") from None


def _stated_bits(xml: dict[str, str]) -> int | None:
    word = _tag(xml.get("ildg-format", ""), "precision") or _tag(xml.get("scidac-private-record-xml", ""), "precision")
    return {"32": 32, "F": 32, "64": 64, "D": 64}.get(word or "")


def _site_crcs(raw: bytes, site_bytes: int) -> NDArray:
    view = memoryview(raw)
    return np.array([zlib.crc32(view[i : i + site_bytes]) for i in range(0, len(raw), site_bytes)], np.uint32)


def candidates(file: BinaryIO, given: Lattice | None) -> list[GaugeFile]:
    if file.read(4) != MAGIC:
        return []
    records, xml = _records(file), {}
    data = [record for record in records if record[0] in _DATA_RECORDS]
    if len(data) != 1:
        raise InputError(f"it has {len(data)} records of binary data; a gauge file has one. {RECOPY}")
    for kind, start, length in records:
        if kind not in _DATA_RECORDS and length < _LONGEST_XML:
            file.seek(start)
            xml[kind] = file.read(length).decode("latin-1")
    if (field := _tag(xml.get("ildg-format", ""), "field")) not in (None, "su3gauge"):
        raise InputError(f"it holds a field of type '{field}', not an SU(3) gauge field")
    lattice = _stated_lattice(xml) or given
    if lattice is None:
        raise InputError("it does not state its size. Give `lattice = [x, y, z, t]` in [ensemble], or --lattice")
    kind, start, length = data[0]
    bits = _stated_bits(xml) or (32 if length == lattice.volume * 288 else 64)
    check_size(lattice, 9 * bits, length)
    sums = {name: _tag(xml["scidac-checksum"], name) or "" for name in _SUMS if "scidac-checksum" in xml}
    checksums = {name: hexadecimal(f"SciDAC checksum {name}", text) for name, text in sums.items()}

    def read(file: BinaryIO) -> Iterator[NDArray]:
        found = RotatedSums()
        for raw in raw_slices(file, start, lattice, 9 * bits):
            if checksums:
                found.add(_site_crcs(raw, 9 * bits))
            yield decode(raw, np.dtype(f">f{bits // 8}"), lattice.link_shape[1:])
        found.verify("SciDAC", checksums)

    return [GaugeFile(_DATA_RECORDS[kind], lattice, bits, read, checksums)]


def write(file: BinaryIO, lattice: Lattice, slices: Iterable[NDArray], _plaquette: float, _link_trace: float) -> None:
    """In double precision, with a SciDAC checksum."""

    def start(kind: str, length: int, flags: int) -> None:
        file.write(_RECORD.pack(MAGIC, 1, flags, length, kind.encode()))

    def text(kind: str, content: str, flags: int) -> None:
        start(kind, len(content), flags)
        file.write(content.encode() + bytes(-len(content) % 8))

    declaration = '<?xml version="1.0" encoding="UTF-8"?>'
    extents = "".join(f"<l{axis}>{n}</l{axis}>" for axis, n in zip("xyzt", lattice, strict=True))
    description = f"<version>1.0</version><field>su3gauge</field><precision>64</precision>{extents}"
    text(
        "ildg-format", f'{declaration}<ildgFormat xmlns="http://www.lqcd.org/ildg">{description}</ildgFormat>', _BEGINS
    )
    start("ildg-binary-data", lattice.volume * 576, 0)
    checksum = RotatedSums()
    for part in slices:
        file.write(raw := part.astype(">c16").tobytes())
        checksum.add(_site_crcs(raw, 576))
    sums = "".join(f"<{name}>{value:x}</{name}>" for name, value in zip(_SUMS, checksum.sums, strict=True))
    text("scidac-checksum", f"{declaration}<scidacChecksum><version>1.0</version>{sums}</scidacChecksum>", _ENDS)
