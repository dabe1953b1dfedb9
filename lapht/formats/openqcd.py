"""The formats of openQCD and of DDalphaAMG. They share a header: four extents, time first, and the plaquette.

Neither has a mark or a checksum, so only that plaquette tells which of the two orders the links are in.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.extents import Lattice
from lapht.formats.gauge_file import GaugeFile, Times, bytes_left, check_size, decode, raw_slices

_HEADER = struct.Struct("<4id")
_NUMBER = np.dtype("<f8")
_SITE_BYTES = 576
_LONGEST_SIDE = 2**24  # four bytes of text are a larger number


def candidates(file: BinaryIO, _lattice: Lattice | None) -> list[GaugeFile]:
    if len(header := file.read(_HEADER.size)) < _HEADER.size:
        return []
    t, a, b, c, plaquette = _HEADER.unpack(header)
    if not all(0 < n < _LONGEST_SIDE for n in (t, a, b, c)):
        return []
    lattice, turned = Lattice(a, b, c, t), Lattice(c, b, a, t)
    check_size(file, lattice, _SITE_BYTES, bytes_left(file))
    stated = {"plaquette": repr(plaquette / 3)}
    found = [GaugeFile("ddalphaamg", turned, 64, partial(_read_ddalphaamg, turned), stated=stated)]
    if not any(n % 2 for n in lattice):
        found.insert(0, GaugeFile("openqcd", lattice, 64, partial(_read_openqcd, lattice), stated=stated))
    return found


def _read_ddalphaamg(lattice: Lattice, file: BinaryIO, times: Times) -> Iterator[NDArray]:
    """Sites have x fastest, and directions run t, z, y, x."""
    for raw in raw_slices(file, _HEADER.size, lattice, _SITE_BYTES, times):
        yield decode(raw, _NUMBER, lattice.link_shape[1:])[..., ::-1, :, :]


def _read_openqcd(lattice: Lattice, file: BinaryIO, times: Times) -> Iterator[NDArray]:
    """Each odd site, with z fastest, has the link that leaves it and the one that reaches it, along t, x, y and z."""
    parity = np.indices(lattice[:3]).sum(0) % 2

    @lru_cache(maxsize=2)
    def stored(t: int) -> NDArray:
        return decode(next(raw_slices(file, _HEADER.size, lattice, _SITE_BYTES, [t])), _NUMBER, (-1, 4, 2, 3, 3))

    for t in range(lattice.t) if times is None else times:
        current, following, odd = stored(t), stored((t + 1) % lattice.t), parity != t % 2
        links = np.empty((*lattice[:3], 4, 3, 3), complex)
        links[odd] = current[:, [1, 2, 3, 0], 0]
        links[~odd, 3] = following[:, 0, 1]
        sites = np.nonzero(odd)
        for mu in range(3):
            behind = tuple((n - (nu == mu)) % lattice[nu] for nu, n in enumerate(sites))
            links[:, :, :, mu][behind] = current[:, mu + 1, 1]
        yield links.swapaxes(0, 2)
