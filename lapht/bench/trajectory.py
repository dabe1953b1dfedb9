"""A short trajectory with 2+1 flavours, from one heat-bath sweep with rectangles."""

import numpy as np

from lapht.device import Device
from lapht.extents import Lattice
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.heatbath import HeatBath, unit_field
from lapht.generate.pseudofermions import LIGHT, STRANGE, Sea
from lapht.generate.rational import SpectralRange
from lapht.generate.rhmc import Rhmc, Settings
from lapht.lattice.dirac import CloverAction
from lapht.lattice.fold import Fold
from lapht.lattice.sea import SeaAction


def short_trajectory(device: Device) -> tuple[float, float]:
    """Its ΔH, and the plaquette at its end."""
    lattice, action = Lattice(4, 4, 4, 6), GaugeAction.symanzik(8.0, 1.5, 1.0, 1.0)
    field, fold, least = unit_field(device, lattice, device.widest), Fold(device, lattice), 1e-6
    HeatBath(action, overrelaxation=0, seed=1).sweep(field, 0)
    quarks = SeaAction(CloverAction(0.0, xi_0=1.5, clover_s=1.2, clover_t=0.9), rho=0.1, stout_steps=1)
    tolerance = 1e-10 if device.info.doubles else least
    sea = Sea(quarks, {LIGHT: 0.5, STRANGE: 1.0}, tolerance, tolerance, least, 1000)
    rhmc = Rhmc(fold, action, sea, 0.2, 1.5, np.dtype(np.float32), 1)
    proposal = rhmc.propose(fold.fold(field), 0, Settings((2, 1, 2), (1.0,), SpectralRange(0.5, 100.0)))
    return proposal.delta_h, fold.unfold(proposal.links).measure().plaquette
