"""The products of two single-hadron operators that the little group of their total momentum mixes.

Coefficients are [operator, pair of momenta, first hadron's row, second hadron's row]. Stored results refer to the
operators made here by their CG index, so the order of every step is fixed for good, and a test pins it.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from lapht.operators import projection
from lapht.symmetry.little_groups import Irrep, LittleGroup, wigner_rotation
from lapht.symmetry.point_group import Element, Vector

Momenta = tuple[Vector, Vector]


@lru_cache(maxsize=4096)
def pair_orbit(group: LittleGroup, momenta: Momenta) -> tuple[Momenta, ...]:
    """In an order that does not depend on which member was given."""
    return tuple(sorted({(element(momenta[0]), element(momenta[1])) for element in group.operations}, reverse=True))


@dataclass(frozen=True)
class PairSpace:
    group: LittleGroup
    orbit: tuple[Momenta, ...]
    irreps: tuple[Irrep, Irrep]
    exchange: int  # the sign that the coefficients must take when the hadrons swap places; 0 if they differ

    def turned(self, element: Element, coefficients: NDArray) -> NDArray:
        """Eq. (22) of arXiv:1303.6816 for both hadrons. Entry k now belongs to the turned momenta of pair k."""
        first, second = (
            np.array([irrep.matrices[wigner_rotation(element, momenta[i])] for momenta in self.orbit]).conj()
            for i, irrep in enumerate(self.irreps)
        )
        return first @ coefficients @ second.swapaxes(1, 2)

    @cached_property
    def _position(self) -> dict[Momenta, int]:
        return {momenta: position for position, momenta in enumerate(self.orbit)}

    def act(self, element: Element, coefficients: NDArray) -> NDArray:
        images = [self._position[element(first), element(second)] for first, second in self.orbit]
        return self.turned(element, coefficients)[:, np.argsort(images)]

    def swapped(self, coefficients: NDArray) -> NDArray:
        return coefficients[:, [self._position[second, first] for first, second in self.orbit]].swapaxes(2, 3)


@lru_cache(maxsize=4096)
def pair_basis(space: PairSpace, irrep: Irrep, row: int) -> NDArray:
    """One operator for each time that the irrep occurs."""
    if row > 1:
        return projection.partners(space.group, irrep, space.act, pair_basis(space, irrep, 1), row)
    rows = tuple(own.dimension for own in space.irreps)
    candidates = np.eye(rows[0] * rows[1], len(space.orbit) * rows[0] * rows[1]).reshape(-1, len(space.orbit), *rows)
    projected = projection.first_rows(space.group, irrep, space.act, candidates)
    if space.exchange:
        projected = (projected + space.exchange * space.swapped(projected)) / 2
    return projection.independent(projected)
