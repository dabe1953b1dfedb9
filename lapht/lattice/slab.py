"""One rank's run of time slices, and the faces that it exchanges with its neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array, Device
from lapht.extents import Lattice
from lapht.ranks import ALONE, Ranks


def fitting_ranks(times: int) -> list[int]:
    """Each needs the same even number of slices, so that a site's parity is the same in its slab as in the whole."""
    return [count for count in range(1, times // 2 + 1) if times % (2 * count) == 0]


@dataclass(frozen=True)
class Slab:
    whole: Lattice
    ranks: Ranks = ALONE

    @property
    def is_split(self) -> bool:
        return self.ranks.count > 1

    @property
    def lattice(self) -> Lattice:
        return self.whole._replace(t=self.whole.t // self.ranks.count)

    @property
    def slices(self) -> range:
        return range(self.ranks.index * self.lattice.t, (self.ranks.index + 1) * self.lattice.t)

    @property
    def padded(self) -> list[int]:
        """With the neighbours' nearest slices, whose links the Dirac matrix and the heat bath need."""
        return [t % self.whole.t for t in range(self.slices.start - self.is_split, self.slices.stop + self.is_split)]

    def own(self, values: NDArray) -> NDArray:
        return values[self.slices.start : self.slices.stop]

    def joined(self, values: NDArray) -> NDArray:
        """From each rank's [t, ...], those of all slices."""
        return np.concatenate(self.ranks.everyones(values))


class SiteRun(NamedTuple):
    """The arguments that tell a stencil's kernel which sites to do."""

    faces: Array
    first: int
    sites: int


class Halo:
    """For one parity of a slab's sites. Its first slice and then its last come last, as `checkerboard` has them."""

    def __init__(self, device: Device, slab: Slab, site_shape: tuple[int, ...], real: DTypeLike) -> None:
        self._device, self._ranks, face = device, slab.ranks, slab.whole.slice_volume // 2 * slab.is_split
        self._sent, self.received = (device.empty((2, face, *site_shape), real) for _ in range(2))
        self.edge, self.inside = 2 * face, slab.lattice.volume // 2 - 2 * face
        self._inner = SiteRun(device.empty((1,), real), 0, self.inside)  # no kernel may be given a mapped array

    def apply(self, pack: Callable[[Array], None], launch: Callable[[SiteRun], None]) -> None:
        """The kernel on the inner sites works while the faces travel."""
        if not self.edge:
            return launch(self._inner)
        pack(self._sent)
        with self._device.mapped(self._sent, self.received) as faces, self._ranks.swapping(*faces):
            launch(self._inner)
            self._device.queue.flush()
        return launch(SiteRun(self.received, self.inside, self.edge))
