"""A gauge field on the device."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array, Device
from lapht.extents import Lattice

_MEASURED_BYTES = 2**25


def complex_of(real: DTypeLike) -> np.dtype:
    return np.result_type(np.dtype(real), np.complex64)


@dataclass(frozen=True)
class Measurement:
    """Mean real traces over 3."""

    spatial_plaquette: float
    temporal_plaquette: float
    link_trace: float
    distance_from_su3: float  # of the worst link
    usual_distance_from_su3: float
    zero_links: int  # which those distances leave out

    @classmethod
    def of(cls, lines: NDArray, length: int) -> "Measurement":
        """From what the kernel `measure` gives for each line of sites."""
        with np.errstate(invalid="ignore", over="ignore"):
            means = lines[:, :3].mean(0, dtype=float) / (3 * length * np.array([3, 3, 4]))
            distances = float(lines[:, 3].max()), float(np.median(lines[:, 3]))
        spatial, temporal, trace = means.tolist()
        return cls(spatial, temporal, trace, *distances, int(lines[:, 4].sum(dtype=float)))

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
        return cls.from_slices(device, Lattice(*links.shape[3::-1]), links, real)

    @classmethod
    def from_slices(cls, device: Device, lattice: Lattice, slices: Iterable[NDArray], real: DTypeLike) -> "GaugeField":
        links = device.empty(lattice.link_shape, complex_of(real))
        for t, values in enumerate(slices):
            with np.errstate(over="ignore", invalid="ignore"):
                device.write(links[t], values)
        return cls(device, lattice, links)

    @property
    def real(self) -> np.dtype:
        return np.finfo(self.links.dtype).dtype

    def measure_lines(self) -> NDArray:
        """[t, line, quantity]"""
        sums = self.device.empty((self.lattice.t, self.lattice.y * self.lattice.z, 5), self.real)
        self.device.program("lattice/gauge", self.real).run("measure", sums.size // 5, sums, self.links, self.lattice)
        return self.device.download(sums)

    def measure(self) -> Measurement:
        return Measurement.of(self.measure_lines().reshape(-1, 5), self.lattice.x)

    def slices(self) -> Iterator[NDArray]:
        return (self.device.download(self.links[t]) for t in range(self.lattice.t))

    def square_loops(self, side: int) -> NDArray:
        """[t]: the real trace over 3 of the spatial side x side loops, summed over sites and the three planes."""
        sums = self.device.empty((self.lattice.t, self.lattice.y * self.lattice.z), self.real)
        self.device.program("lattice/gauge", self.real).run(
            "square_loops", sums.size, sums, self.links, self.lattice, side
        )
        return self.device.download(sums).sum(1, dtype=float) / 3

    def reunitarised(self) -> "GaugeField":
        """In place."""
        count = 4 * self.lattice.volume
        self.device.program("lattice/gauge", self.real).run("reunitarise", count, self.links, count)
        return self

    def stout(self, rho: float, steps: int) -> "GaugeField":
        """Spatial links smeared by spatial staples; time links stay."""
        links = self.links
        for _ in range(steps):
            smeared = self.device.empty(links.shape, links.dtype)
            program = self.device.program("lattice/gauge", self.real)
            program.run("stout", self.lattice.volume, smeared, links, self.lattice, float(rho))
            self.device.finish()  # or every step's field would be held at once
            links = smeared
        return GaugeField(self.device, self.lattice, links)


def measure_slices(device: Device, slices: Iterable[NDArray]) -> Measurement:
    """Of a field that is never held whole: each run of slices is measured with the one that follows it."""
    remaining = iter(slices)
    held, lines = [first := next(remaining)], []

    def measure() -> None:
        lattice = Lattice._make((*first.shape[2::-1], len(held)))
        lines.append(GaugeField.from_slices(device, lattice, held, device.widest).measure_lines()[:-1].reshape(-1, 5))
        del held[:-1]

    for links in remaining:
        held.append(links)
        if len(held) > max(4, _MEASURED_BYTES // first.nbytes):
            measure()
    held.append(first)
    measure()
    return Measurement.of(np.concatenate(lines), first.shape[2])
