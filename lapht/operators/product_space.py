"""The products of single-hadron operators that the little group of their total momentum mixes.

Coefficients are [operator, isospin coupling, set of momenta, row of each hadron]. Stored results refer to the operators
made here by their CG index, so the order of every step is fixed for good, and a test pins it.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.operators import projection
from lapht.symmetry.isospin import Permutation
from lapht.symmetry.little_groups import Irrep, LittleGroup, wigner_rotation
from lapht.symmetry.point_group import Element, Vector

Momenta = tuple[Vector, ...]


@cache
def _images(group: LittleGroup, momentum: Vector) -> list[Vector]:
    return [element(momentum) for element in group.operations]


@lru_cache(maxsize=16384)
def momentum_orbit(group: LittleGroup, momenta: Momenta) -> tuple[Momenta, ...]:
    """In an order that does not depend on which member was given."""
    return tuple(sorted(set(zip(*(_images(group, own) for own in momenta), strict=True)), reverse=True))


@cache
def _row_mixing(irrep: Irrep, element: Element, momentum: Vector) -> tuple[Vector, NDArray]:
    return element(momentum), irrep.matrices[wigner_rotation(element, momentum)].conj()


class Exchange(NamedTuple):
    """Place i gets the hadron from place order[i]."""

    order: Permutation
    mixing: tuple[tuple[float, ...], ...]  # of the isospin couplings, with the sign of Fermi symmetry or G-parity

    def __call__(self, coefficients: NDArray) -> NDArray:
        """Entry k now belongs to the reordered momenta of set k."""
        rows = coefficients.transpose(0, 1, 2, *(3 + place for place in self.order))
        return np.einsum("kl,ol...->ok...", self.mixing, rows)


@dataclass(frozen=True)
class ProductSpace:
    group: LittleGroup
    orbit: tuple[Momenta, ...]
    irreps: tuple[Irrep, ...]

    def turned(self, element: Element, coefficients: NDArray) -> NDArray:
        """Eq. (22) of arXiv:1303.6816 for each hadron. Entry k now belongs to the turned momenta of set k."""
        for place, irrep in enumerate(self.irreps):
            matrices = np.array([_row_mixing(irrep, element, own[place])[1] for own in self.orbit])
            rows = np.einsum("mab,okm...b->okm...a", matrices, coefficients.swapaxes(3 + place, -1))
            coefficients = rows.swapaxes(3 + place, -1)
        return coefficients

    @cached_property
    def _position(self) -> dict[Momenta, int]:
        return {momenta: position for position, momenta in enumerate(self.orbit)}

    def act(self, element: Element, coefficients: NDArray) -> NDArray:
        images = [
            self._position[tuple(_row_mixing(irrep, element, p)[0] for irrep, p in zip(self.irreps, own, strict=True))]
            for own in self.orbit
        ]
        return self.turned(element, coefficients)[:, :, np.argsort(images)]

    def exchanged(self, exchange: Exchange, coefficients: NDArray) -> NDArray:
        images = [self._position[tuple(own[place] for place in exchange.order)] for own in self.orbit]
        return exchange(coefficients)[:, :, np.argsort(images)]


@lru_cache(maxsize=4096)
def _projections(space: ProductSpace, irrep: Irrep) -> NDArray:
    rows = tuple(own.dimension for own in space.irreps)
    candidates = np.eye(prod(rows), len(space.orbit) * prod(rows)).reshape(-1, 1, len(space.orbit), *rows)
    return projection.first_rows(space.group, irrep, space.act, candidates)[:, 0]


@lru_cache(maxsize=4096)
def product_basis(space: ProductSpace, exchanges: tuple[Exchange, ...], irrep: Irrep, row: int) -> NDArray:
    """One operator for each time that the irrep occurs in what the exchanges leave as it is. They form a group."""
    if row > 1:
        return projection.partners(space.group, irrep, space.act, product_basis(space, exchanges, irrep, 1), row)
    projected = np.einsum("kl,o...->kol...", np.eye(len(exchanges[0].mixing)), _projections(space, irrep))
    projected = projected.reshape(-1, *projected.shape[2:])
    return projection.independent(np.mean([space.exchanged(own, projected) for own in exchanges], 0))
