"""Telling gauge fields apart as their slices go by."""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from lapht.extents import Lattice


class FieldIdentity:
    def __init__(self, lattice: Lattice) -> None:
        self._hash = hashlib.sha256(str(lattice.link_shape).encode())
        self.fingerprint = ""
        """A hash that a change of format or precision leaves as it is."""
        self.open_in_time = False
        """Whether the time links of the last slice are all zero."""

    @property
    def content(self) -> str:
        """A hash of all the links."""
        return self._hash.hexdigest()

    def watching(self, slices: Iterable[NDArray]) -> Iterator[NDArray]:
        for links in slices:
            if not self.fingerprint:
                with np.errstate(over="ignore", invalid="ignore"):
                    rounded = links[..., :2, :].astype("<c8") + 0  # adding zero removes the sign of -0
                self.fingerprint = hashlib.sha256(rounded.tobytes()).hexdigest()[:24]
            self._hash.update(np.ascontiguousarray(links, "<c16").data)
            self.open_in_time = not links[..., 3, :, :].any() and bool(links.any())
            yield links
