"""Quenched gauge fields by heat bath with overrelaxation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array, Device
from lapht.extents import Lattice
from lapht.generate.gauge_action import GaugeAction, table
from lapht.lattice.fold import LANES, Fold
from lapht.lattice.gauge import GaugeField, complex_of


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
        fold = Fold(field.device, field.lattice)
        links = fold.fold(field)
        Sweeps(self, fold, field.real).run(links, number)
        fold.unfold(links, field)


class Sweeps:
    """A heat bath on the folded fields of one lattice."""

    def __init__(self, bath: HeatBath, fold: Fold, real: DTypeLike) -> None:
        self._bath, self._fold, self._real, device = bath, fold, real, fold.device
        staples = [bath.action.staples(mu) for mu in range(4)]
        paths, weights = table(staples)
        self._staples = (device.upload(paths), device.upload(weights, real), paths.shape[1])
        rectangles = any(len(path) > 3 for _, path in staples[0])
        self._steps: list[tuple[int, Array]] = []
        for mu in range(4):
            coloured = colours(fold.sites, fold.lattice, mu, rectangles)
            for colour in np.unique(coloured):
                masks = np.packbits(coloured == colour, 1, bitorder="little")[:, 0]
                blocks = np.flatnonzero(masks)
                self._steps.append((mu, device.upload(blocks << LANES | masks[blocks], np.uint32)))

    def run(self, links: Array, number: int) -> None:
        """One heat-bath pass over all links, then the overrelaxation passes, in place.

        A link's random numbers depend on its site, the seed and `number` alone, so a chain can go on from any field.
        """
        fold, seed = self._fold, self._bath.seed
        for repeat in range(1 + self._bath.overrelaxation):
            for mu, chosen in self._steps:
                sites, stream = LANES * chosen.size, (number, seed % 2**32, seed // 2**32)
                arguments = (links, chosen, fold.geometry[0], sites, fold.numbering, *self._staples, mu, repeat > 0)
                fold.run("generate/heatbath.update", self._real, sites, *arguments, *stream)
        fold.device.finish()

    def measure(self, links: Array) -> tuple[float, float, float]:
        """The mean spatial and temporal plaquettes, and the largest distance of a site's links from SU(3)."""
        fold, volume = self._fold, self._fold.lattice.volume
        out = fold.empty(volume, 3, self._real)
        fold.run("generate/heatbath.plaquettes", self._real, volume, out, links, *fold.geometry)
        found = fold.device.download(out)
        spatial, temporal = (float(found[:, i].sum(dtype=float)) / (9 * volume) for i in range(2))
        return spatial, temporal, float(np.sqrt(found[:, 2].max()))
