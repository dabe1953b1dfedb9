"""The condition det(K̃⁻¹ - B) = 0 in one irrep, in a form that is Hermitian and needs no inverse of K̃.

Waves that give K̃ and not its inverse border the matrix, as [[-B, 1], [1, -K̃]]. That has the same zeros, and stays
finite where K̃ vanishes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.scattering.amplitude import SPACING, Amplitude, PartialWave
from lapht.scattering.box import BoxMatrix, BoxState, kinematics, subduction
from lapht.scattering.expressions import Expression, Values
from lapht.scattering.zeta import Kinematics, Rings, distances, numerators, rings_within
from lapht.symmetry.little_groups import Irrep
from lapht.symmetry.point_group import Vector


class Volume(NamedTuple):
    """What a level is a level of."""

    momentum: Vector  # the reference one
    irrep: Irrep
    extent: int


@dataclass(frozen=True)
class FreePole:
    """A free level, at which so many eigenvalues of B are infinite."""

    energy: float
    order: int
    pair: int
    ring: Rings


@dataclass(frozen=True)
class FormPole:
    """A zero of a divisor in a wave's expression, at which so many eigenvalues are infinite."""

    energy: float
    order: int
    wave: PartialWave
    divisor: Expression


Singularities = Sequence[FreePole | FormPole]


class Quantisation:
    def __init__(self, amplitude: Amplitude, volume: Volume) -> None:
        self.amplitude, self.volume, self.size = amplitude, volume, 0
        self.slots: list[tuple[PartialWave, slice]] = []  # one for each time that a wave occurs in the irrep
        states: dict[int, dict[int, BoxState]] = {}  # by pair and row
        for wave in amplitude.waves:
            for occurrence in range(subduction(volume.momentum, volume.irrep, wave.total, wave.parity).shape[1]):
                self.slots.append((wave, slice(self.size, self.size + len(wave.states))))
                for own in wave.states:
                    state = BoxState(own.orbital, own.spin, wave.total, wave.parity, occurrence)
                    states.setdefault(own.pair, {})[self.size] = state
                    self.size += 1
        self._rows = {pair: np.array(list(own)) for pair, own in states.items()}
        self._boxes = {
            pair: BoxMatrix(volume.momentum, volume.irrep, list(own.values())) for pair, own in states.items()
        }
        self._orbitals = np.array([orbital for wave, _ in self.slots for orbital in wave.orbitals])
        self._bordered = [row for wave, own in self.slots if not wave.is_inverse for row in range(self.size)[own]]

    def _kinematics(self, pair: int, energy: NDArray, values: Values) -> Kinematics:
        masses, side = self.amplitude.pairs[pair].masses(values), self.volume.extent * values[SPACING]
        return kinematics(self.volume.momentum, energy, *masses, side)

    def box(self, energy: NDArray, values: Values) -> NDArray:
        """[..., row, row] of B, which has no dimension."""
        parts = {pair: own(self._kinematics(pair, energy, values)) for pair, own in self._boxes.items()}
        found = np.zeros((*next(iter(parts.values())).shape[:-2], self.size, self.size), complex)
        for pair, rows in self._rows.items():
            found[..., rows[:, None], rows] = parts[pair]
        return found

    def units(self, values: Values) -> NDArray:
        """[..., row, row]: the powers of 2π/L that give B the dimension of K̃⁻¹."""
        halves = np.power.outer(2 * pi / (self.volume.extent * values[SPACING]), self._orbitals + 0.5)
        return halves[..., :, None] * halves[..., None, :]

    def matrix(self, energy: NDArray, values: Values, box: NDArray) -> NDArray:
        waves = {wave: self.amplitude.matrix(wave, energy, values) for wave in dict(self.slots)}
        shape = np.broadcast_shapes(box.shape[:-2], *(own.shape[:-2] for own in waves.values()))
        found, units = np.zeros((*shape, *[self.size + len(self._bordered)] * 2), complex), self.units(values)
        found[..., : self.size, : self.size], edge = -box, self.size
        for wave, rows in self.slots:
            if wave.is_inverse:
                found[..., rows, rows] += waves[wave] / units[..., rows, rows]
            else:
                border, edge = slice(edge, edge + len(wave.states)), edge + len(wave.states)
                found[..., border, border] = -waves[wave] * units[..., rows, rows]
                found[..., border, rows] = found[..., rows, border] = np.eye(len(wave.states))
        return found

    def negative(self, matrix: NDArray) -> NDArray:
        """How many eigenvalues are. The count changes by one at each root, however narrow."""
        scale = 1 / np.sqrt(1 + abs(matrix.diagonal(0, -2, -1)))
        partners = 1 / scale[..., self._bordered]
        scale[..., self.size :] = partners / np.sqrt(
            1 + abs(matrix.diagonal(0, -2, -1)[..., self.size :]) * partners**2
        )
        return (np.linalg.eigvalsh(np.nan_to_num(matrix * scale[..., :, None] * scale[..., None, :])) < 0).sum(-1)

    def smooth(self, matrix: NDArray, energy: NDArray, values: Values, poles: Singularities) -> NDArray:
        """The determinant, with those poles taken out."""
        found = np.linalg.det(matrix).real
        moving = {own.pair: self._kinematics(own.pair, energy, values) for own in poles if isinstance(own, FreePole)}
        for own in poles:
            if isinstance(own, FreePole):
                found = found * distances(self.volume.momentum, own.ring, moving[own.pair])[..., 0] ** own.order
            else:
                found = found * own.divisor(self.amplitude.variables(own.wave, energy, values)) ** own.order
        return found

    def free_poles(self, low: float, high: float, values: Values) -> Iterator[FreePole]:
        momentum, unit = self.volume.momentum, 2 * pi / (self.volume.extent * values[SPACING])
        total = np.dot(momentum, momentum)
        for pair, box in self._boxes.items():
            ends = self._kinematics(pair, np.linspace(low, high, 20), values)
            rings = rings_within(momentum, ends.u2 + 1, ends, box.l_max)
            first = np.rint(rings.along**2 + rings.across)
            squares = (first, first - 2 * rings.steps * bool(total) + total)
            masses = self.amplitude.pairs[pair].masses(values)
            in_box = sum(np.sqrt(mass**2 + unit**2 * own) for mass, own in zip(masses, squares, strict=True))
            energies = np.sqrt(in_box**2 - unit**2 * total)
            left = (low < energies) & (energies < high)
            while left.any():
                same = left & (abs(energies - (energy := energies[left][0])) < 1e-12 * energy)
                at, left = self._kinematics(pair, np.array([energy]), values), left & ~same
                residue = box.from_sums(numerators(momentum, rings.taken(same), at), at)[0]
                sizes = (at.u2[0] if at.u2[0] > 1e-10 else 1) ** (box.orbitals / 2)
                if order := int((np.linalg.eigvalsh(residue / np.outer(sizes, sizes)) > 1e-10).sum()):
                    yield FreePole(float(energy), order, pair, rings.taken(np.flatnonzero(same)[:1]))

    def form_poles(self, grid: NDArray, values: Values) -> Iterator[FormPole]:
        from scipy.optimize import brentq

        for wave in dict(self.slots):
            copies, seen = sum(own is wave for own, _ in self.slots), list[float]()
            for divisor in dict.fromkeys(own for row in wave.entries for entry in row for own in entry.divisors):

                def at(energy: NDArray, divisor: Expression = divisor, wave: PartialWave = wave) -> NDArray:
                    return divisor(self.amplitude.variables(wave, energy, values))

                signs = np.sign(at(grid))
                for cell in np.flatnonzero((signs[:-1] * signs[1:] < 0) | (signs[1:] == 0) & (abs(signs[:-1]) == 1)):
                    energy = brentq(at, grid[cell], grid[cell + 1], xtol=1e-15, disp=False)
                    near = self.amplitude.matrix(wave, energy * (1 + np.array([1e-8, 1e-9])), values)
                    if np.isfinite(near).all() and all(abs(energy - own) > 1e-11 * energy for own in seen):
                        sizes = np.sort(abs(np.linalg.eigvalsh(near)))
                        growth = np.log10(sizes[1] / sizes[0])[sizes[1] > 1e-5 * sizes[1].max()]
                        if order := int(np.rint(growth).clip(0).sum()):
                            seen.append(energy)
                            yield FormPole(energy, order * copies, wave, divisor)
