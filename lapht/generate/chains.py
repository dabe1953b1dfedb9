"""The two Markov chains behind one interface."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from lapht.errors import ComputationError
from lapht.generate.adaptation import Record, adapted_steps, first_steps, twisted_masses
from lapht.generate.heatbath import HeatBath, Sweeps
from lapht.generate.integrator import TimeScale
from lapht.generate.pseudofermions import LIGHT, STRANGE, Pseudofermions
from lapht.generate.rational import SpectralRange
from lapht.generate.rhmc import Proposal, Rhmc, Settings
from lapht.lattice.folded_slab import FoldedSlab
from lapht.lattice.gauge import GaugeField

_FORCED = 10  # trajectories at most


class Chain(Protocol):
    """`memory` is all that an update depends on, beside the field and its own number. It can be written as JSON."""

    @property
    def field(self) -> GaugeField:
        """The slices that this rank holds."""

    @property
    def memory(self) -> dict[str, Any]: ...

    def update(self, number: int, earlier: Sequence[Record]) -> Record:
        """`earlier` are the records since the last stored configuration, and so all while it thermalises."""


def _plaquettes(spatial: float, temporal: float, distance_from_su3: float) -> dict[str, float]:
    if not distance_from_su3 < 1e-4:
        raise ComputationError("the links left SU(3); check `beta` and `xi_0`")
    return {"plaquette": (spatial + temporal) / 2, "spatial_plaquette": spatial, "temporal_plaquette": temporal}


class QuenchedChain:
    """Its links stay folded between updates."""

    def __init__(self, field: GaugeField, bath: HeatBath, part: FoldedSlab) -> None:
        self._fold, self._links, self._sweeps = part.fold, part.fold.fold(field), Sweeps(bath, part, field.real)

    @property
    def field(self) -> GaugeField:
        return self._fold.unfold(self._links)

    @property
    def memory(self) -> dict[str, Any]:
        return {}

    def update(self, number: int, earlier: Sequence[Record]) -> Record:
        self._sweeps.run(self._links, number)
        return _plaquettes(*self._sweeps.measure(self._links))


@dataclass(frozen=True)
class Given:
    """What the card fixes, and thermalisation leaves alone."""

    thermalize: int
    steps: tuple[int, ...] | None
    twisted_masses: tuple[float, ...] | None


class DynamicalChain:
    def __init__(self, field: GaugeField, rhmc: Rhmc, given: Given, memory: dict[str, Any]) -> None:
        self.field, self._rhmc, self._given = field, rhmc, given
        if memory:
            covering = memory["range"] and SpectralRange(*memory["range"])
            self.settings = Settings(tuple(memory["steps"]), tuple(memory["twisted_masses"]), covering)
        else:
            quarks = Pseudofermions(rhmc.fold, rhmc.sea, rhmc.seed, 2**32 - 1)
            quarks.survey(rhmc.fold.fold(field))
            self.settings = self._settings(first_steps(field.lattice.volume, rhmc.length), [_spectra(quarks)])

    @property
    def memory(self) -> dict[str, Any]:
        return vars(self.settings)

    def _settings(self, steps: tuple[int, ...], seen: Sequence[Record]) -> Settings:
        masses, covering = self._given.twisted_masses, None
        if masses is None:
            masses = twisted_masses(*np.median([[own["light_lowest"], own["light_highest"]] for own in seen], 0))
        if STRANGE in self._rhmc.sea.masses:
            lowest, highest = min(own["strange_lowest"] for own in seen), max(own["strange_highest"] for own in seen)
            covering = SpectralRange.around(lowest, highest)
        return Settings(self._given.steps or steps, masses, covering)

    def update(self, number: int, earlier: Sequence[Record]) -> Record:
        rhmc, thermalize = self._rhmc, self._given.thermalize
        proposal = rhmc.propose(rhmc.fold.fold(self.field), number, self.settings)
        # Far from equilibrium ΔH grows with the volume, and the chain would never leave.
        forced = number < min(_FORCED, thermalize // 4) and proposal.delta_h < 1 + self.field.lattice.volume / 100
        if accepted := forced or rhmc.accepts(number, proposal.delta_h):
            self.field = rhmc.fold.unfold(proposal.links)
        self.settings = replace(self.settings, range=proposal.quarks.range)
        record = self._record(proposal, accepted)
        if number < thermalize:
            recent = [*earlier[(number + 1) // 2 :], record]
            # A rejected field's spectrum may be anything.
            if seen := [own for own in recent if own["accepted"]]:
                self.settings = self._settings(self.settings.steps, seen)
            self.settings = replace(
                self.settings, steps=self._given.steps or adapted_steps(recent, thermalize - 1 - number)
            )
        return record

    def _record(self, proposal: Proposal, accepted: bool) -> Record:
        sea, quarks = self._rhmc.sea, proposal.quarks
        measured = self.field.measure()
        record = _plaquettes(measured.spatial_plaquette, measured.temporal_plaquette, measured.distance_from_su3)
        if sea.action.stout_steps:
            smeared = self.field.stout(sea.action.rho, sea.action.stout_steps)
            record["stout_plaquette"] = smeared.measure().spatial_plaquette
        record |= {"delta_h": proposal.delta_h, "accepted": accepted, "iterations": quarks.iterations.total()}
        for scale in TimeScale:
            name = scale.name.lower()
            record[f"steps_{name}"], record[f"force_{name}"] = self.settings.steps[scale], proposal.forces[scale]
            record[f"iterations_{name}"] = quarks.iterations[scale]
        record |= _spectra(quarks)
        if covering := self.settings.range:
            rational, error = covering.approximation(sea.rational_error)
            record |= {"range_low": covering.low, "range_high": covering.high, "poles": len(rational.poles)}
            record |= {"rational_error": error, "widenings": quarks.widenings}
        return record


def _spectra(quarks: Pseudofermions) -> dict[str, float]:
    return {
        f"{flavour}_{end}": value
        for flavour in (LIGHT, STRANGE)
        for end, value in zip(("lowest", "highest"), quarks.spectra.get(flavour, ()), strict=False)
    }
