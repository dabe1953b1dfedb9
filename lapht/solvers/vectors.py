"""Arithmetic on vectors that hold one source in each lane."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lapht.device import Array, Device
from lapht.ranks import ALONE, Ranks

Operator = Callable[[Array, Array], None]
"""operator(out, vector)"""

# The number of partial sums follows from the size alone, so that results do not depend on the number of cores.
_TERMS_A_GROUP = 1024
_MOST_GROUPS = {True: 128, False: 1024}  # on a CPU, on a GPU


def ratio(numerator: NDArray, denominator: NDArray, active: NDArray) -> NDArray:
    """A coefficient for each source; zero for those that have finished, so that their solutions stay as they are."""
    with np.errstate(all="ignore"):
        return np.where(active, numerator / denominator, 0)


class Vectors:
    """Vectors like `template`, real [..., (re, im), source]. Coefficients and results are host arrays [source]."""

    def __init__(self, device: Device, template: Array, ranks: Ranks = ALONE) -> None:
        self.device, self.ranks = device, ranks
        self.lanes = template.shape[-1]
        self._shape, self.real = template.shape, template.dtype
        self.count = template.size // (2 * self.lanes)
        self.items = self.count * (1 if device.vectorised else self.lanes)
        self._program = device.program("solvers/krylov", template.dtype, LANES=self.lanes)
        groups = min(_MOST_GROUPS[device.vectorised], -(-self.items // _TERMS_A_GROUP))
        groups += ranks.count > 1  # a slab's inner sites and its edge need one each
        self.partial = device.empty((groups, 3, self.lanes), template.dtype)

    def zeros(self) -> Array:
        return self.device.zeros(self._shape, self.real)

    def _factors(self, *factors: ArrayLike) -> Array:
        table = np.empty((len(factors), 2, self.lanes), self.real)
        with np.errstate(over="ignore"):
            for row, factor in zip(table, map(np.asarray, factors), strict=True):
                row[0], row[1] = factor.real, factor.imag
        return self.device.upload(table)

    def _reduce(self, kernel: str, *arguments: Array) -> NDArray:
        groups = self.partial.shape[0]
        self._program.run_groups(kernel, groups, self.device.group_size, self.partial, *arguments, self.count)
        return self.device.download(self.partial).astype(float)

    def _sums(self, kernel: str, *arguments: Array) -> tuple[NDArray, NDArray]:
        with np.errstate(invalid="ignore", over="ignore"):
            re, im, norm2 = self.ranks.sum(self._reduce(kernel, *arguments).sum(0))
            return re + 1j * im, norm2

    def sum_over_ranks(self, sums: Array) -> None:
        """In place. A rank that is alone does not wait for its device."""
        if self.ranks.count > 1:
            with np.errstate(invalid="ignore", over="ignore"):
                self.device.write(sums, self.ranks.sum(self.device.download(sums)))

    def pooled_groups(self) -> int:
        """How many groups of `partial` a kernel has to add up, once the other ranks' sums have been put there."""
        if self.ranks.count == 1:
            return self.partial.shape[0]
        with np.errstate(invalid="ignore", over="ignore"):
            self.device.write(self.partial[0], self.ranks.sum(self.device.download(self.partial).sum(0, dtype=float)))
        return 1

    def inner(self, a: Array, b: Array) -> tuple[NDArray, NDArray]:
        """a†b and |b|²"""
        return self._sums("inner", a, b)

    def norm2(self, a: Array) -> NDArray:
        return self.inner(a, a)[1]

    def largest(self, a: Array) -> NDArray:
        return np.max(self.ranks.everyones(self._reduce("largest", a).max((0, 1))), 0)

    def combine(self, out: Array, alpha: ArrayLike, a: Array, beta: ArrayLike, b: Array) -> None:
        """out = alpha a + beta b"""
        self._program.run("combine", self.items, out, a, b, self._factors(alpha, beta), self.count)
