"""The files of the Bonn group's peram_gen: little-endian complex doubles, with their sizes in their names.

Modes are [n, x, y, z, colour] for each slice, and a noise is [t, n, spin]. A perambulator is V†M⁻¹VPρ in a chiral
basis, as [t, n, spin, time projector, mode projector, spin projector].
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats.gauge_file import RECOPY
from lapht.formats.solved.files import (
    FileArray,
    LineFiles,
    ModeFiles,
    Stated,
    UnknownLatticeError,
    cube,
    require_sane,
    size_of,
)
from lapht.symmetry.gamma import GAMMA
from lapht.wick.dilution import DilutionScheme, Partition

_TO_DIRAC_PAULI = np.kron([[1, -1], [1, 1]], np.eye(2)) / np.sqrt(2)
_DOUBLES = np.dtype("<c16")
_N = "([0-9]{1,9})"
_MODES = re.compile(rf"(?!eigenvalues|phases)(.*)\.{_N}\.([0-9]{{3,4}})")
_NOISE = re.compile(rf"randomvector\.rndvecnb{_N}\.(\w+)\.nbev{_N}\.{_N}")
_LINE = re.compile(
    rf"perambulator\.rndvecnb{_N}\.(\w+)\.(Tso([BIFN]){_N}\.Vso([BIFN]){_N}\.Dso([BIFN]){_N}\."
    rf"Tsi([A-Z]){_N}\.Ssi([A-Z]){_N}\.Dsi.*\.smeared[0-9])\.{_N}"
)
_CHAINS = "If they are of different chains, use `replicas` in [solved]"


def number(path: Path, stem: str) -> int | None:
    if found := _LINE.fullmatch(path.name) or _NOISE.fullmatch(path.name):
        return int(found.groups()[-1])
    return int(found[2]) if (found := _MODES.fullmatch(path.name)) else None


class _SliceFiles(ModeFiles):
    def __init__(self, paths: Sequence[Path], stated: Stated) -> None:
        self._paths: dict[int, Path] = {}
        for path in paths:
            if not (found := _MODES.fullmatch(path.name)) or path.name.startswith(("perambulator.", "randomvector.")):
                raise InputError(f"{path}: modes are named like eigenvectors.CONFIGURATION.TIME")
            if (other := self._paths.setdefault(int(found[3]), path)) != path:
                raise InputError(f"{other} and {path} are both modes of one slice. {_CHAINS}")
        if not (lattice := stated.lattice):
            raise UnknownLatticeError(paths[0])
        if (last := max(self._paths)) >= lattice.t:
            raise InputError(f"{self._paths[last]}: {lattice} has no slice {last}. Check `lattice` in [solved]")
        if lacking := sorted({*range(lattice.t)} - {*self._paths}):
            name = paths[0].with_suffix(f".{lacking[0]:03}")
            raise InputError(f"{name} is missing" + f", and so are {len(lacking) - 1} more slices" * (len(lacking) > 1))
        largest, each = max(map(size_of, paths)), 3 * lattice.slice_volume * _DOUBLES.itemsize
        self.lattice, self.count = lattice, max(1, -(-largest // each))
        require_sane(paths[0], lattice.t, self.count)
        for t in self._paths:
            self._array(t).require_whole(f"a slice of {lattice} with {self.count} modes")

    def _array(self, t: int) -> FileArray:
        return FileArray(self._paths[t], _DOUBLES, (self.count, *self.lattice[:3], 3))

    def path(self, t: int) -> Path:
        return self._paths[t]

    def _vectors(self, t: int, count: int) -> NDArray:
        return self._array(t).read(count=count).transpose(0, 3, 2, 1, 4)


def _partition(path: Path, kind: str, count: int, size: int) -> Partition:
    if not count or size % count or count != {"F": size, "N": 1}.get(kind, count):
        raise InputError(f"{path}: the dilution {kind}{count} in its name does not divide {size} evenly")
    return Partition("B" if kind == "B" else "I", count).simplest(size)


class _StochasticLines(LineFiles):
    """An antiperiodic boundary is spread over all time links, which puts exp(-iπ(t - t0)/Nt) on the propagator."""

    basis = GAMMA[4] @ _TO_DIRAC_PAULI

    def __init__(self, paths: Sequence[Path], stated: Stated) -> None:
        lines = sorted((int(own[1]), path, own) for path in paths if (own := _LINE.fullmatch(path.name)))
        indices = [index for index, _, _ in lines]
        for path in paths:
            if (found := _NOISE.fullmatch(path.name)) and int(found[1]) not in indices:
                raise InputError(f"{path}: its perambulator, perambulator.rndvecnb{found[1]}.*, is missing")
        if not lines:
            raise InputError(f"{paths[0]}: quark lines are named like perambulator.rndvecnb00.u.TsoB0002.*")
        _, first, name = lines[0]
        for position, (index, path, own) in enumerate(lines):
            if own.group(2, 3) != name.group(2, 3):
                raise InputError(f"{first} and {path} differ in their quark or dilution. Give each key one kind")
            if position and index == indices[position - 1]:
                raise InputError(f"{lines[position - 1][1]} and {path} are of one noise. {_CHAINS}")
        if name.group(10, 12) != ("F", "F"):
            raise InputError(f"{first}: its sinks are stochastic, and lapht reads those named TsiF and SsiF")
        noises = [self._noise_of(path, own, paths) for _, path, own in lines]
        self.times, self.modes, self.noises = int(name[11]), noises[0][1], len(lines)
        require_sane(first, self.times, self.modes)
        self.lattice = cube(int(name[13]), self.times)
        sizes = zip((4, 6, 8), (self.times, self.modes, 4), strict=True)
        time, mode, spin = (_partition(first, name[i], int(name[i + 1]), size) for i, size in sizes)
        self.scheme = DilutionScheme(time, spin, mode)
        shape, what = (self.times, self.modes, 4), f"{self.modes} modes on {self.times} slices"
        self._noises = [FileArray(own, _DOUBLES, shape).require_whole(f"a noise of {what}") for own, _ in noises]
        diluted = (*shape, int(name[5]), int(name[7]), int(name[9]))
        self._lines = [
            FileArray(own, _DOUBLES, diluted).require_whole(f"{self.scheme} with {what}") for _, own, _ in lines
        ]
        self._phases = np.exp(1j * np.pi * stated.antiperiodic * np.arange(self.times) / self.times)
        self._slice = lru_cache(maxsize=2)(lambda noise, t: self._lines[noise].read(t))

    @staticmethod
    def _noise_of(line: Path, name: re.Match[str], paths: Sequence[Path]) -> tuple[Path, int]:
        """Its file, among those given or beside the line's, and its number of modes."""
        start, configuration = f"randomvector.rndvecnb{name[1]}.{name[2]}.nbev", int(name.groups()[-1])
        for path in [*sorted(line.parent.glob(f"{start}*{configuration}")), *paths]:
            if (own := _NOISE.fullmatch(path.name)) and path.name.startswith(start) and int(own[4]) == configuration:
                return path, int(own[3])
        raise InputError(f"{line}: its noise, {start}*.{configuration:04}, is missing")

    def path(self, noise: int, time_projector: int) -> Path:
        return self._lines[noise].path

    def noise(self, noise: int) -> NDArray:
        values = self._noises[noise].read()
        with np.errstate(over="ignore", invalid="ignore"):
            if not (abs(abs(values) - 1) < 1e-6).all():
                raise InputError(
                    f"{self._noises[noise].path}: a noise has values of modulus 1, and this has not. {RECOPY}"
                )
        return values.swapaxes(1, 2) * self._phases[:, None, None]

    def _sink(self, noise: int, time_projector: int, t: int) -> NDArray:
        values = np.tensordot(_TO_DIRAC_PAULI * self._phases[t], self._slice(noise, t)[:, :, time_projector], (1, 1))
        return values.transpose(3, 2, 0, 1).reshape(-1, 4, self.modes)


def describe(path: Path) -> tuple[str, str] | None:
    if found := _LINE.fullmatch(path.name) or _NOISE.fullmatch(path.name):
        what = "the perambulator of noise" if found.re is _LINE else "noise"
        return "strange" if found[2] == "s" else "light", f"{what} {int(found[1])} on configuration {number(path, '')}"
    if (found := _MODES.fullmatch(path.name)) and found[1] == "eigenvectors":
        return "eigenvectors", f"the modes of slice {int(found[3])} on configuration {int(found[2])}"
    return None


open_modes, open_lines = _SliceFiles, _StochasticLines
