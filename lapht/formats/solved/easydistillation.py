"""EasyDistillation's files: NumPy arrays in the DeGrand-Rossi basis, with no γ4 and no noise.

Modes are [t, n, z, y, x, colour]. A perambulator is V†M⁻¹V as [t0, t - t0, sink spin, source spin, sink n, source n].
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import isqrt, prod
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from lapht.atomic import replacing
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.gauge_file import RECOPY
from lapht.formats.solved.files import (
    AbsentLineError,
    FileArray,
    LineFiles,
    ModeFiles,
    Stated,
    UnknownLatticeError,
    cube,
    last_number,
    opened,
    require_sane,
    size_of,
)
from lapht.symmetry.gamma import GAMMA
from lapht.text import some

_TO_DIRAC_PAULI = np.array([[0, 1, 0, 1], [-1, 0, -1, 0], [0, -1, 0, 1], [1, 0, -1, 0]]) / np.sqrt(2)
_SOURCE_TIME = re.compile(r"\.t([0-9]{3,4})(?=\.|$)")  # in the name of a file that holds one
_DOUBLES = np.dtype("<c16")
_SHARED = (
    "If they are of different configurations or chains, let the pattern's * stand for the number, or use `replicas`"
)


def number(path: Path, stem: str) -> int | None:
    return last_number(_SOURCE_TIME.sub("", stem))


def _array(path: Path) -> FileArray | None:
    """None if the file does not start as a .npy file does."""
    with opened(path) as file:
        if file.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
            return None
        try:
            read = npy.read_array_header_1_0 if file.read(2)[:1] == b"\1" else npy.read_array_header_2_0
            shape, is_fortran, dtype = read(file)
        except (ValueError, SyntaxError, TypeError, TokenError, MemoryError, RecursionError):
            raise InputError(f"{path}: its .npy header is cut off or damaged. {RECOPY}") from None
        start = file.tell()
    if dtype.kind != "c" or dtype.itemsize > 16:
        raise InputError(f"{path}: it holds {dtype}, and modes and perambulators are complex64 or complex128")
    if is_fortran:
        raise InputError(f"{path}: it is in Fortran order. Save numpy.ascontiguousarray of it")
    return FileArray(path, dtype, shape, start).require_whole(f"its array {shape}")


class _NumpyModes(ModeFiles):
    def __init__(self, paths: Sequence[Path], stated: Stated) -> None:
        if len(paths) > 1:
            raise InputError(f"{paths[0]} and {paths[1]} are both modes of one configuration. {_SHARED}")
        if not (array := _array(path := paths[0])):
            raise InputError(f"{path}: it is not a .npy file, or its first bytes are damaged")
        self._array, shape = array, array.shape
        if len(shape) not in (4, 6) or shape[-1] != 3 or min(shape) < 1:
            raise InputError(f"{path}: its shape is {shape}, and modes are [t, n, z, y, x, 3] or [t, n, site, 3]")
        require_sane(path, *shape[:2])
        lattice = Lattice(*shape[4:1:-1], shape[0]) if len(shape) == 6 else stated.lattice or cube(shape[2], shape[0])
        if not lattice:
            raise UnknownLatticeError(path)
        if (lattice.t, lattice.slice_volume) != (shape[0], prod(shape[2:-1])):
            raise InputError(f"{path}: its shape is {shape}, which is not [t, n, site, 3] on {lattice}")
        self.lattice, self.count = lattice, shape[1]

    def path(self, t: int) -> Path:
        return self._array.path

    def _vectors(self, t: int, count: int) -> NDArray:
        return self._array.read(t, count=count)


class _Perambulators(LineFiles):
    basis = GAMMA[4] @ _TO_DIRAC_PAULI

    def __init__(self, paths: Sequence[Path], stated: Stated) -> None:
        self._first, self._places = paths[0], dict[int, tuple[FileArray, tuple[int, ...]]]()
        shapes = {}
        for path in paths:
            array = _array(path) or self._headerless(path, stated)
            shape, named = array.shape, _SOURCE_TIME.search(path.name)
            if len(shape) not in (5, 6) or shape[-4:-2] != (4, 4) or shape[-1] != shape[-2] or min(shape) < 1:
                raise InputError(f"{path}: its shape is {shape}, and a perambulator is [t0, t - t0, 4, 4, n, n]")
            shapes[path] = self.times, self.modes = shape[-5], shape[-1]
            require_sane(path, *shapes[path])
            if shapes[path] != shapes[paths[0]]:
                raise InputError(f"{path}: its shape is {shape}, unlike that of {paths[0].name}")
            held = [int(named[1])] if named else stated.source_times or range(shape[0] if len(shape) == 6 else 0)
            if len(held) != prod(shape[:-5]) or max(held) >= self.times:
                raise InputError(
                    f"{path}: it holds {prod(shape[:-5])} source times of {self.times}. List just those as "
                    "`source_times` in [solved]. A file of one source time may have .t004. in its name instead"
                )
            for row, t0 in enumerate(held):
                if t0 in self._places:
                    raise InputError(f"{self.path(0, t0)} and {path} both hold the source time {t0}. {_SHARED}")
                self._places[t0] = array, (row,) * (len(shape) - 5)

    @staticmethod
    def _headerless(path: Path, stated: Stated) -> FileArray:
        """PerambulatorBinary: complex doubles for every source time."""
        size, times = size_of(path), stated.lattice.t if stated.lattice else 0
        modes = isqrt(size // (256 * times**2)) if times else 0
        if not modes or size != 256 * (times * modes) ** 2:
            raise InputError(
                f"{path}: it is not a .npy file, and its {size:,} bytes are not [{times or 't'}, {times or 't'}, 4, 4, "
                "n, n] complex doubles. It is cut off, or of another format"
            )
        return FileArray(path, _DOUBLES, (times, times, 4, 4, modes, modes))

    def path(self, noise: int, time_projector: int) -> Path:
        return self._places[time_projector][0].path if time_projector in self._places else self._first

    def _sink(self, noise: int, time_projector: int, t: int) -> NDArray:
        if time_projector not in self._places:
            held = some([str(t0) for t0 in sorted(self._places)], 8)
            raise AbsentLineError(f"{self._first}: source time {time_projector} is missing; there are only {held}")
        array, row = self._places[time_projector]
        values = np.tensordot(_TO_DIRAC_PAULI, array.read(*row, (t - time_projector) % self.times), 1)
        return values.transpose(1, 3, 0, 2).reshape(-1, 4, self.modes)


def describe(path: Path) -> tuple[str, str] | None:
    with suppress(InputError):
        shape = array.shape if (array := _array(path)) else ()
        if len(shape) == 6 - bool(_SOURCE_TIME.search(path.name)) and shape[-4:-1] == (4, 4, shape[-1]):
            times, modes = shape[-5], shape[-1]
            return "light", f"a perambulator of {modes} modes on {times} slices, for {prod(shape[:-5])} source times"
        if len(shape) == 6 and shape[-1] == 3:
            return "eigenvectors", f"{shape[1]} modes on {Lattice(*shape[4:1:-1], shape[0])}"
    return None


open_modes, open_lines = _NumpyModes, _Perambulators


def _write(path: Path, shape: tuple[int, ...], pieces: Iterable[tuple[tuple[int, ...], NDArray]]) -> None:
    """What no piece fills is zero, and takes no room on most file systems."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        npy.write_array_header_1_0(file, {"descr": _DOUBLES.str, "fortran_order": False, "shape": shape})
        start = file.tell()
        file.truncate(start + prod(shape) * _DOUBLES.itemsize)
        for index, values in pieces:
            file.seek(start + int(np.ravel_multi_index(index, shape[: len(index)])) * values.size * _DOUBLES.itemsize)
            file.write(np.ascontiguousarray(values, _DOUBLES).data)


def write_modes(path: Path, lattice: Lattice, count: int, slices: Iterable[NDArray]) -> None:
    """Each slice is [site, colour, n]."""
    pieces = (((t,), np.moveaxis(own, -1, 0)) for t, own in enumerate(slices))
    _write(path, (lattice.t, count, *lattice[2::-1], 3), pieces)


def write_lines(path: Path, times: int, modes: int, blocks: Iterable[tuple[int, int, NDArray]]) -> None:
    """Each block is (t0, t, V†M⁻¹γ4V as [source spin and mode, spin, mode])."""

    def converted(block: NDArray) -> NDArray:
        turned = np.tensordot(_Perambulators.basis.T, block.reshape(4, modes, 4, modes), 1)
        return np.tensordot(_TO_DIRAC_PAULI.T, turned, (1, 2)).transpose(0, 1, 3, 2)

    pieces = (((t0, (t - t0) % times), converted(block)) for t0, t, block in blocks)
    _write(path, (times, times, 4, 4, modes, modes), pieces)
