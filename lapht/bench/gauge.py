"""Generating and smearing gauge fields. Their flops are those of the plain products of 3 x 3 matrices."""

from lapht.bench.timing import Timing, best_time
from lapht.device import Device
from lapht.extents import Lattice
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.heatbath import HeatBath, Sweeps, unit_field
from lapht.lattice.folded_slab import FoldedSlab
from lapht.lattice.slab import Slab

_LATTICE = Lattice(16, 16, 16, 32)
_PRODUCT_FLOPS = 198


def _precision(device: Device) -> str:
    return "double precision" if device.info.doubles else "single precision"


def heatbath(device: Device) -> Timing:
    part, bath = FoldedSlab(device, Slab(_LATTICE)), HeatBath(GaugeAction.wilson(6.0), overrelaxation=3, seed=1)
    links, sweeps = part.fold.fold(unit_field(device, _LATTICE, device.widest)), Sweeps(bath, part, device.widest)
    work = f"{_LATTICE}, a sweep with 3 overrelaxations, {_precision(device)}"
    return Timing(work, 13 * _PRODUCT_FLOPS * 16 * _LATTICE.volume, best_time(lambda: sweeps.run(links, 0), 3, device))


def stout(device: Device) -> Timing:
    field, work = unit_field(device, _LATTICE, device.widest), f"{_LATTICE}, one step, {_precision(device)}"
    return Timing(work, 11 * _PRODUCT_FLOPS * 3 * _LATTICE.volume, best_time(lambda: field.stout(0.1, 1), 3, device))
