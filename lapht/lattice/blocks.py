"""Dividing the lattice into blocks, which are the sites of a coarse lattice."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lapht.extents import Lattice
from lapht.lattice.geometry import checkerboard

_BLOCK_SITES = 256


def coarse_lattice(lattice: Lattice, spatial_hopping: float) -> Lattice:
    """Blocks are longer in the direction of stronger hopping. Even extents allow even-odd preconditioning."""
    aspect = float(np.clip(1 / max(abs(spatial_hopping), 1e-9), 1 / 2, 4)) ** 0.8
    side = (_BLOCK_SITES / aspect) ** 0.25
    sides = (side, side, side, side * aspect)
    return Lattice(*(2 * max(1, round(n / (2 * own))) for n, own in zip(lattice, sides, strict=True)))


@dataclass(frozen=True)
class Blocks:
    """Members are the sites of one parity, block by block. Blocks are numbered with the even ones first."""

    members: NDArray  # [member]: its position in the parity
    owners: NDArray  # [member]: its block
    starts: NDArray  # [block + 1]: the first member
    crossings: NDArray  # [member]: bit d is set if the neighbour in direction d is in another block


@lru_cache(maxsize=1)
def blocks_of(lattice: Lattice, coarse: Lattice, is_slab: bool) -> tuple[Blocks, ...]:
    """[parity]. Where the extents do not divide, sides differ by one."""
    board, places = checkerboard(lattice, is_slab), checkerboard(coarse, is_slab).places
    numbers = (places // 2 + places % 2 * (coarse.volume // 2)).reshape(coarse[::-1])
    cuts = [np.arange(n) * count // n for n, count in zip(lattice[::-1], coarse[::-1], strict=True)]
    owners = numbers[np.ix_(*cuts)].ravel()[board.sites]
    parities = []
    for own, other, neighbours in zip(owners, owners[::-1], board.neighbours, strict=True):
        members = np.argsort(own, kind="stable")
        is_crossing = (neighbours >= len(other)) | (other.take(neighbours, mode="clip") != own[:, None])
        crossings = np.packbits(is_crossing, axis=1, bitorder="little")[members, 0]
        parities.append(
            Blocks(members, own[members], np.searchsorted(own[members], range(coarse.volume + 1)), crossings)
        )
    return tuple(parities)
