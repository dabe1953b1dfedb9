"""From the card to a Markov chain and its first field."""

import hashlib
from typing import Any

import numpy as np

from lapht import progress
from lapht.card.generation import Generate
from lapht.card.load import CardFile
from lapht.card.models import Card
from lapht.device import Device
from lapht.extents import Lattice
from lapht.formats.gauge import read_slices
from lapht.formats.gauge_file import GaugeFile, Times
from lapht.generate.chains import Chain, DynamicalChain, Given, QuenchedChain
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.heatbath import HeatBath, unit_field
from lapht.generate.pseudofermions import Sea
from lapht.generate.rhmc import Rhmc
from lapht.lattice.folded_slab import FoldedSlab
from lapht.lattice.gauge import GaugeField
from lapht.lattice.sea import SeaAction
from lapht.lattice.slab import Slab
from lapht.measure.gauge import clover_action
from lapht.measure.verification import verify_gauge
from lapht.ranks import ALONE, Ranks

_QUENCHED_SWEEPS = 20
_BEST_IN_SINGLE = 1e-6


def start_digest(file: CardFile, start: str) -> str:
    """Of its bytes, so that a chain outlives a move or a copy of the file."""
    path = file.locate(start)
    try:
        if not path.is_file():
            raise file.error([f"ensemble.generate.start: there is no file {path}. Paths are relative to the card"])
        with path.open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()
    except OSError as error:
        raise file.error([f"ensemble.generate.start: cannot read {path}: {error.strerror}"]) from None


def verify_start(file: CardFile, device: Device, start: str, lattice: Lattice) -> GaugeFile:
    return verify_gauge(device, file.locate(start), lattice, "`lattice` is {} in [ensemble.generate]").file


def chain_inputs(file: CardFile, section: Generate) -> dict[str, object]:
    """Defaults are left out, so that a key which a later release adds does not rename a stored chain."""
    inputs, action = section.model_dump(exclude={"configurations"}, exclude_defaults=True), file.card.action
    if section.start:
        inputs["start"] = start_digest(file, section.start)
    if section.algorithm == "rhmc":
        shared = action.model_dump(exclude={"stout", "light", "strange"}, exclude_defaults=True)
        inputs["sea"] = shared | action.masses | action.stout.effective.model_dump()
    return inputs


def _gauge_action(section: Generate) -> GaugeAction:
    if section.gauge_action == "symanzik":
        return GaugeAction.symanzik(section.beta, section.xi_0, section.u_s, section.u_t)
    return GaugeAction.wilson(section.beta, section.xi_0)


class ChainSetup:
    def __init__(self, file: CardFile, section: Generate, device: Device, ranks: Ranks = ALONE) -> None:
        self._file, self._section, self._device = file, section, device
        self._lattice, self._seed = Lattice(*section.lattice), section.seed
        if section.start:
            # Or a chain that branches off another with the same seed would repeat its random numbers.
            self._seed ^= int(start_digest(file, section.start)[:15], 16)
        self._action, self.part = _gauge_action(section), FoldedSlab(device, Slab(self._lattice, ranks))
        self._bath = HeatBath(self._action, section.overrelaxation, self._seed)
        self._rhmc = self._new_rhmc(file.card, self._device) if section.algorithm == "rhmc" else None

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
            SeaAction(clover_action(action, "light"), stout.rho, stout.steps),
            action.masses,
            max(section.rational_error, least),
            max(section.tolerance, least),
            max(force_tolerance, least),
            card.compute.max_iterations,
        )
        real = device.widest if section.force_precision == "double" else np.dtype(np.float32)
        xi = section.xi_md or action.xi_0 / action.nu
        return Rhmc(self.part.fold, self._action, sea, section.trajectory_length, xi, real, self._seed)

    @property
    def times(self) -> Times:
        """Those to read. A whole field is also checked against its checksums."""
        return self.part.slab.padded if self.part.slab.is_split else None

    def first_field(self) -> GaugeField:
        device, start, held = self._device, self._section.start, self.part.fold.lattice
        if start:
            path, file = self._file.locate(start), verify_start(self._file, device, start, self._lattice)
            field = GaugeField.from_slices(device, held, read_slices(path, file, self.times), device.widest)
            return field.reunitarised()  # it may have been stored in single precision
        field = unit_field(device, held, device.widest)
        # On unit links a negative mass is beyond the critical one. On a quenched field the quarks start heavy instead.
        for sweep in range(_QUENCHED_SWEEPS if self._rhmc else 0):
            self._bath.sweep(field, sweep)
        return field

    def chain(self, field: GaugeField, memory: dict[str, Any]) -> Chain:
        if not self._rhmc:
            return QuenchedChain(field, self._bath, self.part)
        section = self._section
        steps = tuple(section.steps) if section.steps else None
        masses = None if section.hasenbusch is None else tuple(sorted(section.hasenbusch))
        return DynamicalChain(field, self._rhmc, Given(section.thermalize, steps, masses), memory)
