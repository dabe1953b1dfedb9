"""ILDG and SciDAC gauge files: LIME records, the links big-endian in one of them."""

import os
import re
import struct
import zlib
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats.gauge_file import RECOPY, GaugeFile, check_size, decode, raw_slices, verify
from lapht.lattice.geometry import Lattice

MAGIC = bytes.fromhex("456789ab")
_RECORD = struct.Struct(">4sHHQ128s")
_BEGINS, _ENDS = 0x8000, 0x4000
_LONGEST_XML = 2**20
_DATA_RECORDS = {"ildg-binary-data": "ildg", "scidac-binary-data": "scidac"}


def _records(file: BinaryIO) -> list[tuple[str, int, int]]:
    """(type, start, length) of each."""
    size, records, position = os.fstat(file.fileno()).st_size, [], 0
    while position < size:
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


class _Checksum:
    """SciDAC's: each site's CRC-32, rotated by the site's number modulo 29 and 31, all combined by XOR."""

    def __init__(self) -> None:
        self.sums = {"suma": 0, "sumb": 0}
        self._sites = 0

    def add(self, raw: bytes, site_bytes: int) -> None:
        view = memoryview(raw)
        crcs = np.array([zlib.crc32(view[i : i + site_bytes]) for i in range(0, len(raw), site_bytes)], np.uint64)
        ranks = np.arange(self._sites, self._sites + len(crcs), dtype=np.uint64)
        self._sites += len(crcs)
        for name, period in [("suma", 29), ("sumb", 31)]:
            shifted = int(np.bitwise_xor.reduce(crcs << ranks % np.uint64(period)))
            self.sums[name] ^= (shifted ^ shifted >> 32) % 2**32


def read(file: BinaryIO, lattice: Lattice | None) -> GaugeFile:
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
    lattice = _stated_lattice(xml) or lattice
    if lattice is None:
        raise InputError("it does not state its size. Give `lattice = [x, y, z, t]` in [ensemble], or --lattice")
    kind, start, length = data[0]
    bits = _stated_bits(xml) or (32 if length == lattice.volume * 288 else 64)
    check_size(lattice, 9 * bits, length)
    file.seek(start)
    links, checksum = np.empty(lattice.link_shape, complex), _Checksum()
    for out, raw in zip(links, raw_slices(file, lattice, 9 * bits), strict=True):
        decode(raw, np.dtype(f">f{bits // 8}"), out)
        if "scidac-checksum" in xml:
            checksum.add(raw, 9 * bits)
    checksums = {
        name: verify(f"SciDAC checksum {name}", _tag(xml["scidac-checksum"], name) or "", value)
        for name, value in checksum.sums.items()
        if "scidac-checksum" in xml
    }
    return GaugeFile(_DATA_RECORDS[kind], links, bits, checksums)


def write(file: BinaryIO, links: NDArray, _plaquette: float, _link_trace: float) -> None:
    """In double precision, with a SciDAC checksum."""

    def start(kind: str, length: int, flags: int) -> None:
        file.write(_RECORD.pack(MAGIC, 1, flags, length, kind.encode()))

    def text(kind: str, content: str, flags: int) -> None:
        start(kind, len(content), flags)
        file.write(content.encode() + bytes(-len(content) % 8))

    declaration = '<?xml version="1.0" encoding="UTF-8"?>'
    extents = "".join(f"<l{axis}>{n}</l{axis}>" for axis, n in zip("xyzt", links.shape[3::-1], strict=True))
    description = f"<version>1.0</version><field>su3gauge</field><precision>64</precision>{extents}"
    text(
        "ildg-format", f'{declaration}<ildgFormat xmlns="http://www.lqcd.org/ildg">{description}</ildgFormat>', _BEGINS
    )
    start("ildg-binary-data", links.size * 16, 0)
    checksum = _Checksum()
    for part in links:
        file.write(raw := part.astype(">c16").tobytes())
        checksum.add(raw, 576)
    sums = "".join(f"<{name}>{value:x}</{name}>" for name, value in checksum.sums.items())
    text("scidac-checksum", f"{declaration}<scidacChecksum><version>1.0</version>{sums}</scidacChecksum>", _ENDS)
