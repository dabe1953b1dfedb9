"""From the card to a Markov chain and its first field."""

from typing import Any

import numpy as np

from lapht import progress
from lapht.card.generation import Generate
from lapht.card.models import Card
from lapht.device import Device
from lapht.extents import Lattice
from lapht.formats.gauge import read_slices
from lapht.generate.chains import Chain, DynamicalChain, Given, QuenchedChain
from lapht.generate.heatbath import HeatBath, unit_field
from lapht.generate.pseudofermions import Sea
from lapht.generate.rhmc import Rhmc
from lapht.lattice.fold import Fold
from lapht.lattice.gauge import GaugeField
from lapht.lattice.sea import SeaAction
from lapht.pipeline.ensemble import start_digest, verify_start
from lapht.pipeline.study import Study

_QUENCHED_SWEEPS = 20
_BEST_IN_SINGLE = 1e-6


class ChainSetup:
    def __init__(self, study: Study, section: Generate) -> None:
        self._study, self._section, self._device = study, section, study.device
        self._lattice, self._seed = Lattice(*section.lattice), section.seed
        if section.start:
            # Or a chain that branches off another with the same seed would repeat its random numbers.
            self._seed ^= int(start_digest(study.file, section.start)[:15], 16)
        self._bath = HeatBath(section.action, section.overrelaxation, self._seed)
        self._rhmc = self._new_rhmc(study.card, self._device) if section.algorithm == "rhmc" else None

    def _new_rhmc(self, card: Card, device: Device) -> Rhmc:
        section, action, least = self._section, card.action, 0.0
        if not device.info.doubles:
            least = _BEST_IN_SINGLE
            progress.warn(
                f"{device.info.name} has no doubles, so the Metropolis step is in single precision, with solves and "
                f"the rational approximation to {least:g}. For production, use a device with doubles"
            )
        force_tolerance = section.force_tolerance or 0.01 / self._lattice.volume**0.5
        stout = action.stout.effective
        sea = Sea(
            SeaAction(action.for_quark("light"), stout.rho, stout.steps),
            action.masses,
            max(section.rational_error, least),
            max(section.tolerance, least),
            max(force_tolerance, least),
            card.compute.max_iterations,
        )
        real = device.widest if section.force_precision == "double" else np.dtype(np.float32)
        xi = section.xi_md or action.xi_0 / action.nu
        return Rhmc(Fold(device, self._lattice), section.action, sea, section.trajectory_length, xi, real, self._seed)

    def first_field(self) -> GaugeField:
        device, start = self._device, self._section.start
        if start:
            path, file = self._study.file.locate(start), verify_start(self._study.file, device, start, self._lattice)
            field = GaugeField.from_slices(device, self._lattice, read_slices(path, file), device.widest)
            return field.reunitarised()  # it may have been stored in single precision
        field = unit_field(device, self._lattice, device.widest)
        # On unit links a negative mass is beyond the critical one. On a quenched field the quarks start heavy instead.
        for sweep in range(_QUENCHED_SWEEPS if self._rhmc else 0):
            self._bath.sweep(field, sweep)
        return field

    def chain(self, field: GaugeField, memory: dict[str, Any]) -> Chain:
        if not self._rhmc:
            return QuenchedChain(field, self._bath)
        section = self._section
        steps = tuple(section.steps) if section.steps else None
        masses = None if section.hasenbusch is None else tuple(sorted(section.hasenbusch))
        return DynamicalChain(field, self._rhmc, Given(section.thermalize, steps, masses), memory)
