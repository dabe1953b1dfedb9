"""Mode doublets and triplets of one time slice: hadrons without spin or noise, which everything on it shares.

    doublet[m, n] = Σx exp(-i p·(x + d/2)) V†m(x) (D Vn)(x)        triplet[l, m, n] = Σx exp(-i p·x) ε Vl Vm Vn

A doublet is the Hermitian conjugate of the one with the reversed path and momentum. A triplet changes sign with the
order of its quarks, so it is antisymmetric in those that are displaced alike. Only what that leaves is summed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from lapht.device import Array
from lapht.laph.momentum_sums import MomentumSums, momentum_sums
from lapht.laph.slice_fields import Displaced, Pairs, SliceGeometry, SliceSpace
from lapht.operators.model import Hadron, Layout, Path
from lapht.symmetry.point_group import Vector
from lapht.wick.diagrams import parity
from lapht.wick.work import Work

Elemental = tuple[Layout, Vector]
_TripletUse = tuple[int, Path, Vector, list[int]]  # the row, the third quark's path, and the order of the quarks

_MODES_IN_A_BAND = 16


def elementals_of(hadrons: Iterable[Hadron]) -> set[Elemental]:
    return {(layout, hadron.momentum) for hadron in hadrons for layout in hadron.layouts}


@dataclass(frozen=True)
class _Unfolding:
    """Sums, and where `unfold` of hadron.cl puts them."""

    space: SliceSpace
    sums: MomentumSums
    pairs: Pairs
    skipped: int
    places: Sequence[tuple[int, ...]]
    factors: list[complex]

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        upload = self.space.device.upload
        return upload(np.array(self.places), np.uint32), upload(np.array(self.factors), self.space.dtype)

    def __call__(self, out: Array, sums: Array) -> None:
        count, modes = len(self.places), self.space.modes
        items = count * self.pairs.height * self.pairs.width * modes
        self.space.program.run("unfold", items, out, sums, *self._tables, count, *self.pairs, self.skipped, modes)


class Doublets:
    def __init__(self, space: SliceSpace, wanted: Iterable[Elemental]) -> None:
        self._space, self.rows = space, {own: row for row, own in enumerate(sorted(wanted))}
        modes, users = space.modes, defaultdict[Path, list[tuple[int, Vector, bool]]](list)
        for ((_, path), (x, y, z)), row in self.rows.items():
            back = tuple(-step for step in reversed(path))
            own, momentum, conjugated = max((path, (x, y, z), False), (back, (-x, -y, -z), True), key=lambda o: o[:2])
            users[own].append((row, momentum, conjugated))
        self._paths: dict[Path, _Unfolding] = {}
        for path in sorted(users, key=lambda own: own[::-1]):  # paths that end alike share their displacements
            sums = momentum_sums(space, (((path, 0), p) for _, p, _ in users[path]), modes, modes)
            places = [
                (sums.rows[(path, 0), p], row * modes**2, *((1, 0, modes) if flipped else (modes, 0, 1)), flipped, 0)
                for row, p, flipped in users[path]
            ]
            factors = [self._midpoint_phase(path, p) for _, p, _ in users[path]]
            self._paths[path] = _Unfolding(space, sums, Pairs(0, modes, 1, 0), 0, places, factors)
        self.size = len(self.rows) * modes**2
        self.scratch = max((own.sums.scratch + len(path) * space.block for path, own in self._paths.items()), default=0)
        self.work = Work.total(own.sums.work for own in self._paths.values()) + space.displacing(users, modes)

    def _midpoint_phase(self, path: Path, momentum: Vector) -> complex:
        turns = sum(np.sign(step) * momentum[abs(step) - 1] / self._space.lattice[abs(step) - 1] for step in path)
        return complex(np.exp(-1j * np.pi * turns))

    def __call__(self, geometry: SliceGeometry, t: int, modes: Array) -> Array:
        """[row, m, n]"""
        out = self._space.empty(len(self.rows), *[self._space.modes] * 2)
        displaced = Displaced(geometry, t, modes)
        for path, unfolding in self._paths.items():
            unfolding(out, unfolding.sums(modes.__getitem__, True, {path: displaced.along(path)}))
        return out


class Triplets:
    def __init__(self, space: SliceSpace, wanted: Iterable[Elemental]) -> None:
        self._space, self.rows = space, {own: row for row, own in enumerate(sorted(wanted))}
        users: dict[Layout, list[_TripletUse]] = defaultdict(list)
        for (layout, momentum), row in self.rows.items():
            order = [slot for _, _, slot in sorted((-layout.count(path), path, n) for n, path in enumerate(layout))]
            users[layout[order[0]], layout[order[1]]].append((row, layout[order[2]], momentum, order))
        self._parts = [(pair, part) for pair, own in sorted(users.items()) for part in self._cheapest(pair, own)]
        self._paths = sorted({path for layout, _ in self.rows for path in layout})
        self.size = len(self.rows) * space.modes**3
        self.scratch = len(self._paths) * space.block + max((own.sums.scratch for _, own in self._parts), default=0)
        self.work = Work.total(own.sums.work for _, own in self._parts) + space.displacing(self._paths, space.modes)

    def _cheapest(self, pair: Layout, users: list[_TripletUse]) -> list[_Unfolding]:
        """Those with all three quarks alike share the diquarks of the others, or use their greater symmetry."""
        groups = [[own for own in users if (own[1] == pair[0]) == alike] for alike in (True, False)]
        apart = [part for own in groups if own for part in self._unfoldings(pair, own)]
        together = list(self._unfoldings(pair, users))
        return min(together, apart, key=lambda parts: Work.total(own.sums.work for own in parts).cost)

    def _unfoldings(self, pair: Layout, users: list[_TripletUse]) -> Iterator[_Unfolding]:
        """Where all three quarks are alike, each band of first modes needs only the third modes above its lowest."""
        modes, triangle = self._space.modes, pair[0] == pair[1]
        alike = 3 if triangle and all(third == pair[0] for _, third, _, _ in users) else 2 * triangle
        edges = [*range(0, max(1, modes - 1), _MODES_IN_A_BAND), modes] if alike == 3 else [0, modes]
        for lowest, end in pairwise(edges):
            pairs = Pairs(lowest, end - lowest, end if triangle else modes, int(triangle))
            wanted = (((third, 0), p) for _, third, p, _ in users)
            sums = momentum_sums(self._space, wanted, pairs.size, modes - lowest)
            places = [
                (sums.rows[(third, 0), p], row * modes**3, *(modes ** (2 - slot) for slot in order), 0, alike)
                for row, third, p, order in users
            ]
            yield _Unfolding(self._space, sums, pairs, lowest, places, [parity(order) for *_, order in users])

    def __call__(self, geometry: SliceGeometry, t: int, modes: Array) -> Array:
        """[row, l, m, n]"""
        out = self._space.empty(len(self.rows), *[self._space.modes] * 3)
        displaced = Displaced(geometry, t, modes).along_all(self._paths)
        for (first, second), own in self._parts:
            left = partial(self._space.diquarks, displaced[first], displaced[second], own.pairs)
            own(out, own.sums(left, False, displaced, own.skipped))
        return out
