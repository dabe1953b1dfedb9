"""Quenched gauge fields by heat bath with overrelaxation."""

from dataclasses import dataclass

from numpy.typing import DTypeLike

from lapht.device import Device
from lapht.lattice.gauge import GaugeField, complex_of
from lapht.lattice.geometry import Lattice


def unit_field(device: Device, lattice: Lattice, real: DTypeLike) -> GaugeField:
    links = device.empty(lattice.link_shape, complex_of(real))
    device.program("heatbath", real).run("cold_start", 4 * lattice.volume, links, 4 * lattice.volume)
    return GaugeField(device, lattice, links)


@dataclass(frozen=True)
class HeatBath:
    """S = -β Σx [Σ(i<j) Pij / ξ0 + ξ0 Σi Pi4], with P a plaquette's real trace over 3."""

    beta: float
    xi_0: float
    overrelaxation: int
    seed: int

    def sweep(self, field: GaugeField, number: int) -> None:
        """One heat-bath pass over all links, then the overrelaxation passes, in place.

        The random numbers depend on the seed and `number` alone, so a chain can go on from any stored field.
        """
        program = field.device.program("heatbath", field.real)
        couplings = (self.beta / (3 * self.xi_0), self.beta * self.xi_0 / 3)
        stream = (number, self.seed % 2**32, self.seed // 2**32)
        for repeat in range(1 + self.overrelaxation):
            for mu in range(4):
                for parity in range(2):
                    arguments = (field.links, field.lattice, mu, parity, *couplings, repeat > 0, *stream)
                    program.run("update", field.lattice.volume // 2, *arguments)
        field.device.finish()
