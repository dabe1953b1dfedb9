"""The clover matrix for one source at a time, as the sea quarks need it, with its derivative by the links."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lapht.device import Array
from lapht.lattice.dirac import EVEN, ODD, CloverAction, Spinor
from lapht.lattice.fold import Fold


@dataclass(frozen=True)
class SeaAction:
    """All that the flavours share. Its mass is not used."""

    clover: CloverAction
    rho: float = 0.0
    stout_steps: int = 0


class SeaLinks:
    """The hopping and clover terms on one gauge field, in that field's precision."""

    def __init__(self, fold: Fold, action: SeaAction, links: Array) -> None:
        self.fold, self.action, self.real = fold, action, links.dtype
        self.smeared = [links]
        for _ in range(action.stout_steps):
            self.smeared.append(fold.matrices(self.real))
            fields = (self.smeared[-1], self.smeared[-2])
            fold.run("lattice/stout_chain.smear", self.real, fold.lattice.volume, *fields, *fold.geometry, action.rho)
        self.signs = fold.device.upload(np.where(fold.on_last_slice, action.clover.boundary_sign, 1), self.real)
        self.hopping, self.clover = ([fold.empty(fold.half, n, self.real) for _ in range(2)] for n in (144, 72))
        for parity in (EVEN, ODD):
            where, fat = (fold.geometry[0], fold.half, parity * fold.half), self.smeared[-1]
            arguments = (self.hopping[parity], fat, self.signs, *where, action.clover.spatial_hopping)
            fold.run("lattice/sea_setup.gather_links", self.real, fold.half, *arguments)
            weights = action.clover.clover_weights
            fold.run("lattice/sea_setup.build_clover", self.real, fold.half, self.clover[parity], fat, *where, *weights)


class SeaMatrix:
    """For one mass. With Q = γ5 (Ae - D Ao⁻¹ D), which is Hermitian, det M = det Ao det Q."""

    def __init__(self, links: SeaLinks, mass: float) -> None:
        self.links, self.fold, self.real = links, links.fold, links.real
        fold, mass_term = self.fold, replace(links.action.clover, mass=mass).mass_term
        self.inverse, self._density = (fold.empty(fold.half, n, self.real) for n in (72, 1))
        arguments = (self.inverse, self._density, links.clover[ODD], fold.half, mass_term)
        fold.run("lattice/sea_setup.invert_clover", self.real, fold.half, *arguments)
        self.odd_half = (links.hopping[ODD], fold.across[ODD], self.inverse)
        self.even_half = (links.hopping[EVEN], fold.across[EVEN], links.clover[EVEN], mass_term)

    @cached_property
    def log_determinant(self) -> float:
        """Of Ao, up to a constant; NaN unless Ao is positive."""
        return self.fold.total(self._density)


class SeaGradient:
    """Collects terms of an action, and gives the G of dS = Re tr(G† dU) for the plain links."""

    def __init__(self, links: SeaLinks) -> None:
        self._links, fold = links, links.fold
        self._with_clover = any(links.action.clover.clover_weights)
        self._gradient, self._blocks = (fold.device.zeros(links.smeared[0].shape, links.real) for _ in range(2))

    def add_pair(self, weight: float, x: Spinor, y: Spinor) -> None:
        """weight Re(y† γ5 M x), at fixed x and y."""
        links, fold = self._links, self._links.fold
        for p in (EVEN, ODD):
            fields = (self._gradient, self._blocks, x[p], y[p], x[1 - p], y[1 - p], links.signs)
            where = (fold.across[p], fold.half, p * fold.half)
            weights = (weight, links.action.clover.spatial_hopping, self._with_clover)
            fold.run("lattice/sea_force.add_pair", links.real, fold.half, *fields, *where, *weights)

    def add_determinant(self, weight: float, matrix: SeaMatrix) -> None:
        """weight log det Ao"""
        half = matrix.fold.half
        matrix.fold.run(
            "lattice/sea_force.add_determinant", matrix.real, half, self._blocks, matrix.inverse, half, weight
        )

    def finish(self) -> Array:
        links, fold, gradient = self._links, self._links.fold, self._gradient
        real, volume = links.real, fold.lattice.volume
        if self._with_clover:
            traces, weights = fold.empty(volume, 108, real), links.action.clover.clover_weights
            fold.run("lattice/sea_force.spin_traces", real, volume, traces, self._blocks, volume, *weights)
            fold.run("lattice/sea_force.add_clover", real, volume, gradient, traces, links.smeared[-1], *fold.geometry)
        for thinner in reversed(links.smeared[:-1]):
            arguments = (gradient, self._blocks, thinner, *fold.geometry)  # the blocks have served, and have the size
            fold.run("lattice/stout_chain.through_link", real, volume, *arguments, links.action.rho)
            fold.run("lattice/stout_chain.through_staples", real, volume, *arguments)
        return gradient
