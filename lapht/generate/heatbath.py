"""Quenched gauge fields by heat bath with overrelaxation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array, Device
from lapht.extents import Lattice
from lapht.generate.gauge_action import GaugeAction, table
from lapht.lattice.fold import LANES
from lapht.lattice.folded_slab import FoldedSlab
from lapht.lattice.gauge import GaugeField, complex_of
from lapht.lattice.slab import Slab


def unit_field(device: Device, lattice: Lattice, real: DTypeLike) -> GaugeField:
    links = device.empty(lattice.link_shape, complex_of(real))
    device.program("lattice/gauge", real).run("cold_start", 4 * lattice.volume, links, 4 * lattice.volume)
    return GaugeField(device, lattice, links)


def _stripes(x: NDArray, extent: int) -> NDArray:
    """Differ between coordinates that are one or two apart: fours, and two threes if four does not divide `extent`."""
    return np.where((extent % 4 == 0) | (x < extent - 6), x % 4, (x - extent + 6) % 3)


def colours(sites: NDArray, lattice: Lattice, mu: int, rectangles: bool) -> NDArray:
    """The links in direction mu on sites of one colour share no loop. Without rectangles it is the parity."""
    x = np.unravel_index(sites, lattice[::-1])[::-1]
    if not rectangles:
        return np.sum(x, 0) % 2
    return x[mu] % 2 + sum(_stripes(x[nu], lattice[nu]) for nu in range(4) if nu != mu) % 4 * 2


@dataclass(frozen=True)
class HeatBath:
    action: GaugeAction
    overrelaxation: int
    seed: int

    def sweep(self, field: GaugeField, number: int) -> None:
        """One sweep of a plain field, in place."""
        part = FoldedSlab(field.device, Slab(field.lattice))
        links = part.fold.fold(field)
        Sweeps(self, part, field.real).run(links, number)
        part.fold.unfold(links, field)


class Sweeps:
    """A heat bath on one rank's part of a folded field. The links do not depend on the number of ranks."""

    def __init__(self, bath: HeatBath, part: FoldedSlab, real: DTypeLike) -> None:
        self._bath, self._part, self._real, device = bath, part, real, part.fold.device
        self._numbering = device.upload(part.sites)
        staples = [bath.action.staples(mu) for mu in range(4)]
        paths, weights = table(staples)
        self._staples = (device.upload(paths), device.upload(weights, real), paths.shape[1])
        rectangles = any(len(path) > 3 for _, path in staples[0])
        self._steps: list[tuple[int, Array]] = []
        for mu in range(4):
            coloured = colours(part.sites, part.slab.whole, mu, rectangles)
            for colour in range(8 if rectangles else 2):
                masks = np.packbits((coloured == colour) & part.is_own, 1, bitorder="little")[:, 0]
                blocks = np.flatnonzero(masks)
                self._steps.append((mu, device.upload(blocks << LANES | masks[blocks], np.uint32)))

    def run(self, links: Array, number: int) -> None:
        """One heat-bath pass over all links, then the overrelaxation passes, in place.

        A link's random numbers depend on its site, the seed and `number` alone, so a chain can go on from any field.
        """
        fold, seed = self._part.fold, self._bath.seed
        for repeat in range(1 + self._bath.overrelaxation):
            for mu, chosen in self._steps:
                sites, stream = LANES * chosen.size, (number, seed % 2**32, seed // 2**32)
                arguments = (links, chosen, fold.geometry[0], sites, self._numbering, *self._staples, mu, repeat > 0)
                if sites:
                    fold.run("generate/heatbath.update", self._real, sites, *arguments, *stream)
                self._part.refresh_copies(links, mu)
        fold.device.finish()

    def measure(self, links: Array) -> tuple[float, float, float]:
        """The mean spatial and temporal plaquettes, and the largest distance of a site's links from SU(3)."""
        fold, slab = self._part.fold, self._part.slab
        volume = fold.lattice.volume
        out = fold.empty(volume, 3, self._real)
        fold.run("generate/heatbath.plaquettes", self._real, volume, out, links, *fold.geometry)
        found = fold.device.download(out) * self._part.is_own[:, None]
        spatial, temporal = slab.ranks.sum(np.array([found[:, i].sum(dtype=float) for i in range(2)])) / (
            9 * slab.whole.volume
        )
        return float(spatial), float(temporal), float(np.sqrt(np.max(slab.ranks.everyones(found[:, 2].max()))))
