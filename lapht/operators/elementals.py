"""The elemental operators of one shape, and how symmetries move them into one another."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, reduce
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from lapht.operators.model import Layout
from lapht.symmetry.gamma import GAMMA
from lapht.symmetry.isospin import Permutation
from lapht.symmetry.little_groups import LittleGroup
from lapht.symmetry.point_group import Element, Vector

MESON_SHAPES = ("SS", "SD", "LSD", "PSD", "TSD", "DDL", "TDU", "TDO")
BARYON_SHAPES = ("SS", "SD", "LSD", "PSD", "TSD", "DDI", "DDL", "TDT", "TDO")

_DIRECTIONS = (1, 2, 3, -1, -2, -3)


def _steps(shape: str, momentum: Vector) -> list[tuple[int, ...]]:
    frames = [steps for steps in product(_DIRECTIONS, repeat=3) if len(set(map(abs, steps))) == 3]
    along = [(j,) for j in _DIRECTIONS if momentum[abs(j) - 1]]
    choices: dict[str, list[tuple[int, ...]]] = {
        "SS": [()],
        "SD": [(j,) for j in _DIRECTIONS],
        "LSD": list(along),
        "PSD": list(along),
        "TSD": [(j,) for j in _DIRECTIONS if any(momentum) and (j,) not in along],
        "DDI": [(j, -j) for j in _DIRECTIONS],
        "DDL": [(j, k) for j, k, _ in frames],
        "TDU": [(j, k, -j) for j, k, _ in frames],
        "TDT": [(j, k, -j) for j, k, _ in frames],
        "TDO": list(frames),
    }
    return choices[shape]


@cache
def _spin_action(element: Element, quarks: int) -> NDArray:
    """A quark transforms with S*, and a meson's antiquark with S."""
    factors = [element.spinor.conj()] * quarks
    if quarks == 2:
        factors[0] = element.spinor
    return reduce(np.kron, factors)


def _reversed(meson: Layout) -> Layout:
    return (), tuple(-step for step in reversed(meson[1]))


@lru_cache(maxsize=2**16)
def turned_layout(element: Element, layout: Layout) -> Layout:
    return tuple(tuple(map(element.direction, path)) for path in layout)


def turned_spins(element: Element, coefficients: NDArray, quarks: int) -> NDArray:
    return (coefficients.reshape(-1, 4**quarks) @ _spin_action(element, quarks).T).reshape(coefficients.shape)


@dataclass(frozen=True)
class Elementals:
    """Coefficients are [operator, layout, spin of each quark]. A step of a path stands for a whole displacement."""

    quarks: int
    layouts: tuple[Layout, ...]

    @classmethod
    def of_shape(cls, quarks: int, shape: str, momentum: Vector) -> "Elementals":
        layouts: list[Layout] = []
        for steps in _steps(shape, momentum):
            if quarks == 2:
                layouts.append(((), steps))
            else:
                layouts.extend(permutations([()] * (3 - len(steps)) + [(step,) for step in steps]))
        return cls(quarks, tuple(dict.fromkeys(layouts)))

    @cached_property
    def _position(self) -> dict[Layout, int]:
        return {layout: position for position, layout in enumerate(self.layouts)}

    def _moved(self, coefficients: NDArray, images: list[Layout]) -> NDArray:
        return coefficients[:, np.argsort([self._position[image] for image in images])]

    def blocks(self, group: LittleGroup) -> list["Elementals"]:
        """The smallest sets of layouts that the group, charge conjugation and reordering of quarks keep to."""
        blocks, seen = [], set[Layout]()
        for layout in self.layouts:
            if layout not in seen:
                alike = [layout, _reversed(layout)] if self.quarks == 2 else permutations(layout)
                block = {turned_layout(element, own) for own in alike for element in group.operations}
                blocks.append(Elementals(self.quarks, tuple(sorted(block, key=self._position.__getitem__))))
                seen |= block
        return blocks

    def trace(self, element: Element, order: Permutation) -> complex:
        """Of `act` after `reorder`, on all of a baryon's elemental operators."""
        fixed = sum(turned_layout(element, tuple(own[i] for i in order)) == own for own in self.layouts)
        return fixed * np.einsum(_spin_action(element, 3).reshape((4,) * 6), [0, 1, 2, *order])

    def representatives(self, group: LittleGroup) -> list[int]:
        """The first layout of each orbit."""
        firsts = {min(self._position[turned_layout(e, layout)] for e in group.operations) for layout in self.layouts}
        return sorted(firsts)

    def act(self, element: Element, coefficients: NDArray) -> NDArray:
        """A rotation or reflection that leaves the momentum as it is."""
        used = np.flatnonzero(coefficients.reshape(len(coefficients), len(self.layouts), -1).any((0, 2)))
        images = [self._position[turned_layout(element, self.layouts[position])] for position in used]
        turned = np.zeros(coefficients.shape, complex)
        turned[:, images] = turned_spins(element, coefficients[:, used], self.quarks)
        return turned

    def reorder(self, order: Permutation, coefficients: NDArray) -> NDArray:
        """A baryon's quarks in another order; the signs from ε and from anticommuting cancel."""
        images = [tuple(layout[i] for i in order) for layout in self.layouts]
        return self._moved(coefficients, images).transpose(0, 1, *(2 + i for i in order))

    def charge_conjugate(self, coefficients: NDArray) -> NDArray:
        """A meson's quark and antiquark change places, so its path is walked backwards."""
        images = list(map(_reversed, self.layouts))
        return self._moved(-GAMMA[2] @ coefficients.swapaxes(-1, -2) @ GAMMA[2], images)


def time_reversed(meson: NDArray) -> NDArray:
    """Eq. (24) of the paper."""
    return GAMMA[4] @ GAMMA[5] @ meson @ GAMMA[4] @ GAMMA[5]


def parity_partner(baryon: NDArray) -> NDArray:
    """The operator whose antiparticle propagates backwards as this one's particle does forwards."""
    return (baryon.reshape(-1, 64).conj() @ reduce(np.kron, [GAMMA[2]] * 3)).reshape(baryon.shape)
