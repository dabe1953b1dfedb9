"""One rank's slices of a folded gauge field, between copies of its neighbours' nearest ones.

One copy on each side is enough, since no loop of the gauge actions is longer than one link in time.
"""

import numpy as np

from lapht.device import Array, Device
from lapht.lattice.fold import Fold
from lapht.lattice.slab import Slab

_EXCHANGE = "lattice/folded_fields.exchange_some"


class FoldedSlab:
    """It is folded as if it were periodic. That is wrong only for the copies, which are never updated in place."""

    def __init__(self, device: Device, slab: Slab) -> None:
        times, volume = slab.padded, slab.whole.slice_volume
        self.slab, self.fold = slab, Fold(device, slab.whole._replace(t=len(times)))
        self.own = range(slab.is_split, len(times) - slab.is_split)
        """The positions of the rank's own slices among the padded ones."""
        positions, within = np.divmod(self.fold.sites, volume)
        self.is_own = np.isin(positions, self.own)
        self.sites = np.array(times, np.uint32)[positions] * volume + within
        """In the whole lattice. Like `is_own`, it is [block, lane]."""
        places = np.argsort(self.fold.sites.ravel()).reshape(len(times), volume)
        self._edges, self._copies = (device.upload(places[pair], np.uint32) for pair in ([1, -2], [0, -1]))

    def refresh_copies(self, links: Array, mu: int) -> None:
        """Of the links in one direction."""
        if not self.slab.is_split:
            return
        device, count = self.fold.device, self._edges.size
        sent, received = (device.empty((*self._edges.shape, 18), links.dtype) for _ in range(2))
        self.fold.run(_EXCHANGE, links.dtype, count, links, sent, self._edges, count, mu, True)
        with device.mapped(sent, received) as faces, self.slab.ranks.swapping(*faces):
            pass
        self.fold.run(_EXCHANGE, links.dtype, count, links, received, self._copies, count, mu, False)
