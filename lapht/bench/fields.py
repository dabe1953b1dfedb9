"""Inputs for the benchmarks."""

import numpy as np

from lapht.device import Array, Device
from lapht.extents import Lattice
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.heatbath import HeatBath, unit_field
from lapht.lattice.gauge import GaugeField


def rough_field(device: Device, lattice: Lattice) -> GaugeField:
    field = unit_field(device, lattice, np.float32)
    HeatBath(GaugeAction.wilson(6.0), overrelaxation=0, seed=1).sweep(field, 0)
    return field


def random_array(device: Device, shape: tuple[int, ...], complex_numbers: bool = True) -> Array:
    values = np.random.default_rng(0).random((*shape, 1 + complex_numbers), np.float32) - 0.5
    return device.upload((values.view(np.complex64) if complex_numbers else values)[..., 0])
