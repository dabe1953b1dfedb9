"""ILDG and SciDAC gauge files: LIME records, the links big-endian in one of them."""

import os
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import product
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.gauge_file import (
    RECOPY,
    GaugeFile,
    GaugeHeader,
    RotatedSums,
    Times,
    check_size,
    decode,
    hexadecimal,
    other_group,
    raw_slices,
    refuse_other_group,
    whole_number,
)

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


def _check_group(xml: dict[str, str]) -> None:
    field = (_tag(xml.get("ildg-format", ""), "field") or "su3gauge").lower()
    if group := re.fullmatch(r"(su|sp|so|u)(\d+)(gauge|phase)", field):
        if field != "su3gauge":
            raise other_group(f"{group[1].upper()}({group[2]})")
    else:
        raise InputError(f"it holds a field of type '{field}', not an SU(3) gauge field")
    record = xml.get("scidac-private-record-xml", "")
    if re.search("Fermion|Propagator|ColorVector", datatype := _tag(record, "datatype") or ""):
        raise InputError(f"it holds a field of type '{datatype}', not an SU(3) gauge field")
    if (colours := whole_number(_tag(record, "colors"))) not in (None, 0, 3):
        raise other_group(f"SU({colours})")


def _layout(xml: dict[str, str], site_bytes: float) -> tuple[int, int]:
    """The rows of a link and the bits of a number. What the file does not state follows from its size."""
    rows, bits = _tag(xml.get("ildg-format", ""), "rows"), _stated_bits(xml)
    if rows not in (None, "2", "3"):
        raise InputError(f"it states that a link has {rows} rows, and an SU(3) link is stored with 2 or 3. {RECOPY}")
    layouts = list(product([int(rows)] if rows else [3, 2], [bits] if bits else [64, 32]))
    return next((own for own in layouts if 3 * own[0] * own[1] == site_bytes), layouts[0])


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
    _check_group(xml)
    lattice = _stated_lattice(xml) or given
    if lattice is None:
        raise InputError("it does not state its size. Give `lattice = [x, y, z, t]` in [ensemble], or --lattice")
    kind, start, length = data[0]
    file.seek(start)
    refuse_other_group(file, length / max(1, lattice.volume))  # SU(4) can have the size of two rows of SU(3)
    rows, bits = _layout(xml, length / max(1, lattice.volume))
    check_size(file, lattice, site_bytes := 3 * rows * bits, length)
    sums = {name: _tag(xml["scidac-checksum"], name) or "" for name in _SUMS if "scidac-checksum" in xml}
    checksums = {name: hexadecimal(f"SciDAC checksum {name}", text) for name, text in sums.items()}

    def read(file: BinaryIO, times: Times) -> Iterator[NDArray]:
        found = RotatedSums()
        for raw in raw_slices(file, start, lattice, site_bytes, times):
            if checksums and times is None:
                found.add(_site_crcs(raw, site_bytes))
            yield decode(raw, np.dtype(f">f{bits // 8}"), lattice.link_shape[1:], rows)
        found.verify("SciDAC", checksums if times is None else {})

    number = whole_number(_tag(xml.get("grid-format") or xml.get("scidac-file-xml", ""), "sequence_number"))
    return [GaugeFile(_DATA_RECORDS[kind], lattice, bits, read, checksums, number=number)]


def _document(root: str, attributes: str = "", **tags: object) -> str:
    content = "".join(f"<{name}>{value}</{name}>" for name, value in tags.items())
    return f'<?xml version="1.0" encoding="UTF-8"?><{root}{attributes}>{content}</{root}>'


def write(file: BinaryIO, header: GaugeHeader, slices: Iterable[NDArray]) -> None:
    """In double precision. Chroma and MILC need the SciDAC records in this order, and Grid the logical file name."""

    def start(kind: str, length: int, flags: int = 0) -> None:
        file.write(_RECORD.pack(MAGIC, 1, flags, length, kind.encode()))

    def text(kind: str, content: str, flags: int = 0) -> None:
        start(kind, len(content), flags)
        file.write(content.encode() + bytes(-len(content) % 8))

    lattice = header.lattice
    dims, extents = " ".join(map(str, lattice)), {f"l{axis}": n for axis, n in zip("xyzt", lattice, strict=True)}
    text("scidac-private-file-xml", _document("scidacFile", version=1.1, spacetime=4, dims=dims, volfmt=0), _BEGINS)
    text("scidac-file-xml", _document("lapht", sequence_number=header.number), _ENDS)
    links = {"datatype": "QDP_D3_ColorMatrix", "precision": "D", "colors": 3, "spins": 1, "typesize": 144}
    # No date, so that equal fields make equal files.
    record = _document("scidacRecord", "", version=1.1, date="unknown", recordtype=0, **links, datacount=4)
    text("scidac-private-record-xml", record, _BEGINS)
    measured = {"plaq": f"{header.plaquette:.12f}", "linktr": f"{header.link_trace:.12f}"}
    text("scidac-record-xml", _document("usqcdInfo", version=1.0, **measured, info="lapht"))
    namespace = ' xmlns="http://www.lqcd.org/ildg"'
    text("ildg-format", _document("ildgFormat", namespace, version=1.0, field="su3gauge", precision=64, **extents))
    text("ildg-data-lfn", f"lfn://lapht/{lattice}/{header.number}")
    start("ildg-binary-data", lattice.volume * 576)
    checksum = RotatedSums()
    for part in slices:
        file.write(raw := part.astype(">c16").tobytes())
        checksum.add(_site_crcs(raw, 576))
    suma, sumb = (f"{value:x}" for value in checksum.sums)
    text("scidac-checksum", _document("scidacChecksum", version=1.0, suma=suma, sumb=sumb), _ENDS)
