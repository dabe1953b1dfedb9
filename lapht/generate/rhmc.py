"""One trajectory of the rational hybrid Monte Carlo algorithm (Clark and Kennedy, hep-lat/0608015)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, isfinite

import numpy as np

from lapht.device import Array
from lapht.errors import ComputationError
from lapht.generate.dynamics import Loops, PhaseSpace
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.integrator import TimeScale, schedule
from lapht.generate.pseudofermions import Pseudofermions, Sea
from lapht.generate.rational import SpectralRange
from lapht.lattice.fold import LINK_NUMBERS, Fold

_MOMENTUM_STREAM = 16  # the heat bath has those below


@dataclass(frozen=True)
class Settings:
    """What thermalisation adapts. None of it changes the distribution of the fields."""

    steps: tuple[int, ...]  # for each time scale
    twisted_masses: tuple[float, ...]
    range: SpectralRange | None


@dataclass(frozen=True)
class Proposal:
    links: Array
    delta_h: float
    forces: list[float]  # by scale
    quarks: Pseudofermions


class Rhmc:
    """Random numbers depend on the seed and the trajectory's number alone, so a chain can go on from any field."""

    def __init__(
        self, fold: Fold, gauge: GaugeAction, sea: Sea, length: float, xi: float, force_real: np.dtype, seed: int
    ) -> None:
        self.fold, self.sea, self.length, self.xi, self.force_real, self.seed = fold, sea, length, xi, force_real, seed
        self.loops = Loops(fold, gauge, fold.device.widest, force_real)

    def phase_space(self, links: Array, number: int) -> PhaseSpace:
        """A copy of the links, with fresh momenta."""
        fold, moving = self.fold, self.fold.matrices(links.dtype)
        fold.device.copy(moving, links)
        momenta = fold.gaussian(fold.lattice.volume, LINK_NUMBERS, links.dtype, (_MOMENTUM_STREAM, number), self.seed)
        return PhaseSpace(fold, moving, momenta, self.force_real, self.xi)

    def gradient(self, links: Array, quarks: Pseudofermions, scale: TimeScale) -> Array:
        return self.loops.gradient(links) if scale is TimeScale.GAUGE else quarks.gradient(links, scale)

    def evolve(self, state: PhaseSpace, quarks: Pseudofermions, steps: Sequence[int], length: float) -> list[float]:
        """Returns the size of each scale's first force."""
        kicks, forces = schedule(length, steps), {}
        for wait, scale, step in kicks:
            if wait:
                state.drift(wait)
            state.kick(self.gradient(state.rounded, quarks, scale), step)
            if scale not in forces:
                forces[scale] = state.last_force()
        state.drift(kicks[0].wait, reunitarise=True)
        return [forces[scale] for scale in TimeScale]

    def propose(self, links: Array, number: int, settings: Settings) -> Proposal:
        state, quarks = self.phase_space(links, number), Pseudofermions(self.fold, self.sea, self.seed, number)
        before = state.kinetic_energy() + self.loops.action(links)
        before += quarks.refresh(links, settings.twisted_masses, settings.range)
        forces = self.evolve(state, quarks, settings.steps, self.length)
        moved, after = state.links, state.kinetic_energy()
        del state
        after += self.loops.action(moved) + quarks.action(moved)
        if not isfinite(after - before):
            raise ComputationError("the energy is not finite; check `beta` and the tadpole factors")
        return Proposal(moved, after - before, forces, quarks)

    def accepts(self, number: int, delta_h: float) -> bool:
        bits = int(np.random.Philox(key=self.seed, counter=number).random_raw())
        return bits / 2**64 < exp(-max(delta_h, 0))
