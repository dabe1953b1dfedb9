"""Hadron tensors on one time slice, each by the cheapest route.

Mesons go through the mode doublets. Baryons go through the mode triplets, which all noises and source times share,
or through sums over the sites of the diluted quark fields.
"""

from collections.abc import Iterable
from itertools import chain
from math import prod

from lapht.device import Array
from lapht.laph.local_pairs import LocalPairs
from lapht.laph.mesons import Mesons
from lapht.laph.mode_baryons import ModeBaryons
from lapht.laph.mode_tensors import Doublets, Elemental, Triplets, elementals_of
from lapht.laph.routes import Ends, Extent, Route, Slice
from lapht.laph.site_baryons import SiteBaryons
from lapht.laph.slice_fields import SliceGeometry, SliceSpace
from lapht.wick.blocks import Family, Needs
from lapht.wick.work import Work

_MOST_TRIPLET_BYTES = 2**30


class HadronTensors:
    """Plans the tensors of one side once, and then makes them for any slice. Glueballs are not among them.

    They come in two parts: those that depend on the slice alone and, with `forward`, those of one source time.
    """

    def __init__(
        self, space: SliceSpace, needs: Needs, extent: Extent, source_times: int = 1, triplets: Iterable[Elemental] = ()
    ) -> None:
        """`triplets` are wanted for their own sake."""
        self._space, self._extent, self._source_times = space, extent, source_times
        self._needs = [
            {f: own for f, own in needs.items() if f.lines and (f.has_forward_line and not f.at_source) == forward}
            for forward in (False, True)
        ]
        mesons, baryons, pairs = ([_with_quarks(own, quarks) for own in self._needs] for quarks in (2, 3, 4))
        self.doublets = Doublets(space, _elementals(mesons))
        self.triplets, of_baryons = self._cheapest(baryons, set(triplets))
        self._routes: list[list[Route]] = [
            [Mesons(space, own, extent, self.doublets.rows), route, LocalPairs(space, local, extent)]
            for own, route, local in zip(mesons, of_baryons, pairs, strict=True)
        ]
        scratch = max(self.doublets.scratch, self.triplets.scratch, *(own.scratch for own in chain(*self._routes)))
        self.size = sum(prod(self.shape(family)) for own in self._needs for family in own)
        self.working = space.block + self.doublets.size + self.triplets.size + scratch
        """The most numbers that it holds, apart from the tensors."""

    def work(self, source_times: int) -> Work:
        """Of one slice."""
        once, forward = (Work.total(route.work for route in own) for own in self._routes)
        return self.doublets.work + self.triplets.work + once + forward * source_times

    def _cheapest(self, baryons: list[Needs], wanted: set[Elemental]) -> tuple[Triplets, list[Route]]:
        space, extent = self._space, self._extent
        few, many = Triplets(space, wanted), Triplets(space, wanted | _elementals(baryons))
        by_sites: list[Route] = [SiteBaryons(space, own, extent) for own in baryons]
        by_modes: list[Route] = [ModeBaryons(space, own, extent, many.rows) for own in baryons]
        costs = [
            (triplets.work + once.work + forward.work * self._source_times).cost
            for triplets, (once, forward) in ((few, by_sites), (many, by_modes))
        ]
        results = sum(prod(self.shape(family)) for own in baryons for family in own)
        fits = many.size <= max(results, few.size, _MOST_TRIPLET_BYTES // space.dtype.itemsize)
        return (many, by_modes) if fits and uses_triplets(*costs) else (few, by_sites)

    def shape(self, family: Family) -> tuple[int, ...]:
        hadrons = self._needs[0].get(family) or self._needs[1][family]
        return len(hadrons), *map(self._extent, family.lines)

    def on_slice(self, geometry: SliceGeometry, t: int, modes: Array) -> Slice:
        """The modes are [site, colour, n]."""
        return Slice(geometry, t, modes, self.doublets(geometry, t, modes), self.triplets(geometry, t, modes))

    def __call__(self, fields: Slice, ends: Ends, forward: bool = False) -> dict[Family, Array]:
        """[hadron, index of each quark]"""
        tensors = {family: self._space.empty(*self.shape(family)) for family in self._needs[forward]}
        for route in self._routes[forward]:
            route(fields, ends, tensors)
        return tensors


def uses_triplets(cost_by_sites: int, cost_by_modes: int) -> bool:
    return cost_by_modes < cost_by_sites


def _with_quarks(needs: Needs, quarks: int) -> Needs:
    return {family: own for family, own in needs.items() if len(family.lines) == quarks}


def _elementals(parts: Iterable[Needs]) -> set[Elemental]:
    return elementals_of({hadron for needs in parts for own in needs.values() for hadron in own})
