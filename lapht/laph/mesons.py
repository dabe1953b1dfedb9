"""Meson tensors from the mode doublets. The half with the quark is shared by all families that have that line."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lapht.device import Array
from lapht.device.array import dense_axes
from lapht.device.tensor import Products, RowSums
from lapht.laph.mode_tensors import Elemental, elementals_of
from lapht.laph.routes import Ends, Extent, Slice, in_batches
from lapht.laph.slice_fields import SliceSpace, work_of
from lapht.operators.model import Hadron
from lapht.wick.blocks import Family, Needs
from lapht.wick.diagrams import QuarkLine
from lapht.wick.work import Work


class _MesonBatch(NamedTuple):
    quark: QuarkLine
    sizes: tuple[int, int]  # of the two intermediate results
    with_quark: Products  # [elemental, quark's spin, m, j]
    with_spins: RowSums  # [hadron, antiquark's spin, m, j]
    with_antiquarks: dict[Family, Products]


class Mesons:
    def __init__(self, space: SliceSpace, needs: Needs, extent: Extent, rows: Mapping[Elemental, int]) -> None:
        self._space, self._extent, self._rows = space, extent, rows
        self._places = {family: {own: n for n, own in enumerate(hadrons)} for family, hadrons in needs.items()}
        users: dict[QuarkLine, list[Family]] = defaultdict(list)
        for family in needs:
            users[family.lines[1]].append(family)
        self._batches = [
            self._batch(quark, families, hadrons)
            for quark, families in users.items()
            for every in [sorted({hadron for family in families for hadron in needs[family]})]
            for hadrons in in_batches(every, 4 * space.modes * extent(quark))
        ]
        self.scratch = max((sum(own.sizes) for own in self._batches), default=0)
        self.work = Work.total(
            work_of([own.with_quark, own.with_spins, *own.with_antiquarks.values()]) for own in self._batches
        )

    def _batch(self, quark: QuarkLine, families: Sequence[Family], hadrons: Sequence[Hadron]) -> _MesonBatch:
        device, dtype, modes, width = self._space.device, self._space.dtype, self._space.modes, self._extent(quark)
        elementals = {own: n for n, own in enumerate(sorted(elementals_of(hadrons)))}
        doublets = (tuple(self._rows[own] * modes**2 for own in elementals), *dense_axes((modes, modes)))
        axes = (doublets, dense_axes((width, 4, modes)), dense_axes((len(elementals), 4, modes, width)))
        entries = [
            (4 * position + a, 4 * elementals[layout, hadron.momentum] + b, coefficient)
            for position, hadron in enumerate(hadrons)
            for layout, (a, b), coefficient in hadron.terms
        ]
        entries += [(row, 0, 0) for row in sorted({*range(4 * len(hadrons))} - {entry[0] for entry in entries})]
        closing, each = {}, 4 * modes * width
        for family in families:
            places, height = self._places[family], self._extent(family.lines[0])
            if wanted := [(n, places[own]) for n, own in enumerate(hadrons) if own in places]:
                halves = (tuple(n * each for n, _ in wanted), *dense_axes((4 * modes, width)))
                out = (tuple(place * height * width for _, place in wanted), *dense_axes((height, width)))
                closing[family] = Products(
                    device, "im*,hmj->hij", (dense_axes((height, 4 * modes)), halves, out), dtype
                )
        sizes, first = (len(elementals) * each, len(hadrons) * each), Products(device, "rmn,jbn->rbmj", axes, dtype)
        return _MesonBatch(quark, sizes, first, RowSums(device, entries, dtype, modes * width), closing)

    def __call__(self, fields: Slice, ends: Ends, tensors: dict[Family, Array]) -> None:
        for batch in self._batches:
            elementals, halves = map(self._space.empty, batch.sizes)
            batch.with_quark(elementals, fields.doublets, ends(batch.quark, False))
            batch.with_spins(halves, elementals)
            for family, products in batch.with_antiquarks.items():
                products(tensors[family], ends(family.lines[0], True), halves)
