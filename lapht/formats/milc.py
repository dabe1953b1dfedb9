"""MILC's own format, version 5: a binary header, then the links in single precision and either byte order."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.gauge_file import RECOPY, GaugeFile, RotatedSums, Times, bytes_left, check_size, decode, raw_slices

_MAGIC = 20103
_HEADER_BYTES = 96  # magic, four extents, a date of 64 letters, the order of sites, two checksums
_SITE_BYTES = 288


def candidates(file: BinaryIO, _lattice: Lattice | None) -> list[GaugeFile]:
    header = file.read(_HEADER_BYTES)
    order = {_MAGIC.to_bytes(4, "little"): "<", _MAGIC.to_bytes(4, "big"): ">"}.get(header[:4])
    if order is None:
        return []
    if len(header) < _HEADER_BYTES:
        raise InputError(f"it is cut off in its MILC header. {RECOPY}")
    words = np.frombuffer(header, f"{order}u4").tolist()
    if words[21]:
        raise InputError("it is a MILC checkpoint, with sites in its nodes' order. Save it again with `save_serial`")
    lattice, stated = Lattice(*words[1:5]), {"sum29": f"{words[22]:08x}", "sum31": f"{words[23]:08x}"}
    check_size(file, lattice, _SITE_BYTES, bytes_left(file))
    checksums = stated if any(words[22:]) else {}

    def read(file: BinaryIO, times: Times) -> Iterator[NDArray]:
        sums = RotatedSums()
        for raw in raw_slices(file, _HEADER_BYTES, lattice, _SITE_BYTES, times):
            sums.add(np.frombuffer(raw, f"{order}u4"))
            yield decode(raw, np.dtype(f"{order}f4"), lattice.link_shape[1:])
        sums.verify("MILC", checksums if times is None else {})

    return [GaugeFile("milc", lattice, 32, read, checksums)]
