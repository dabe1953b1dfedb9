"""A gauge field on the device."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array, Device
from lapht.lattice.geometry import Lattice


def complex_of(real: DTypeLike) -> np.dtype:
    return np.result_type(np.dtype(real), np.complex64)


@dataclass(frozen=True)
class Measurement:
    """Mean real traces over 3."""

    spatial_plaquette: float
    temporal_plaquette: float
    link_trace: float
    distance_from_su3: float  # of the worst link

    @property
    def plaquette(self) -> float:
        return (self.spatial_plaquette + self.temporal_plaquette) / 2


@dataclass(frozen=True)
class GaugeField:
    device: Device
    lattice: Lattice
    links: Array  # complex, of Lattice.link_shape

    @classmethod
    def upload(cls, device: Device, links: NDArray, real: DTypeLike) -> "GaugeField":
        return cls(device, Lattice(*links.shape[3::-1]), device.upload(links, complex_of(real)))

    @property
    def real(self) -> np.dtype:
        return np.finfo(self.links.dtype).dtype

    def measure(self) -> Measurement:
        lines = self.lattice.volume // self.lattice.x
        sums = self.device.empty((lines, 4), self.real)
        self.device.program("gauge", self.real).run("measure", lines, sums, self.links, self.lattice)
        values = self.device.download(sums).astype(float)
        with np.errstate(invalid="ignore", over="ignore"):
            spatial, temporal, traces = values[:, :3].sum(0) / (3 * self.lattice.volume * np.array([3, 3, 4]))
        return Measurement(float(spatial), float(temporal), float(traces), float(values[:, 3].max()))

    def square_loops(self, side: int) -> NDArray:
        """[t]: the real trace over 3 of the spatial side x side loops, summed over sites and the three planes."""
        sums = self.device.empty((self.lattice.t, self.lattice.y * self.lattice.z), self.real)
        self.device.program("gauge", self.real).run("square_loops", sums.size, sums, self.links, self.lattice, side)
        return self.device.download(sums).sum(1, dtype=float) / 3

    def stout(self, rho: float, steps: int) -> "GaugeField":
        """Spatial links smeared by spatial staples; time links stay."""
        links = self.links
        for _ in range(steps):
            smeared = self.device.empty(links.shape, links.dtype)
            program = self.device.program("gauge", self.real)
            program.run("stout", self.lattice.volume, smeared, links, self.lattice, float(rho))
            self.device.finish()  # or every step's field would be held at once
            links = smeared
        return GaugeField(self.device, self.lattice, links)
