"""What every reader of gauge files gives."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.extents import Lattice

RECOPY = "Copy it again from its source, or take it out of the ensemble"

Times = Sequence[int] | None
"""Some slices, or None for all."""


@dataclass(frozen=True)
class GaugeFile:
    """A file's header, and the way to its links."""

    format: str
    lattice: Lattice
    bits: int  # of each stored number
    read: Callable[[BinaryIO, Times], Iterator[NDArray]]  # gives the slices; after all, it verifies the checksums
    checksums: dict[str, str] = field(default_factory=dict)  # those that the file states
    stated: dict[str, str] = field(default_factory=dict)  # "plaquette" and "link_trace", as the file writes them
    number: int | None = None  # the place in its chain, if it states one


@dataclass(frozen=True)
class GaugeHeader:
    """What a written file says of its links."""

    lattice: Lattice
    plaquette: float
    link_trace: float
    number: int


def whole_number(text: str | None) -> int | None:
    """One that other programs can hold."""
    return int(text) if text and re.fullmatch(r"[0-9]{1,9}", text) else None


def last_number_in(text: str) -> int | None:
    return whole_number(["", *re.findall(r"[0-9]+", text)][-1])


def other_group(group: str) -> InputError:
    return InputError(f"it holds a gauge field of {group}, and lapht works with SU(3) only")


def bytes_left(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size - file.tell()


def check_size(file: BinaryIO, lattice: Lattice, site_bytes: int, available: int) -> None:
    """With the file at its first link, and before anything is allocated, so that an absurd header costs nothing."""
    if min(lattice) < 1:
        raise InputError(f"its header gives the impossible lattice {lattice}. {RECOPY}")
    needed = lattice.volume * site_bytes
    if available != needed:
        refuse_other_group(file, available / lattice.volume)
        fault = "it is cut off" if available < needed else "its size is at odds with its header"
        raise InputError(f"{fault}: a {lattice} lattice takes {needed} bytes, and it has {available}. {RECOPY}")


def starts_with_a_link(file: BinaryIO, number: np.dtype, rows: int, colours: int) -> bool:
    """Whether orthonormal rows come next. The file stays where it is."""
    start, size = file.tell(), 2 * rows * colours * number.itemsize
    raw = file.read(size).ljust(size, b"\0")
    file.seek(start)
    with np.errstate(all="ignore"):
        link = np.frombuffer(raw, number).astype(float).view(complex).reshape(rows, colours)
        return bool(abs(link @ link.conj().T - np.eye(rows)).max() < 1e-4)


def refuse_other_group(file: BinaryIO, site_bytes: float) -> None:
    """Several formats do not state their group, but the size and the first link tell it."""
    for colours, missing, number in product((2, *range(4, 17)), (0, 1), map(np.dtype, (">f4", "<f4", ">f8", "<f8"))):
        rows = colours - missing
        if site_bytes == 8 * rows * colours * number.itemsize and starts_with_a_link(file, number, rows, colours):
            raise other_group(f"SU({colours})")


def raw_slices(file: BinaryIO, start: int, lattice: Lattice, site_bytes: int, times: Times) -> Iterator[bytes]:
    for t in range(lattice.t) if times is None else times:
        file.seek(start + t * lattice.slice_volume * site_bytes)
        if len(raw := file.read(lattice.slice_volume * site_bytes)) < lattice.slice_volume * site_bytes:
            raise InputError(f"it was cut off while it was being read. {RECOPY}")
        yield raw


def decode(raw: bytes, number: np.dtype, shape: tuple[int, ...], rows: int = 3) -> NDArray:
    """Links of `shape` [..., 3, 3] from stored rows; a third row that is left out follows from unitarity."""
    with np.errstate(invalid="ignore", over="ignore"):
        links = np.frombuffer(raw, number).astype(float).view(complex).reshape(*shape[:-2], rows, 3)
        if rows == 3:
            return links
        return np.concatenate([links, np.cross(links[..., :1, :], links[..., 1:, :]).conj()], -2)


def hexadecimal(name: str, stated: str) -> str:
    try:
        return f"{int(stated, 16):08x}"
    except ValueError:
        raise InputError(f"its {name} '{stated}' is not a hexadecimal number. {RECOPY}") from None


def verify(name: str, stated: str, computed: int) -> None:
    if int(stated, 16) != computed:
        raise InputError(f"it is corrupt: it states the {name} {stated}, but its data give {computed:08x}. {RECOPY}")


class RotatedSums:
    """MILC's and SciDAC's checksums: words rotated by their number modulo 29 and 31, all combined by XOR."""

    def __init__(self) -> None:
        self.sums = [0, 0]
        self._seen = 0

    def add(self, words: NDArray) -> None:
        for which, period in enumerate((29, 31)):
            padded = np.pad(words.astype(np.uint32), (self._seen % period, -(self._seen + len(words)) % period))
            for turn, word in enumerate(np.bitwise_xor.reduce(padded.reshape(-1, period)).tolist()):
                self.sums[which] ^= (word << turn | word >> 32 - turn) % 2**32
        self._seen += len(words)

    def verify(self, kind: str, stated: dict[str, str]) -> None:
        for (name, text), computed in zip(stated.items(), self.sums, strict=False):
            verify(f"{kind} checksum {name}", text, computed)
