"""The NERSC archive format: a text header, then the links."""

import re
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError, suggest
from lapht.extents import Lattice
from lapht.formats.gauge_file import (
    RECOPY,
    GaugeFile,
    GaugeHeader,
    Times,
    bytes_left,
    check_size,
    decode,
    hexadecimal,
    other_group,
    raw_slices,
    starts_with_a_link,
    verify,
    whole_number,
)

MAGIC = b"BEGIN_HEADER"
_LONGEST_HEADER = 2**16
_ROWS = {"4D_SU3_GAUGE": 2, "4D_SU3_GAUGE_3X3": 3}
_NUMBERS = {
    "IEEE32": ">f4",
    "IEEE32BIG": ">f4",
    "IEEE32LITTLE": "<f4",
    "IEEE64": ">f8",
    "IEEE64BIG": ">f8",
    "IEEE64LITTLE": "<f8",
}


def _header(file: BinaryIO) -> dict[str, str]:
    keys: dict[str, str] = {}
    while file.tell() < _LONGEST_HEADER and (line := file.readline(_LONGEST_HEADER)):
        if line.strip() == b"END_HEADER":
            return keys
        key, _, value = line.decode("latin-1").partition("=")
        keys[key.strip().upper()] = value.strip()
    raise InputError(f"its NERSC header is cut off: there is no END_HEADER. {RECOPY}")


def _choice(keys: dict[str, str], key: str, default: str, known: list[str]) -> str:
    if (value := keys.get(key, default).upper()) not in known:
        raise InputError(f"its header has {key} = '{value}'; {suggest(value, known)}")
    return value


def _word_sum(numbers: NDArray) -> int:
    """Of the 32-bit words of the numbers' values, whatever their byte order."""
    return int(numbers.astype(numbers.dtype.newbyteorder("=")).view(np.uint32).sum(dtype=np.uint64))


def candidates(file: BinaryIO, _lattice: Lattice | None) -> list[GaugeFile]:
    if not file.read(64).lstrip().startswith(MAGIC):
        return []
    file.seek(0)
    keys = _header(file)
    try:
        lattice = Lattice(*(int(keys[f"DIMENSION_{mu}"]) for mu in (1, 2, 3, 4)))
    except (KeyError, ValueError):
        raise InputError(f"its header needs whole numbers for DIMENSION_1 to DIMENSION_4. {RECOPY}") from None
    if (group := re.match(r"4D_(SU|SP|SO|U)(\d+)_GAUGE", keys.get("DATATYPE", "").upper())) and group.groups() != (
        "SU",
        "3",
    ):
        raise other_group(f"{group[1]}({group[2]})")
    rows = _ROWS[_choice(keys, "DATATYPE", "", list(_ROWS))]
    number = np.dtype(_NUMBERS[_choice(keys, "FLOATING_POINT", "IEEE32BIG", list(_NUMBERS))])
    # With no byte order in the name, Chroma means big-endian and Grid little-endian.
    if keys.get("FLOATING_POINT", "").upper() in ("IEEE32", "IEEE64") and not starts_with_a_link(file, number, 2, 3):
        number = number.newbyteorder() if starts_with_a_link(file, number.newbyteorder(), 2, 3) else number
    for mu in (1, 2, 3, 4):
        # Some programs note the quarks' boundary here; the links are periodic all the same.
        _choice(keys, f"BOUNDARY_{mu}", "PERIODIC", ["PERIODIC", "ANTIPERIODIC"])
    site_bytes = 4 * rows * 6 * number.itemsize
    check_size(file, lattice, site_bytes, bytes_left(file))
    start = file.tell()
    checksums = {"nersc": hexadecimal("checksum", keys["CHECKSUM"])} if keys.get("CHECKSUM") else {}
    stated = {key.lower(): keys[key] for key in ("PLAQUETTE", "LINK_TRACE") if keys.get(key)}

    def read(file: BinaryIO, times: Times) -> Iterator[NDArray]:
        total = 0
        for raw in raw_slices(file, start, lattice, site_bytes, times):
            total += _word_sum(np.frombuffer(raw, number))
            yield decode(raw, number, lattice.link_shape[1:], rows)
        if checksums and times is None:
            verify("checksum", checksums["nersc"], total % 2**32)

    return [
        GaugeFile(
            "nersc", lattice, 8 * number.itemsize, read, checksums, stated, whole_number(keys.get("SEQUENCE_NUMBER"))
        )
    ]


def write(file: BinaryIO, described: GaugeHeader, slices: Iterable[NDArray]) -> None:
    """All three rows, in double precision. Grid needs every number here, and MILC the spaces around each `=`."""

    def header(checksum: int) -> bytes:
        keys = {"HDR_VERSION": "1.0", "DATATYPE": "4D_SU3_GAUGE_3x3", "STORAGE_FORMAT": "1.0"}
        keys |= {f"DIMENSION_{mu + 1}": str(extent) for mu, extent in enumerate(described.lattice)}
        keys |= {"LINK_TRACE": f"{described.link_trace:.12f}", "PLAQUETTE": f"{described.plaquette:.12f}"}
        keys |= {f"BOUNDARY_{mu}": "PERIODIC" for mu in (1, 2, 3, 4)}
        keys |= {"CHECKSUM": f"{checksum:08x}", "ENSEMBLE_ID": "lapht", "ENSEMBLE_LABEL": "lapht"}
        keys |= {"SEQUENCE_NUMBER": str(described.number), "CREATOR": "lapht", "FLOATING_POINT": "IEEE64BIG"}
        return MAGIC + "".join(f"\n{key} = {value}" for key, value in keys.items()).encode() + b"\nEND_HEADER\n"

    file.write(header(total := 0))
    for links in slices:
        file.write(raw := links.astype(">c16").tobytes())
        total += _word_sum(np.frombuffer(raw, ">f8"))
    file.seek(0)
    file.write(header(total % 2**32))
