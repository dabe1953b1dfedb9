"""What a format gives of one configuration, and reading files in pieces."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from math import prod
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.gauge_file import RECOPY, last_number_in
from lapht.wick.dilution import DilutionScheme

EXACT = DilutionScheme.parse("TF,SF,LF")
MOST_MODES, MOST_TIMES = 4096, 4096


class UnknownLatticeError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path}: it does not tell the lattice's extents. Give `lattice = [x, y, z, t]` in [solved]")

    def __reduce__(self) -> tuple[type, tuple[str]]:  # a worker sends it back
        return InputError, (str(self),)


class AbsentLineError(InputError):
    """The files have no solves for that source or sink time."""


@dataclass(frozen=True)
class Stated:
    """What the card says of the files."""

    lattice: Lattice | None = None
    antiperiodic: bool = True
    source_times: Sequence[int] | None = None


class ModeFiles(ABC):
    lattice: Lattice
    count: int

    @abstractmethod
    def path(self, t: int) -> Path: ...

    @abstractmethod
    def _vectors(self, t: int, count: int) -> NDArray:
        """[n, z, y, x, colour]"""

    def slice(self, t: int, count: int, dtype: DTypeLike) -> NDArray:
        """The first `count`, as [site, colour, n]."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(np.moveaxis(self._vectors(t, count), 0, -1), dtype).reshape(-1, 3, count)


class LineFiles(ABC):
    """One quark's lines, as φ = V†M⁻¹γ4 Vϱ in the Dirac-Pauli basis, with the boundary's sign at the last slice.

    The source of a projector is ϱ = `basis` (its part of the noise), so the noise may be diluted in any spin basis.
    """

    times: int
    modes: int
    basis: NDArray
    scheme, noises = EXACT, 1
    lattice: Lattice | None = None  # if the files tell it

    @abstractmethod
    def path(self, noise: int, time_projector: int) -> Path: ...

    @abstractmethod
    def _sink(self, noise: int, time_projector: int, t: int) -> NDArray: ...

    def noise(self, noise: int) -> NDArray:
        """[t, spin, mode]"""
        return np.ones((self.times, 4, self.modes))

    @cached_property
    def owners(self) -> NDArray:
        return self.scheme.time.owners(self.times)

    def sink(self, noise: int, time_projector: int, t: int) -> NDArray:
        """[projector, spin, mode]"""
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._sink(noise, time_projector, t)
        where = f"the line from source time {np.argmax(self.owners == time_projector)} to time {t}"
        if not abs(values).max() < 1e30:
            raise InputError(f"{self.path(noise, time_projector)}: {where} holds a NaN or a huge number. {RECOPY}")
        if not (solved := values.any((1, 2))).all():
            what = f"{(~solved).sum()} of the {len(values)} solves of {where} are" if solved.any() else f"{where} is"
            raise AbsentLineError(f"{self.path(noise, time_projector)}: {what} all zeros, and so missing")
        return values

    def estimate(self, noise: int, t0: int, t: int) -> NDArray:
        """Σ φ ϱ† as [source spin, source mode, spin, mode]. Under full dilution it is V†M⁻¹γ4V itself."""
        projectors = self.scheme.masks(self.modes).argmax(0)
        sinks = self.sink(noise, int(self.owners[t0]), t)[projectors] * self.noise(noise)[t0].conj()[..., None, None]
        return np.tensordot(self.basis.conj(), sinks, 1)


class SolvedFormat(Protocol):
    def number(self, path: Path, stem: str) -> int | None:
        """Of the file's configuration, or -1 if nothing tells it. None for a file that lapht has no use for.

        `stem` is the path without the ending that all the files share.
        """

    def describe(self, path: Path) -> tuple[str, str] | None:
        """The key of [solved] that takes the file, and what it holds. None unless it is plainly of this format."""

    def open_modes(self, paths: Sequence[Path], stated: Stated, /) -> ModeFiles: ...

    def open_lines(self, paths: Sequence[Path], stated: Stated, /) -> LineFiles: ...


def last_number(text: str) -> int:
    number = last_number_in(text)
    return -1 if number is None else number


def cube(sites: int, times: int) -> Lattice | None:
    side = round(sites ** (1 / 3))
    return Lattice(side, side, side, times) if sites and side**3 == sites else None


def require_sane(path: Path, times: int, modes: int) -> None:
    if not (0 < times <= MOST_TIMES and 0 < modes <= MOST_MODES):
        raise InputError(
            f"{path}: it has {modes} modes on {times} slices, and lapht reads 1 to {MOST_MODES} modes on up to "
            f"{MOST_TIMES} slices"
        )


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions") from None


def size_of(path: Path) -> int:
    with opened(path) as file:
        return file.seek(0, 2)


@dataclass(frozen=True)
class FileArray:
    """An array in C order. It is read and not mapped, so that a file that shrinks gives an error and not a crash."""

    path: Path
    dtype: np.dtype
    shape: tuple[int, ...]
    start: int = 0

    def require_whole(self, what: str) -> "FileArray":
        size, expected = size_of(self.path), self.start + prod(self.shape) * self.dtype.itemsize
        if size != expected:
            cause = f"It is cut off. {RECOPY}" if size < expected else "It is of another size or layout"
            raise InputError(f"{self.path}: it has {size:,} bytes, but {what} takes {expected:,}. {cause}")
        return self

    def read(self, *index: int, count: int | None = None) -> NDArray:
        """array[index][:count]"""
        shape = (count or self.shape[len(index)], *self.shape[len(index) + 1 :])
        first = sum(int(i) * prod(self.shape[axis + 1 :]) for axis, i in enumerate(index))
        with opened(self.path) as file:
            values = np.fromfile(file, self.dtype, prod(shape), offset=self.start + first * self.dtype.itemsize)
        if values.size < prod(shape):
            raise InputError(f"{self.path}: it is cut off. {RECOPY}")
        return values.reshape(shape)
