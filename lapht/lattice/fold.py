"""A lattice with its sites in the vector lanes, for work on one field at a time. kernels/folded.cl has the layout.

A block is eight sites that differ by half periods. Their translations form a group Z2³, so a block's neighbours are
another block with the lanes exchanged. At least half of the 16 such translations keep a site's parity, so any even
lattice can be folded.
"""

from itertools import product

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array, Device, Program
from lapht.extents import Lattice
from lapht.lattice.gauge import GaugeField, complex_of
from lapht.lattice.geometry import neighbours

LANES = 8
LINK_NUMBERS = 72


def _translations(lattice: Lattice) -> NDArray:
    """[lane, mu]. Halving few and long extents leaves the fewest lanes to exchange."""
    halves, group = np.array(lattice) // 2, [np.zeros(4, int)]
    for step in sorted(map(np.array, product((0, 1), repeat=4)), key=lambda own: (own.sum(), -own @ halves)):
        if len(group) < LANES and step @ halves % 2 == 0 and not any((step == own).all() for own in group):
            group += [own ^ step for own in group]
    return np.array(group) * halves


def folded_sites(lattice: Lattice) -> NDArray:
    """[block, lane], with the even sites first."""
    numbers = np.arange(lattice.volume, dtype=np.uint32).reshape(lattice[::-1])
    orbits = np.stack([np.roll(numbers, step[::-1], (0, 1, 2, 3)).ravel() for step in _translations(lattice)], 1)
    blocks = orbits[orbits[:, 0] == orbits.min(1)]
    return blocks[np.argsort(sum(np.unravel_index(blocks[:, 0], lattice[::-1])) % 2, kind="stable")]


class Fold:
    """The tables of one lattice on one device. Fields are real [block, number, lane]."""

    def __init__(self, device: Device, lattice: Lattice) -> None:
        self.device, self.lattice, self.half = device, lattice, lattice.volume // 2
        sites = folded_sites(lattice)
        places = np.argsort(sites.ravel()).astype(np.uint32)
        around = places[neighbours(lattice)[sites[:, 0]]]
        self.sites, self.numbering = sites, device.upload(sites)
        self.geometry = (device.upload(around), lattice.volume)
        self.across = tuple(map(device.upload, np.split(around % self.half, 2)))
        """For each parity, the neighbours' places within the other."""
        self.on_last_slice = sites >= lattice.volume - lattice.slice_volume

    def width(self, real: DTypeLike) -> int:
        """The sites that a work-item holds."""
        return min(LANES, self.device.lanes(real)) if self.device.vectorised else 1

    def program(self, name: str, real: DTypeLike, **defines: int) -> Program:
        return self.device.program(name, real, WIDTH=self.width(real), **defines)

    def run(self, name: str, real: DTypeLike, sites: int, *arguments: object, **defines: int) -> None:
        """The kernel `FILE.KERNEL`, over that many sites."""
        file, kernel = name.split(".")
        self.program(file, real, **defines).run_groups(kernel, self.groups(sites), self.device.group_size, *arguments)

    def groups(self, sites: int) -> int:
        """It follows from the size alone, so that sums do not depend on the number of cores."""
        if self.device.vectorised:
            return min(256, -(-sites // 256))
        return min(1024, -(-sites // self.device.group_size))

    def empty(self, sites: int, numbers: int, real: DTypeLike) -> Array:
        return self.device.empty((sites // LANES, numbers, LANES), real)

    def matrices(self, real: DTypeLike) -> Array:
        """One for each link."""
        return self.empty(self.lattice.volume, LINK_NUMBERS, real)

    def total(self, density: Array) -> float:
        """Summed in double precision, whatever the device has."""
        with np.errstate(invalid="ignore", over="ignore"):
            return float(self.device.download(density).sum(dtype=float))

    def fold(self, field: GaugeField) -> Array:
        links = self.matrices(field.real)
        self._exchange(links, field.links, unfold=False)
        return links

    def unfold(self, links: Array, into: GaugeField | None = None) -> GaugeField:
        plain = into.links if into else self.device.empty(self.lattice.link_shape, complex_of(links.dtype))
        self._exchange(links, plain, unfold=True)
        return GaugeField(self.device, self.lattice, plain)

    def _exchange(self, folded: Array, plain: Array, unfold: bool) -> None:
        sites = self.lattice.volume
        self.run(
            "lattice/folded_fields.exchange_links", folded.dtype, sites, folded, plain, self.numbering, sites, unfold
        )

    def gaussian(self, sites: int, numbers: int, real: DTypeLike, counter: tuple[int, int], seed: int) -> Array:
        """Complex numbers with the weight exp(-|z|²) on the first `sites`, for a (stream, trajectory)."""
        out, key = self.empty(sites, numbers, real), (seed % 2**32, seed // 2**32)
        self.run(
            "lattice/folded_fields.gaussian", real, sites, out, self.numbering, sites, numbers // 2, *counter, *key
        )
        return out
