"""Baryon tensors from the mode triplets, a quark at a time, and only for the spins that the operators have."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lapht.device import Array
from lapht.device.array import dense_axes
from lapht.device.tensor import Products, RowSums
from lapht.laph.mode_tensors import Elemental
from lapht.laph.routes import Ends, Extent, Slice, in_batches
from lapht.laph.slice_fields import SliceSpace, work_of
from lapht.operators.model import Hadron
from lapht.wick.blocks import Family, Needs
from lapht.wick.diagrams import QuarkLine
from lapht.wick.work import Work


class _Diquarks(NamedTuple):
    """For the families whose first two lines are the same."""

    second: QuarkLine
    sizes: tuple[int, int]  # of the two intermediate results
    with_second: Products  # [(elemental, a, b), i, j, n]
    with_spins: RowSums  # [hadron, c, i, j, n]
    with_thirds: dict[Family, Products]


class _BaryonBatch(NamedTuple):
    first: QuarkLine
    size: int
    with_first: Products  # [(elemental, a), i, m, n]
    diquarks: list[_Diquarks]


class ModeBaryons:
    def __init__(self, space: SliceSpace, needs: Needs, extent: Extent, rows: Mapping[Elemental, int]) -> None:
        self._space, self._extent, self._rows = space, extent, rows
        self._places = {family: {own: n for n, own in enumerate(hadrons)} for family, hadrons in needs.items()}
        users: dict[QuarkLine, list[Family]] = defaultdict(list)
        for family in needs:
            users[family.lines[0]].append(family)
        self._batches = [
            self._batch(first, families, hadrons)
            for first, families in users.items()
            for every in [sorted({hadron for family in families for hadron in needs[family]})]
            for hadrons in in_batches(every, extent(first) * space.modes * max(space.modes, 4 * extent(first)))
        ]
        self.scratch, self.work = 0, Work()
        for batch in self._batches:
            self.work += work_of([batch.with_first])
            for own in batch.diquarks:
                self.work += work_of([own.with_second, own.with_spins, *own.with_thirds.values()])
                self.scratch = max(self.scratch, batch.size + sum(own.sizes))

    def _batch(self, first: QuarkLine, families: Sequence[Family], hadrons: Sequence[Hadron]) -> _BaryonBatch:
        modes, height = self._space.modes, self._extent(first)
        used = {(self._rows[layout, own.momentum], spins[0]) for own in hadrons for layout, spins, _ in own.terms}
        singles = {own: n for n, own in enumerate(sorted(used))}
        jobs = [(row * modes**3, a * modes, n * height * modes**2) for (row, a), n in singles.items()]
        products = self._one_quark("plx,pil->pix", jobs, (modes, modes**2), height, (height, modes**2))
        diquarks = [
            self._diquarks(own, wanted, singles)
            for second in dict.fromkeys(family.lines[1] for family in families)
            for own in [[family for family in families if family.lines[1] == second]]
            if (wanted := [hadron for hadron in hadrons if any(hadron in self._places[family] for family in own)])
        ]
        return _BaryonBatch(first, len(singles) * height * modes**2, products, diquarks)

    def _one_quark(
        self, formula: str, jobs: list[tuple[int, int, int]], shape: tuple[int, ...], extent: int, out: tuple[int, ...]
    ) -> Products:
        """Each job has the offsets of a tensor, of one spin of the quark's vectors, and of the result."""
        tensors, spins, results = np.array(jobs).T[:, :, None]
        quark = (spins, *dense_axes((extent, 4, self._space.modes))[::2])
        axes = ((tensors, *dense_axes(shape)), quark, (results, *dense_axes(out)))
        return Products(self._space.device, formula, axes, self._space.dtype)

    def _diquarks(
        self, families: Sequence[Family], hadrons: Sequence[Hadron], singles: Mapping[tuple[int, int], int]
    ) -> _Diquarks:
        device, dtype, modes = self._space.device, self._space.dtype, self._space.modes
        height, width = map(self._extent, families[0].lines[:2])
        thirds, each = sorted({spins[2] for own in hadrons for _, spins, _ in own.terms}), height * width * modes
        pairs: dict[tuple[int, int], int] = {}
        entries = [
            (len(thirds) * position + thirds.index(c), pairs.setdefault((single, b), len(pairs)), coefficient)
            for position, hadron in enumerate(hadrons)
            for layout, (a, b, c), coefficient in hadron.terms
            for single in [singles[self._rows[layout, hadron.momentum], a]]
        ]
        rows = len(thirds) * len(hadrons)
        entries += [(row, 0, 0) for row in sorted({*range(rows)} - {entry[0] for entry in entries})]
        jobs = [(single * height * modes**2, b * modes, n * each) for (single, b), n in pairs.items()]
        products = self._one_quark("pimn,pjm->pijn", jobs, (height, modes, modes), width, (height, width, modes))
        closing = {}
        for family in families:
            places, depth = self._places[family], self._extent(family.lines[2])
            if wanted := [(n, places[own]) for n, own in enumerate(hadrons) if own in places]:
                _, *inner = dense_axes((1, len(thirds), height * width, modes))
                index, spin, mode = dense_axes((depth, 4, modes))
                axes = (
                    (tuple(n * len(thirds) * each for n, _ in wanted), *inner),
                    (index, tuple(spin[c] for c in thirds), mode),
                    (
                        tuple(place * height * width * depth for _, place in wanted),
                        *dense_axes((height * width, depth)),
                    ),
                )
                closing[family] = Products(device, "hcxn,kcn->hxk", axes, dtype)
        sums = RowSums(device, entries, dtype, each)
        return _Diquarks(families[0].lines[1], (len(pairs) * each, rows * each), products, sums, closing)

    def __call__(self, fields: Slice, ends: Ends, tensors: dict[Family, Array]) -> None:
        for batch in self._batches:
            singles = self._space.empty(batch.size)
            batch.with_first(singles, fields.triplets, ends(batch.first, False))
            for own in batch.diquarks:
                pairs, open_third = map(self._space.empty, own.sizes)
                own.with_second(pairs, singles, ends(own.second, False))
                own.with_spins(open_third, pairs)
                for family, products in own.with_thirds.items():
                    products(tensors[family], open_third, ends(family.lines[2], False))
