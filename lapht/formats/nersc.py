"""The NERSC archive format: a text header, then the links."""

import os
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError, suggest
from lapht.formats.gauge_file import RECOPY, GaugeFile, check_size, decode, raw_slices, verify
from lapht.lattice.geometry import Lattice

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


def read(file: BinaryIO, _lattice: Lattice | None) -> GaugeFile:
    keys = _header(file)
    try:
        lattice = Lattice(*(int(keys[f"DIMENSION_{mu}"]) for mu in (1, 2, 3, 4)))
    except (KeyError, ValueError):
        raise InputError(f"its header needs whole numbers for DIMENSION_1 to DIMENSION_4. {RECOPY}") from None
    rows = _ROWS[_choice(keys, "DATATYPE", "", list(_ROWS))]
    number = np.dtype(_NUMBERS[_choice(keys, "FLOATING_POINT", "IEEE32BIG", list(_NUMBERS))])
    for mu in (1, 2, 3, 4):
        # Some programs note the quarks' boundary here; the links are periodic all the same.
        _choice(keys, f"BOUNDARY_{mu}", "PERIODIC", ["PERIODIC", "ANTIPERIODIC"])
    site_bytes = 4 * rows * 6 * number.itemsize
    check_size(lattice, site_bytes, os.fstat(file.fileno()).st_size - file.tell())
    links, total = np.empty(lattice.link_shape, complex), 0
    for out, raw in zip(links, raw_slices(file, lattice, site_bytes), strict=True):
        decode(raw, number, out)
        total += _word_sum(np.frombuffer(raw, number))
    checksums = {"nersc": verify("checksum", keys["CHECKSUM"], total % 2**32)} if keys.get("CHECKSUM") else {}
    stated = {key.lower(): keys[key] for key in ("PLAQUETTE", "LINK_TRACE") if keys.get(key)}
    return GaugeFile("nersc", links, 8 * number.itemsize, checksums, stated)


def write(file: BinaryIO, links: NDArray, plaquette: float, link_trace: float) -> None:
    """All three rows, in double precision."""
    checksum = sum(_word_sum(np.ascontiguousarray(part, complex).view(float)) for part in links) % 2**32
    keys = {"HDR_VERSION": "1.0", "DATATYPE": "4D_SU3_GAUGE_3x3", "STORAGE_FORMAT": "1.0"}
    keys |= {f"DIMENSION_{mu + 1}": str(extent) for mu, extent in enumerate(links.shape[3::-1])}
    keys |= {"LINK_TRACE": f"{link_trace:.12f}", "PLAQUETTE": f"{plaquette:.12f}"}
    keys |= {f"BOUNDARY_{mu}": "PERIODIC" for mu in (1, 2, 3, 4)}
    keys |= {"CHECKSUM": f"{checksum:x}", "CREATOR": "lapht", "FLOATING_POINT": "IEEE64BIG"}
    file.write(MAGIC + "".join(f"\n{key} = {value}" for key, value in keys.items()).encode() + b"\nEND_HEADER\n")
    for part in links:
        file.write(part.astype(">c16").tobytes())
