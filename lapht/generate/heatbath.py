"""Quenched gauge fields by heat bath with overrelaxation."""

from dataclasses import dataclass
from itertools import product

from numpy.typing import DTypeLike

from lapht.device import Device
from lapht.extents import Lattice
from lapht.generate.gauge_action import GaugeAction, table
from lapht.lattice.gauge import GaugeField, complex_of


def unit_field(device: Device, lattice: Lattice, real: DTypeLike) -> GaugeField:
    links = device.empty(lattice.link_shape, complex_of(real))
    device.program("generate/heatbath", real).run("cold_start", 4 * lattice.volume, links, 4 * lattice.volume)
    return GaugeField(device, lattice, links)


@dataclass(frozen=True)
class HeatBath:
    action: GaugeAction
    overrelaxation: int
    seed: int

    def sweep(self, field: GaugeField, number: int) -> None:
        """One heat-bath pass over all links, then the overrelaxation passes, in place.

        The random numbers depend on the seed and `number` alone, so a chain can go on from any stored field.
        """
        device, action = field.device, self.action
        paths, weights = table([[own for own in action.staples(mu) if len(own[1]) > 3] for mu in range(4)])
        rectangles = (device.upload(paths), device.upload(weights, field.real), paths.shape[1])
        program, stream = (
            device.program("generate/heatbath", field.real),
            (number, self.seed % 2**32, self.seed // 2**32),
        )
        for repeat, mu, colour in product(range(1 + self.overrelaxation), range(4), range(8 if paths.any() else 2)):
            arguments = (field.links, field.lattice, mu, colour, action.spatial, action.temporal, *rectangles)
            program.run("update", field.lattice.volume // 2, *arguments, repeat > 0, *stream)
        device.finish()
