"""What every reader of gauge files gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.lattice.geometry import Lattice

RECOPY = "Copy it again from its source, or take it out of the ensemble"


@dataclass(frozen=True)
class GaugeFile:
    format: str
    links: NDArray  # complex128, of Lattice.link_shape
    bits: int  # of each stored number
    checksums: dict[str, str] = field(default_factory=dict)  # those that the file states, all verified
    stated: dict[str, str] = field(default_factory=dict)  # "plaquette" and "link_trace", as the file writes them

    @property
    def lattice(self) -> Lattice:
        return Lattice(*self.links.shape[3::-1])


def check_size(lattice: Lattice, site_bytes: int, available: int) -> None:
    """Before anything is allocated, so that an absurd header costs nothing."""
    if min(lattice) < 1:
        raise InputError(f"its header gives the impossible lattice {lattice}. {RECOPY}")
    needed = lattice.volume * site_bytes
    if available != needed:
        fault = "it is cut off" if available < needed else "its size is at odds with its header"
        raise InputError(f"{fault}: a {lattice} lattice takes {needed} bytes, and it has {available}. {RECOPY}")


def raw_slices(file: BinaryIO, lattice: Lattice, site_bytes: int) -> Iterator[bytes]:
    for _ in range(lattice.t):
        yield file.read(lattice.slice_volume * site_bytes)


def decode(raw: bytes, number: np.dtype, out: NDArray) -> None:
    """Fill links [..., 3, 3] from stored rows; a third row that is left out follows from unitarity."""
    with np.errstate(invalid="ignore", over="ignore"):
        rows = np.frombuffer(raw, number).astype(float).view(complex).reshape(*out.shape[:-2], -1, 3)
        out[..., : rows.shape[-2], :] = rows
        if rows.shape[-2] == 2:
            out[..., 2, :] = np.cross(rows[..., 0, :], rows[..., 1, :]).conj()


def verify(name: str, stated: str, computed: int) -> str:
    try:
        expected = int(stated, 16)
    except ValueError:
        raise InputError(f"its {name} '{stated}' is not a hexadecimal number. {RECOPY}") from None
    if expected != computed:
        raise InputError(
            f"it is corrupt: it states the {name} {expected:08x}, but its data give {computed:08x}. {RECOPY}"
        )
    return f"{computed:08x}"
