"""Colour vectors on one time slice: displaced along paths, and summed in pairs or triples over sites with a phase."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array, Device, Program
from lapht.device.tensor import einsum, pack_width
from lapht.extents import Lattice
from lapht.lattice.gauge import GaugeField
from lapht.lattice.geometry import neighbours
from lapht.operators.model import Path
from lapht.symmetry.point_group import Vector

_CHUNK_BYTES = 2**23
_FEWEST_CELLS = 32
# Storing a partial sum and reading it back costs about as much as this many multiplications.
_PARTIAL_SUM_COST = 16


class SliceGeometry:
    """What all slices share. `smeared` may be None if no quark is displaced."""

    def __init__(self, device: Device, lattice: Lattice, dtype: np.dtype, smeared: GaugeField | None) -> None:
        self.device, self.lattice, self.dtype, self._smeared = device, lattice, dtype, smeared
        self.program: Program = device.program("laph/hadron", dtype, PACK=pack_width(device, dtype))
        self._neighbours = device.upload(neighbours(lattice[:3]), np.uint32)

    def displace(self, t: int, step: int, vectors: Array) -> Array:
        """U(x) vectors(x + step), for dense [site, colour, ...]."""
        if self._smeared is None:
            raise ValueError("a displacement needs the smeared links")
        sites, direction = self.lattice.slice_volume, 2 * (abs(step) - 1) + (step < 0)
        out = self.device.empty(vectors.shape, self.dtype)
        where = (self._smeared.links, self._neighbours, t, direction, sites, vectors.size // (3 * sites))
        self.program.run("displace", vectors.size, out, vectors, *where)
        return out

    def diquark(self, first: Array, second: Array) -> Array:
        """[site, c, i, j] = ε_abc first[site, a, i] second[site, b, j]"""
        out = self.device.empty((*first.shape, second.shape[2]), self.dtype)
        self.program.run("diquark", out.size, out, *_columns(first), *_columns(second), first.shape[0])
        return out


def _columns(view: Array) -> tuple[Array, int, int, int]:
    """A view [site, colour, adjacent columns] as hadron.cl takes it."""
    return view, view.offset, view.axes[1][1], view.shape[2]


class Displaced:
    """Vectors displaced along any path. The ends of paths that were asked for last are kept for the next."""

    def __init__(self, geometry: SliceGeometry, t: int, vectors: Array) -> None:
        self._geometry, self._t = geometry, t
        self._chain: list[tuple[Path, Array]] = [((), vectors)]

    def along(self, path: Path) -> Array:
        while self._chain[-1][0] and self._chain[-1][0] != path[-len(self._chain[-1][0]) :]:
            self._chain.pop()
        while len(self._chain) <= len(path):
            done, vectors = self._chain[-1]
            step = path[-len(done) - 1]
            self._chain.append(((step, *done), self._geometry.displace(self._t, step, vectors)))
        return self._chain[-1][1]


Column = tuple[Path, int]
"""A block of adjacent columns: the displacement of the vectors, and the block's number among them."""


class MomentumSums:
    """Σx exp(-i p·x) left[x, c, A] right[x, c, B] for many momenta and right-hand blocks.

    The phase factorises. The costly sum, over colour and the sites of a cell (a line along x, or an x-y plane), is
    done once for each distinct wave inside the cell. A small matrix product over cells then gives every momentum.
    """

    def __init__(self, geometry: SliceGeometry, wanted: Iterable[tuple[Column, Vector]], width: int) -> None:
        self._geometry, self._width = geometry, width
        device, extents, pairs = geometry.device, geometry.lattice[:3], sorted(set(wanted))
        inner = min((1, 2), key=lambda axes: _cost(_by_wave(pairs, axes), int(np.prod(extents[:axes]))))
        self._period = int(np.prod(extents[:inner]))
        waves = _by_wave(pairs, inner)
        self._inner_phases = device.upload(_phases([p[:inner] for p in waves], extents[:inner]), geometry.dtype)
        self.rows: dict[tuple[Column, Vector], int] = {}
        """Where each sum is in the result."""
        self._groups: list[tuple[slice, slice, Array]] = []
        picks: dict[Path, list[tuple[int, int, int]]] = defaultdict(list)
        self._slots = 0
        for wave, (columns, momenta) in enumerate(waves.values()):
            first_slot, first_row = self._slots, len(self.rows)
            for slot, (path, block) in enumerate(columns, first_slot):
                picks[path].append((slot, block * width, wave))
            self._slots += len(columns)
            self.rows |= {(column, p): row for row, (p, column) in enumerate(product(momenta, columns), first_row)}
            outer = device.upload(_phases([p[inner:] for p in momenta], extents[inner:]), geometry.dtype)
            self._groups.append((slice(first_slot, self._slots), slice(first_row, len(self.rows)), outer))
        self._picks = {path: device.upload(np.array(own), np.uint32) for path, own in picks.items()}

    def __call__(self, left: Callable[[slice], Array], height: int, conjugate: bool, right: dict[Path, Array]) -> Array:
        """[row, A, B]. `left` makes its factor for a range of sites, so that it is never held whole."""
        geometry, device, period = self._geometry, self._geometry.device, self._period
        cells, block = geometry.lattice.slice_volume // period, height * self._width
        cell_bytes = geometry.dtype.itemsize * (self._slots * block + 3 * period * (height + self._slots * self._width))
        most = max(_CHUNK_BYTES // cell_bytes, min(_FEWEST_CELLS, 8 * _CHUNK_BYTES // cell_bytes), 1)
        chunk = -(-cells // -(-cells // most))
        out = device.empty((len(self.rows), height, self._width), geometry.dtype)
        for first in range(0, cells, chunk):
            count = min(chunk, cells - first)
            sites = slice(first * period, (first + count) * period)
            waved = device.empty((count, 3 * period, self._slots, self._width), geometry.dtype)
            for path, picks in self._picks.items():
                vectors = right[path].reshape(-1, 3, right[path].size // (3 * cells * period))[sites]
                source = (*_columns(vectors)[:3], self._width, picks, picks.shape[0])
                arguments = (waved, self._slots, *source, self._inner_phases, period, count * period)
                geometry.program.run("phased", count * period * 3 * self._width, *arguments)
            factor = left(sites).reshape(count, 3 * period, height)
            partial = einsum(device, f"lka{'*' * conjugate},lksb->lsab", factor, waved)
            for slots, rows, phases in self._groups:
                target = out[rows].reshape(phases.shape[0], -1, height, self._width)
                here = phases[:, first : first + count]
                einsum(device, "pl,lsab->psab", here, partial[:, slots], out=target, add=first > 0)
        return out


_Waves = dict[tuple[int, ...], tuple[list[Column], list[Vector]]]


def _by_wave(pairs: list[tuple[Column, Vector]], axes: int) -> _Waves:
    groups: dict[tuple[int, ...], list[tuple[Column, Vector]]] = defaultdict(list)
    for column, momentum in pairs:
        groups[momentum[:axes]].append((column, momentum))
    return {wave: (sorted({c for c, _ in own}), sorted({p for _, p in own})) for wave, own in groups.items()}


def _cost(waves: _Waves, period: int) -> float:
    return sum(len(columns) * (3 + (_PARTIAL_SUM_COST + len(momenta)) / period) for columns, momenta in waves.values())


def _phases(momenta: list[tuple[int, ...]], extents: tuple[int, ...]) -> NDArray:
    """[momentum, site] over some of the axes, the first fastest."""
    fractions = np.indices(extents[::-1]).reshape(len(extents), -1)[::-1] / np.array(extents)[:, None]
    return np.exp(-2j * np.pi * np.array(momenta) @ fractions)
