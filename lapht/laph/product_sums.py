"""Sums over a slice with few momenta, as matrix products over colour and sites."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.device.tensor import einsum
from lapht.laph.slice_fields import Column, SliceSpace
from lapht.operators.model import Path
from lapht.symmetry.point_group import Vector
from lapht.wick.work import Work

_CHUNK_BYTES = 2**23
_FEWEST_CELLS = 32
# Storing a partial sum and reading it back costs about as much as this many multiplications.
_PARTIAL_SUM_COST = 16

_Waves = dict[tuple[int, ...], tuple[list[Column], list[Vector]]]


class ProductSums:
    """The costly sum, over colour and the sites of a cell (a line along x, or an x-y plane), is done once for each
    distinct wave inside the cell. A small matrix product over cells then gives every momentum."""

    def __init__(self, space: SliceSpace, pairs: Sequence[tuple[Column, Vector]], height: int, width: int) -> None:
        self._space, self._height, self._width = space, height, width
        extents = space.lattice[:3]
        self._inner = inner = min((1, 2), key=lambda axes: _cost(_by_wave(pairs, axes), prod(extents[:axes])))
        self._period, self._waves = prod(extents[:inner]), _by_wave(pairs, inner)
        every = (pair for columns, momenta in self._waves.values() for pair in product(momenta, columns))
        self.rows = {(column, p): row for row, (p, column) in enumerate(every)}
        """Where each sum is in the result."""
        self._slots = slots = sum(len(columns) for columns, _ in self._waves.values())
        self._cells = cells = prod(extents[inner:])
        cell = slots * height * width + 3 * self._period * (height + slots * width)
        fitting = _CHUNK_BYTES / (cell * space.dtype.itemsize)
        self._chunk = -(-cells // -(-cells // max(int(fitting), min(_FEWEST_CELLS, int(8 * fitting)), 1)))
        self.scratch = self._chunk * cell + len(self.rows) * height * width
        products = (3 * self._period * slots + len(self.rows)) * height * width
        launches = -(-cells // self._chunk) * (2 + len(self._waves) + len({path for (path, _), _ in pairs}))
        self.work = Work(cells * products, 2 * cells * cell, launches)

    @cached_property
    def _tables(self) -> tuple[Array, dict[Path, Array], list[tuple[slice, slice, Array]]]:
        device, dtype, extents, inner = self._space.device, self._space.dtype, self._space.lattice[:3], self._inner
        picks: dict[Path, list[tuple[int, int, int]]] = defaultdict(list)
        groups, first_slot, first_row = [], 0, 0
        for wave, (columns, momenta) in enumerate(self._waves.values()):
            for slot, (path, block) in enumerate(columns, first_slot):
                picks[path].append((slot, block * self._width, wave))
            slots = slice(first_slot, first_slot + len(columns))
            rows = slice(first_row, first_row + len(columns) * len(momenta))
            groups.append((slots, rows, device.upload(_phases([p[inner:] for p in momenta], extents[inner:]), dtype)))
            first_slot, first_row = slots.stop, rows.stop
        phases = device.upload(_phases(list(self._waves), extents[:inner]), dtype)
        return phases, {path: device.upload(np.array(own), np.uint32) for path, own in picks.items()}, groups

    def __call__(
        self, left: Callable[[slice], Array], conjugate: bool, right: Mapping[Path, Array], skipped: int = 0
    ) -> Array:
        """[row, A, B], with B counted from the column `skipped`.

        `left` makes its factor for a range of sites, so that it is never held whole.
        """
        space, period, height, width = self._space, self._period, self._height, self._width
        (inner_phases, all_picks, groups), out = self._tables, space.empty(len(self.rows), height, width)
        for first in range(0, self._cells, self._chunk):
            count = min(self._chunk, self._cells - first)
            sites = slice(first * period, (first + count) * period)
            waved = space.empty(count, 3 * period, self._slots, width)
            for path, picks in all_picks.items():
                vectors = right[path].reshape(self._cells * period, 3, -1)[sites]
                source = (vectors, vectors.offset + skipped, vectors.shape[2], width, picks, picks.shape[0])
                arguments = (waved, self._slots, *source, inner_phases, period, count * period)
                space.program.run("phased", count * period * 3 * width, *arguments)
            factor = left(sites).reshape(count, 3 * period, height)
            partial = einsum(space.device, f"lka{'*' * conjugate},lksb->lsab", factor, waved)
            for slots, rows, phases in groups:
                target, here = out[rows].reshape(phases.shape[0], -1, height, width), phases[:, first : first + count]
                einsum(space.device, "pl,lsab->psab", here, partial[:, slots], out=target, add=first > 0)
        return out


def _by_wave(pairs: Sequence[tuple[Column, Vector]], axes: int) -> _Waves:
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
