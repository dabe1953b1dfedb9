"""Links and their momenta on the device, and the gauge action that drives them."""

import numpy as np
from numpy.typing import DTypeLike

from lapht.device import Array
from lapht.generate.gauge_action import GaugeAction, table
from lapht.lattice.fold import Fold


class PhaseSpace:
    """Changes `links` and `momenta` in place. `rounded` are the links in the forces' precision.

    Time links move `xi` times slower than the others, since their forces are stiffer on an anisotropic lattice.
    """

    def __init__(self, fold: Fold, links: Array, momenta: Array, force_real: DTypeLike, xi: float) -> None:
        self.links, self.momenta, self.rounded = links, momenta, fold.device.convert(links, force_real)
        self._fold, self._temporal, self._sites = fold, 1 / xi, fold.lattice.volume
        self._density = fold.empty(self._sites, 1, links.dtype)
        self.kinetic_energy()

    def _run(self, kernel: str, *arguments: object) -> None:
        narrow = self.rounded.dtype != self.links.dtype
        self._fold.run(f"generate/molecular.{kernel}", self.links.dtype, self._sites, *arguments, NARROW=narrow)

    def kinetic_energy(self) -> float:
        """It also projects the momenta on su(3)."""
        self._run("kinetic", self._density, self.momenta, self._sites)
        return self._fold.total(self._density)

    def drift(self, step: float, reunitarise: bool = False) -> None:
        self._run("drift", self.links, self.rounded, self.momenta, self._sites, step, self._temporal, reunitarise)

    def kick(self, gradient: Array, step: float) -> None:
        self._run("kick", self.momenta, self._density, self.links, gradient, self._sites, step, self._temporal)

    def last_force(self) -> float:
        """The root mean square of the latest kick's force on a link, whose momentum's is 2."""
        return float(np.sqrt(self._fold.total(self._density) / (4 * self._sites)))


class Loops:
    """A gauge action on folded links."""

    def __init__(self, fold: Fold, action: GaugeAction, real: DTypeLike, force_real: DTypeLike) -> None:
        self._fold = fold
        self._loops = self._upload([action.loops], real)
        self._staples = self._upload(list(map(action.staples, range(4))), force_real)

    def _upload(self, rows: list, real: DTypeLike) -> tuple[Array, Array, int]:
        paths, weights = table(rows)
        return self._fold.device.upload(paths), self._fold.device.upload(weights, real), paths.shape[1]

    def action(self, links: Array) -> float:
        """Zero for unit links."""
        fold = self._fold
        density = fold.empty(fold.lattice.volume, 1, links.dtype)
        fold.run(
            "generate/loops.action", links.dtype, fold.lattice.volume, density, links, *fold.geometry, *self._loops
        )
        return fold.total(density)

    def gradient(self, links: Array) -> Array:
        fold, out = self._fold, self._fold.matrices(links.dtype)
        fold.run(
            "generate/loops.gradient", links.dtype, fold.lattice.volume, out, links, *fold.geometry, *self._staples
        )
        return out
