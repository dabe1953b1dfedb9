"""Colour vectors on one time slice: displaced along paths, and joined in pairs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from lapht.device import Array, Device, Program
from lapht.device.tensor import Products, RowSums, pack_width
from lapht.extents import Lattice
from lapht.lattice.gauge import GaugeField
from lapht.lattice.geometry import neighbours
from lapht.operators.model import Path
from lapht.wick.work import Work

Column = tuple[Path, int]
"""A block of adjacent columns: the displacement of the vectors, and the block's number among them."""


class Pairs(NamedTuple):
    """(i, j) for `height` values of i from `lowest`, each with j below `width` or, in a triangle, below i."""

    lowest: int
    height: int
    width: int
    triangle: int

    @property
    def size(self) -> int:
        return comb(self.lowest + self.height, 2) - comb(self.lowest, 2) if self.triangle else self.height * self.width


@dataclass(frozen=True)
class SliceSpace:
    """What all slices of all configurations share. Planning with it builds nothing on the device."""

    device: Device
    lattice: Lattice
    dtype: np.dtype
    modes: int

    @cached_property
    def program(self) -> Program:
        return self.device.program("laph/hadron", self.dtype, PACK=pack_width(self.device, self.dtype))

    @property
    def block(self) -> int:
        """The numbers in a slice's modes."""
        return 3 * self.lattice.slice_volume * self.modes

    def empty(self, *shape: int) -> Array:
        return self.device.empty(shape, self.dtype)

    def diquarks(self, first: Array, second: Array, pairs: Pairs, sites: slice) -> Array:
        """[site, c, (i, j)] = ε_abc first[site, a, i] second[site, b, j], for views with adjacent columns."""
        views = [part for view in (first[sites], second[sites]) for part in (view, view.offset, view.axes[1][1])]
        out = self.empty(sites.stop - sites.start, 3, pairs.size)
        self.program.run("diquark", out.size, out, *views, *pairs, out.shape[0])
        return out

    def displacing(self, paths: Iterable[Path], columns: int) -> Work:
        steps = len({path[first:] for path in paths for first in range(len(path))})
        numbers = 3 * self.lattice.slice_volume * columns
        return Work(3 * numbers, 2 * numbers, 1) * steps


def work_of(launches: Iterable[Products | RowSums]) -> Work:
    return Work.total(Work(own.multiplications, own.moved, 1) for own in launches)


class SliceGeometry:
    """The links of one configuration. `smeared` has the slices `held`, and may be None if no quark is displaced."""

    def __init__(self, space: SliceSpace, smeared: GaugeField | None, held: list[int] | None = None) -> None:
        self._space, self.smeared, self.held = space, smeared, held or list(range(space.lattice.t))
        self._neighbours = space.device.upload(neighbours(space.lattice[:3]), np.uint32)

    def displace(self, t: int, step: int, vectors: Array) -> Array:
        """U(x) vectors(x + step), for dense [site, colour, ...]."""
        if self.smeared is None:
            raise ValueError("a displacement needs the smeared links")
        sites, direction = self._space.lattice.slice_volume, 2 * (abs(step) - 1) + (step < 0)
        out = self._space.empty(*vectors.shape)
        where = (
            self.smeared.links,
            self._neighbours,
            self.held.index(t),
            direction,
            sites,
            vectors.size // (3 * sites),
        )
        self._space.program.run("displace", vectors.size, out, vectors, *where)
        return out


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

    def along_all(self, paths: Iterable[Path]) -> dict[Path, Array]:
        return {path: self.along(path) for path in sorted(paths, key=lambda own: own[::-1])}
