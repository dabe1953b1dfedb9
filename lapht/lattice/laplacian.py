"""The covariant Laplacian of a range of time slices."""

import numpy as np

from lapht.device import Array
from lapht.lattice.gauge import GaugeField
from lapht.lattice.geometry import neighbours

LAPLACIAN_FLOPS = 6 * 66 + 6 * 6 + 12  # for each site and vector


class Laplacian:
    """-Δ = 6 - Σk [Uk(x) δ(x+k) + Uk†(x-k) δ(x-k)], with each slice a problem of its own for the eigensolver."""

    upper_bound = 12.0

    def __init__(self, field: GaugeField, slices: range) -> None:
        self.device = device = field.device
        self.dtype = field.links.dtype
        self.problems = len(slices)
        self.rows = 3 * field.lattice.slice_volume
        # Two registers of vectors reuse each link entry. Both widths divide the rows of an even lattice.
        self.width = min(8, device.lanes(field.real))
        pack = self.width // 2 if device.vectorised else 1
        self._parts = 1 if device.vectorised else self.width
        self._program = device.program("lattice/laplacian", field.real, WIDTH=self.width, PACK=pack)
        self._field, self._slices = field, slices
        self._neighbours = device.upload(neighbours(field.lattice[:3]), np.uint32)

    def narrowed(self) -> "Laplacian":
        if self.dtype == np.complex64:
            return self
        links = self.device.convert(self._field.links[self._slices.start : self._slices.stop], np.complex64)
        own = GaugeField(self.device, self._field.lattice._replace(t=self.problems), links)
        return Laplacian(own, range(self.problems))

    def step(self, out: Array, vectors: Array, factors: Array, step: int, panels: range | None = None) -> None:
        panels, sites = panels or range(vectors.shape[1]), self.rows // 3
        tables = (self._field.links, self._neighbours, factors, factors.shape[1], step)
        ranges = (self._slices.start, self.problems, vectors.shape[1], panels.start, len(panels), sites)
        self._program.run("apply", self.problems * len(panels) * sites * self._parts, out, vectors, *tables, *ranges)
