"""Tables of neighbouring sites."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lapht.extents import Lattice

_TILE = 4


def neighbours(extents: tuple[int, ...]) -> NDArray:
    """[site, (+x, -x, +y, -y, ...)] on a periodic lattice of any dimension."""
    sites = np.arange(np.prod(extents), dtype=np.uint32).reshape(extents[::-1])
    return np.stack([np.roll(sites, step, -1 - mu).ravel() for mu in range(len(extents)) for step in (-1, 1)], 1)


@dataclass(frozen=True)
class Checkerboard:
    """The order in which the solver stores the even and the odd sites."""

    sites: NDArray  # [parity, position]
    places: NDArray  # [site]: 2 * position + parity
    neighbours: NDArray  # [parity, position, direction]: a position in the other parity


@lru_cache(maxsize=2)
def checkerboard(lattice: Lattice, is_slab: bool = False) -> Checkerboard:
    """Sites run through one small tile in y and z for all t before the next, so that neighbours stay in the cache.

    A slab has its first slice and then its last at the end. Their neighbours outside it follow, in the same order.
    """
    t, z, y, x = np.indices(lattice[::-1], np.int32).reshape(4, -1)
    edges = ((t == 0) + 2 * (t == lattice.t - 1)).astype(np.int8) * is_slab
    sites = np.lexsort((y // _TILE, z // _TILE, edges, (x + y + z + t) % 2)).reshape(2, -1).astype(np.uint32)
    places, half, face = np.empty(lattice.volume, np.uint32), lattice.volume // 2, lattice.slice_volume // 2
    places[sites] = 2 * np.arange(half) + np.arange(2)[:, None]
    table = places[neighbours(lattice)[sites]] // 2
    if is_slab:
        table[:, -2 * face : -face, 7], table[:, -face:, 6] = half + np.arange(2 * face).reshape(2, face)
    return Checkerboard(sites, places, table)
