"""A model of scattering: pairs of hadrons, and a K matrix for each of their partial waves."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.scattering.box import momentum_squared
from lapht.scattering.expressions import Expression, Values

SPACING = "the spatial lattice spacing"
"""Its name among the values, which no expression can spell."""


class HadronPair(NamedTuple):
    hadrons: tuple[str, str]  # the names of their masses
    spins: tuple[int, int]  # doubled
    parity: int

    def masses(self, values: Values) -> tuple[NDArray, NDArray]:
        return values[self.hadrons[0]], values[self.hadrons[1]]

    def threshold(self, values: Values) -> NDArray:
        return np.add(*self.masses(values))

    def momentum_squared(self, energy: NDArray, values: Values) -> NDArray:
        return momentum_squared(energy, *self.masses(values))


class WaveState(NamedTuple):
    pair: int
    orbital: int
    spin: int  # doubled


@dataclass(frozen=True)
class PartialWave:
    total: int  # J, doubled
    parity: int
    states: tuple[WaveState, ...]
    is_inverse: bool  # whether the entries are those of K̃⁻¹, or of K̃
    entries: tuple[tuple[Expression, ...], ...]

    @property
    def orbitals(self) -> NDArray:
        return np.array([own.orbital for own in self.states])

    @property
    def pairs(self) -> list[int]:
        return sorted({own.pair for own in self.states})

    @property
    def name(self) -> str:
        orbitals = ", ".join(map(str, dict.fromkeys(self.orbitals)))
        spins = ", ".join(str(Fraction(spin, 2)) for spin in dict.fromkeys(own.spin for own in self.states))
        return (
            f"L = {orbitals}"
            + f", S = {spins}" * (spins not in ("0", "1/2"))
            + f", J = {Fraction(self.total, 2)}" * (spins != "0")
        )


@dataclass(frozen=True)
class Amplitude:
    """Its `values` are the parameters, the masses and the spacing, as arrays that broadcast with the energies."""

    pairs: Sequence[HadronPair]
    waves: Sequence[PartialWave]
    parameters: Sequence[str]

    def variables(self, wave: PartialWave, energy: NDArray, values: Values) -> Values:
        return {**values, "E": energy, "q2": self.pairs[wave.pairs[0]].momentum_squared(energy, values)}

    def matrix(self, wave: PartialWave, energy: NDArray, values: Values) -> NDArray:
        """[..., state, state] of K̃ or its inverse, whichever the wave gives."""
        variables, size = self.variables(wave, energy, values), len(wave.states)
        shape = np.broadcast_shapes(*map(np.shape, variables.values()))
        found = np.empty((*shape, size, size), np.result_type(energy, float))
        for a, b in zip(*np.triu_indices(size), strict=True):
            found[..., a, b] = found[..., b, a] = wave.entries[a][b](variables)
        return found

    def quotient(self, wave: PartialWave, energy: NDArray, values: Values) -> tuple[NDArray, NDArray]:
        """(c, s) with K̃⁻¹ = s⁻¹ c. One of them is the unit matrix, so that nothing has to be inverted."""
        given = self.matrix(wave, energy, values)
        unit = np.broadcast_to(np.eye(len(wave.states)), given.shape)
        return (given, unit) if wave.is_inverse else (unit, given)

    def with_parameters(self, values: Values, parameters: NDArray) -> dict[str, NDArray]:
        """`parameters` is [..., parameter]."""
        return {**values, **dict(zip(self.parameters, np.moveaxis(parameters, -1, 0), strict=True))}


def taken(values: Values, index: object) -> dict[str, NDArray]:
    return {name: own[index] for name, own in values.items()}  # type: ignore[call-overload]
