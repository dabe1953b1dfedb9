"""Hadron tensors on one time slice, each by the cheapest route.

Mesons go through Nv x Nv mode matrices, which all noises and spins share. Baryons go through Nv³ mode tensors only
where those are smaller than the result, and otherwise through site sums over the diluted quark fields.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from math import prod
from typing import Protocol

import numpy as np

from lapht.device import Array
from lapht.device.tensor import RowSums, einsum
from lapht.laph.batches import Batch, Ends
from lapht.laph.local_pairs import LocalPairs
from lapht.laph.slice_fields import Column, Displaced, MomentumSums, SliceGeometry
from lapht.operators.model import Layout, Path
from lapht.symmetry.point_group import Vector

_SCRATCH_BYTES = 2**26


class _Route(Protocol):
    def __call__(self, t: int, modes: Array, ends: Sequence[Ends]) -> list[Array]: ...


def uses_mode_tensor(extents: tuple[int, ...], modes: int) -> bool:
    return modes**3 < prod(extents)


class HadronTensors:
    """Plans the work for some batches once, and then does it for any slice."""

    def __init__(self, geometry: SliceGeometry, modes: int, batches: Sequence[Batch]) -> None:
        kinds: dict[type, list[int]] = defaultdict(list)
        for position, batch in enumerate(batches):
            baryons = _ModeBaryons if uses_mode_tensor(batch.extents, modes) else _SiteBaryons
            kinds[{2: _Mesons, 3: baryons, 4: LocalPairs}[len(batch.extents)]].append(position)
        self._routes: list[tuple[list[int], _Route]] = [
            (positions, kind(geometry, modes, [batches[i] for i in positions])) for kind, positions in kinds.items()
        ]

    def __call__(self, t: int, modes: Array, ends: Sequence[Ends]) -> list[Array]:
        """For each batch, [hadron, index of each quark]. The modes are [site, colour, n]."""
        tensors: dict[int, Array] = {}
        for positions, route in self._routes:
            tensors.update(zip(positions, route(t, modes, [ends[i] for i in positions]), strict=True))
        return [tensors[position] for position in range(len(ends))]


def _elementals(batch: Batch) -> dict[Layout, dict[Vector, list[tuple[int, tuple[int, ...], complex]]]]:
    """Every (hadron's position, spins, coefficient), by layout and momentum."""
    found: dict[Layout, dict[Vector, list]] = defaultdict(lambda: defaultdict(list))
    for position, hadron in enumerate(batch.hadrons):
        for layout, spins, coefficient in hadron.terms:
            found[layout][hadron.momentum].append((position, spins, coefficient))
    return found


def _in_chunks(items: list, item_bytes: int) -> Iterator[list]:
    size = max(1, _SCRATCH_BYTES // item_bytes)
    return (items[first : first + size] for first in range(0, len(items), size))


def _all_displaced(geometry: SliceGeometry, t: int, vectors: Array, paths: set[Path]) -> dict[Path, Array]:
    displaced = Displaced(geometry, t, vectors)
    return {path: displaced.along(path) for path in sorted(paths)}


class _Mesons:
    def __init__(self, geometry: SliceGeometry, modes: int, batches: Sequence[Batch]) -> None:
        self._geometry, self._batches = geometry, batches
        needs = [_elementals(batch) for batch in batches]
        self._paths: list[tuple[Path, MomentumSums, list[tuple[int, list[int], RowSums]]]] = []
        # Paths that end alike share their displacements.
        for layout in sorted({layout for need in needs for layout in need}, key=lambda layout: layout[1][::-1]):
            path = layout[1]
            sums = MomentumSums(geometry, (((path, 0), p) for need in needs for p in need.get(layout, ())), modes)
            work = []
            for number, (batch, need) in enumerate(zip(batches, needs, strict=True)):
                for momenta in _in_chunks(
                    list(need.get(layout, ())), 16 * prod(batch.extents) * geometry.dtype.itemsize
                ):
                    entries = [
                        (position, 16 * row + 4 * spins[0] + spins[1], coefficient * midpoint)
                        for row, p in enumerate(momenta)
                        for midpoint in [self._midpoint_phase(path, p)]
                        for position, spins, coefficient in need[layout][p]
                    ]
                    rows = [sums.rows[(path, 0), p] for p in momenta]
                    work.append((number, rows, RowSums(geometry.device, entries, geometry.dtype)))
            self._paths.append((path, sums, work))

    def _midpoint_phase(self, path: Path, momentum: Vector) -> complex:
        turns = sum(np.sign(step) * momentum[abs(step) - 1] / self._geometry.lattice[abs(step) - 1] for step in path)
        return complex(np.exp(-1j * np.pi * turns))

    def __call__(self, t: int, modes: Array, ends: Sequence[Ends]) -> list[Array]:
        device, displaced = self._geometry.device, Displaced(self._geometry, t, modes)
        tensors = [device.zeros((len(batch.hadrons), *batch.extents), modes.dtype) for batch in self._batches]
        for path, sums, work in self._paths:
            matrices = sums(modes.__getitem__, modes.shape[2], True, {path: displaced.along(path)})
            for number, rows, coefficients in work:
                antiquark, quark = ends[number]
                half = einsum(device, "pmn,jbn->pmbj", matrices.take(0, rows), quark)
                elementals = einsum(device, "iam*,pmbj->pabij", antiquark, half)
                coefficients.add(tensors[number], elementals.reshape(16 * len(rows), -1))
        return tensors


def _diquarks(geometry: SliceGeometry, first: Array, second: Array, sites: slice) -> Array:
    return geometry.diquark(first[sites], second[sites])


class _ModeBaryons:
    def __init__(self, geometry: SliceGeometry, modes: int, batches: Sequence[Batch]) -> None:
        self._geometry, self._batches = geometry, batches
        needs = [_elementals(batch) for batch in batches]
        pairs: dict[Layout, list[tuple[int, Layout, Vector]]] = defaultdict(list)
        for number, need in enumerate(needs):
            for layout, momenta in need.items():
                pairs[layout[:2]].extend((number, layout, p) for p in momenta)
        self._paths = {path for need in needs for layout in need for path in layout}
        self._pairs: list[tuple[Layout, MomentumSums, list[tuple[int, int, RowSums]]]] = []
        for pair, uses in sorted(pairs.items()):
            sums = MomentumSums(geometry, (((layout[2], 0), p) for _, layout, p in uses), modes)
            work = []
            for number, layout, p in uses:
                entries = [(4 * h + c, 4 * a + b, weight) for h, (a, b, c), weight in needs[number][layout][p]]
                work.append((number, sums.rows[(layout[2], 0), p], RowSums(geometry.device, entries, geometry.dtype)))
            self._pairs.append((pair, sums, work))

    def __call__(self, t: int, modes: Array, ends: Sequence[Ends]) -> list[Array]:
        device, count = self._geometry.device, modes.shape[2]
        displaced = _all_displaced(self._geometry, t, modes, self._paths)
        # The third quark is put in last, once for each hadron and not for each of its terms.
        open_third = [device.zeros((len(b.hadrons), 4, *b.extents[:2], count), modes.dtype) for b in self._batches]
        for (first, second), sums, work in self._pairs:
            left = partial(_diquarks, self._geometry, displaced[first], displaced[second])
            triples = sums(left, count**2, False, displaced).reshape(-1, count, count, count)
            for number, row, coefficients in work:
                one = einsum(device, "ial,lmn->aimn", ends[number][0], triples[row])
                two = einsum(device, "jbm,aimn->abijn", ends[number][1], one)
                coefficients.add(open_third[number].reshape(-1, two.size // 16), two.reshape(16, -1))
        return [einsum(device, "hcijn,kcn->hijk", part, own[2]) for part, own in zip(open_third, ends, strict=True)]


class _SiteBaryons:
    def __init__(self, geometry: SliceGeometry, modes: int, batches: Sequence[Batch]) -> None:
        self._geometry, self._batches = geometry, batches
        self._plans = [self._plan(batch) for batch in batches]

    def _plan(self, batch: Batch) -> list[tuple[Column, Column, MomentumSums, RowSums]]:
        """One diquark for each spin and displacement of the first two quarks, closed by every third that it meets."""
        uses: dict[tuple[Column, Column], list[tuple[int, Column, Vector, complex]]] = defaultdict(list)
        for position, hadron in enumerate(batch.hadrons):
            for layout, spins, coefficient in hadron.terms:
                first, second, third = zip(layout, spins, strict=True)
                uses[first, second].append((position, third, hadron.momentum, coefficient))
        plan = []
        for (first, second), own in sorted(uses.items(), key=lambda item: item[0]):
            sums = MomentumSums(self._geometry, ((third, p) for _, third, p, _ in own), batch.extents[2])
            entries = [(position, sums.rows[third, p], coefficient) for position, third, p, coefficient in own]
            plan.append((first, second, sums, RowSums(self._geometry.device, entries, self._geometry.dtype)))
        return plan

    def __call__(self, t: int, modes: Array, ends: Sequence[Ends]) -> list[Array]:
        geometry, device, tensors = self._geometry, self._geometry.device, []
        for batch, plan, own in zip(self._batches, self._plans, ends, strict=True):
            layouts = {layout for hadron in batch.hadrons for layout in hadron.layouts}
            fields = [
                _all_displaced(geometry, t, einsum(device, "xcn,ian->xcai", modes, end), {la[quark] for la in layouts})
                for quark, end in enumerate(own)
            ]
            tensor = device.zeros((len(batch.hadrons), *batch.extents), modes.dtype)
            for (path1, spin1), (path2, spin2), sums, coefficients in plan:
                left = partial(_diquarks, geometry, fields[0][path1][:, :, spin1], fields[1][path2][:, :, spin2])
                coefficients.add(tensor, sums(left, prod(batch.extents[:2]), False, fields[2]))
            tensors.append(tensor)
        return tensors
