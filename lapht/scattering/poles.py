"""The poles of an amplitude on every sheet: det(K̃⁻¹ - i q^(2L+1)) = 0.

The unknown is the momentum of the pair whose threshold is nearest. A pole then passes smoothly from one sheet to the
next, as when a virtual state becomes bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from lapht.scattering.amplitude import Amplitude, PartialWave, taken
from lapht.scattering.expressions import Values

_STEPS_TO_A_SAMPLE = 6


@dataclass(frozen=True)
class AmplitudePole:
    wave: PartialWave
    sheet: dict[int, int]  # the sign of Im q, by pair
    energies: NDArray  # [row], with Im E ≤ 0
    residues: NDArray  # [row, state, state]
    is_found: NDArray  # [row]
    is_on_sheet: NDArray  # [row]

    @property
    def is_real(self) -> bool:
        return bool(self.energies[0].imag == 0)


@dataclass(frozen=True)
class Continuation:
    """Of one wave, to complex momenta [..., pair of the wave]."""

    amplitude: Amplitude
    wave: PartialWave
    values: Values

    def momenta(self, energy: NDArray, signs: NDArray) -> NDArray:
        squares = [self.amplitude.pairs[pair].momentum_squared(energy, self.values) for pair in self.wave.pairs]
        return signs * 1j * np.sqrt(-np.stack(squares, -1).astype(complex))

    def moved(self, momenta: NDArray, leader: NDArray, to: NDArray) -> tuple[NDArray, NDArray]:
        """The energy and all momenta, once the `leader` among them has that value. The others change least."""
        masses = [self.amplitude.pairs[pair].masses(self.values) for pair in self.wave.pairs]
        energy = np.choose(leader, [np.sqrt(first**2 + to**2) + np.sqrt(second**2 + to**2) for first, second in masses])
        found = self.momenta(energy, np.ones(1))
        found = np.where((found * momenta.conj()).real < 0, -found, found)
        return energy, np.where(np.arange(len(masses)) == leader[..., None], to[..., None], found)

    def _by_state(self, momenta: NDArray) -> NDArray:
        return momenta[..., [self.wave.pairs.index(own.pair) for own in self.wave.states]]

    def _terms(self, energy: NDArray, momenta: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        c, s = self.amplitude.quotient(self.wave, energy, self.values)
        return c, s, 1j * s * (self._by_state(momenta) ** (2 * self.wave.orbitals + 1))[..., None, :]

    def determinant(self, energy: NDArray, momenta: NDArray, cleared: bool) -> NDArray:
        """`cleared` of the expressions' own poles, beside which a narrow resonance hides."""
        c, _, loop = self._terms(energy, momenta)
        found, variables = np.linalg.det(c - loop), self.amplitude.variables(self.wave, energy, self.values)
        for divisor in {own for row in self.wave.entries for entry in row for own in entry.divisors} if cleared else ():
            found = found * divisor(variables)
        return found

    def t_matrix(self, energy: NDArray, momenta: NDArray, with_barrier: bool = True) -> NDArray:
        """(K̃⁻¹ - i q^(2L+1))⁻¹, and between factors q^L if asked."""
        c, s, loop = self._terms(energy, momenta)
        is_regular = (abs(np.linalg.det(c - loop)) > 0)[..., None, None]
        found = np.where(is_regular, np.linalg.solve(np.where(is_regular, c - loop, np.eye(c.shape[-1])), s), np.nan)
        barrier = self._by_state(momenta) ** (self.wave.orbitals * with_barrier)
        return found * barrier[..., :, None] * barrier[..., None, :]

    def solved(self, momenta: NDArray, scale: float, cleared: bool, steps: int) -> tuple[NDArray, NDArray, NDArray]:
        """By Newton's method: the energies, the momenta, and whether each has converged."""
        leader = abs(momenta).argmin(-1)
        q = np.take_along_axis(momenta, leader[..., None], -1)[..., 0]
        for _ in range(steps):
            energy, momenta = self.moved(momenta, leader, q)
            height = self.determinant(energy, momenta, cleared)
            step = (
                height
                * 1e-7
                * scale
                / (height - self.determinant(*self.moved(momenta, leader, q + 1e-7 * scale), cleared))
            )
            q = q + step * np.minimum(1, scale / 3 / np.maximum(abs(step), 1e-300))
            if not (abs(step) > 1e-11 * scale).any():
                break
        return *self.moved(momenta, leader, q), abs(step) < 1e-9 * scale

    def residues(self, energy: NDArray, momenta: NDArray, size: float) -> NDArray:
        """R, in (E/2) q^L T q^L = R / (s₀ - s), from either side of the pole."""
        leader = abs(momenta).argmin(-1)
        q = np.take_along_axis(momenta, leader[..., None], -1)[..., 0]
        sides = [self.moved(momenta, leader, q + step) for step in (size, -size)]
        terms = [(near * (energy**2 - near**2) / 4)[..., None, None] * self.t_matrix(near, own) for near, own in sides]
        return terms[0] + terms[1]


def find_poles(amplitude: Amplitude, values: Values, low: float, high: float) -> Iterator[AmplitudePole]:
    """Those with Re E between the two energies, and not further from the real axis than half that range.

    `values` are [row]. A pole is searched for on the first, and followed to the others.
    """
    depth = (high - low) / 2
    for wave in amplitude.waves:
        central, seen = Continuation(amplitude, wave, taken(values, 0)), list[NDArray]()
        starts = np.add.outer(np.linspace(low, high, 24), -1j * depth * np.array([0, 0.02, 0.15, 0.5, 1])).ravel()
        sheets = np.array(list(product((1, -1), repeat=len(wave.pairs))))
        starts = central.momenta(starts - 1e-9j * depth, sheets[:, None]).reshape(-1, len(wave.pairs))
        scale = float(np.median(abs(starts).min(1)))
        for cleared in (False, True):
            energies, momenta, converged = central.solved(starts, scale, cleared, 40)
            converged &= (low < energies.real) & (energies.real < high) & (abs(energies.imag) < depth)
            for energy, own in zip(energies[converged], momenta[converged], strict=True):
                energy, own = (energy.conj(), -own.conj()) if energy.imag > 0 else (energy, own)  # its mirror image
                if all(abs(own - other).max() > 1e-6 * scale for other in seen):
                    seen.append(own)
                    near, nearer = (central.residues(np.array(energy), own, scale * size) for size in (1e-6, 1e-7))
                    # Clearing can add a zero that is no pole, and whose residue vanishes with the distance.
                    if abs(near - nearer).max() < 0.01 * abs(near).max():
                        yield _followed(amplitude, wave, values, own, scale, cleared)


def _followed(
    amplitude: Amplitude, wave: PartialWave, values: Values, start: NDArray, scale: float, cleared: bool
) -> AmplitudePole:
    count = len(next(iter(values.values())))
    momenta = np.tile(start, (count, 1))
    for share in np.linspace(0, 1, _STEPS_TO_A_SAMPLE + 1)[1:]:
        between = Continuation(amplitude, wave, {name: own[0] + share * (own - own[0]) for name, own in values.items()})
        # The nudge lets two real poles that have met leave the axis.
        energies, momenta, is_found = between.solved(
            momenta + 1e-5 * scale * np.sign(start.real + 1e-9 * scale), scale, cleared, 30
        )
    is_mirrored = energies.imag > 1e-10 * scale
    energies, momenta = (
        np.where(is_mirrored, energies.conj(), energies),
        np.where(is_mirrored[:, None], -momenta.conj(), momenta),
    )
    residues = between.residues(energies, momenta, 1e-6 * scale)
    energies = np.where(abs(energies.imag) < 1e-10 * scale, energies.real, energies)
    signs = np.where(momenta.imag > 1e-12 * scale, 1, -1)
    is_found &= np.isfinite(residues).all((1, 2))
    sheet = dict(zip(wave.pairs, signs[0].tolist(), strict=True))
    return AmplitudePole(wave, sheet, energies, residues, is_found, (signs == signs[0]).all(1))


def scattering_lengths(amplitude: Amplitude, wave: PartialWave, values: Values) -> NDArray:
    """[row, state] of a, with q^(2L+1) cot δ = 1/a at the state's threshold. It is complex if another pair is open."""
    continuation, found = Continuation(amplitude, wave, values), []
    for position, state in enumerate(wave.states):
        energy = amplitude.pairs[state.pair].threshold(values) + 0j
        momenta = continuation.momenta(energy, np.ones(1))
        momenta = np.where(momenta.real < 0, -momenta, momenta)  # from above the cut
        found.append(continuation.t_matrix(energy, momenta, with_barrier=False)[..., position, position])
    return np.stack(found, -1)
