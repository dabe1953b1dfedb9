"""The box matrix of one pair of hadrons, on one row of an irrep of the little group."""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import product
from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lapht.errors import InputError, suggest
from lapht.scattering.spin import clebsch_gordan, couplings, turning_to, wigner
from lapht.scattering.zeta import Kinematics, zeta
from lapht.symmetry.little_groups import Irrep, frame_of
from lapht.symmetry.point_group import Vector

HIGHEST_WAVE = 10


class BoxState(NamedTuple):
    """Spins are doubled."""

    orbital: int
    spin: int
    total: int
    parity: int  # of the whole state
    occurrence: int  # of the irrep in J


def momentum_squared(energy: NDArray, first: NDArray, second: NDArray) -> NDArray:
    """q², of two hadrons with those masses."""
    total, difference = first + second, first - second
    return (energy - total) * (energy + total) * (energy**2 - difference**2) / (4 * energy**2)


def kinematics(momentum: Vector, energy: NDArray, first: NDArray, second: NDArray, side: NDArray) -> Kinematics:
    """`energy` is in the centre-of-mass frame, and `side` is that of the box."""
    unit = 2 * pi / side
    gamma = np.sqrt(1 + np.dot(momentum, momentum) * (unit / energy) ** 2)
    shift = 1 + (first**2 - second**2) / energy**2
    return Kinematics(*np.broadcast_arrays(momentum_squared(energy, first, second) / unit**2, gamma, shift))


def irrep_named(momentum: Vector, name: str) -> Irrep:
    """The name may have a G-parity and a row, as in T1up_1. Neither changes the box matrix."""
    group, plain = frame_of(momentum).group, name.partition("_")[0]
    for own in (plain, plain[:-1] if plain[-1:] in "pm+-" else plain):
        if own in group.irreps:
            return group.irreps[own]
    raise InputError(f"momentum {momentum} has no irrep '{name}'; {suggest(name, group.irreps)}")


@cache
def subduction(reference: Vector, irrep: Irrep, total: int, parity: int) -> NDArray:
    """[mJ, occurrence] of the irrep's first row, with mJ along the momentum."""
    turn, projector = turning_to(reference), np.zeros((total + 1, total + 1), complex)
    for element, matrix in irrep.matrices.items():
        rotation = wigner(total, turn.conj().T @ element.spinor[:2, :2] @ turn)
        projector += matrix[0, 0].conjugate() * (1 if element.is_proper else parity) * rotation
    weights, vectors = np.linalg.eigh(projector * irrep.dimension / len(irrep.matrices))
    return vectors[:, weights > 0.5]


class BoxMatrix:
    """All momenta that a rotation relates have the same, so it is built for the reference one."""

    def __init__(self, reference: Vector, irrep: Irrep, states: Sequence[BoxState]) -> None:
        self.momentum, self.states, self._irrep = reference, states, irrep
        self.orbitals = np.array([own.orbital for own in states])
        self.l_max = 2 * int(self.orbitals.max())

    @cached_property
    def _terms(self) -> NDArray:
        """[l, m ≥ 0, state, state], by which Zlm enters. Its conjugate enters by the adjoint."""
        vectors = [  # [mL, mS]
            clebsch_gordan(2 * own.orbital, own.spin, own.total)
            @ subduction(self.momentum, self._irrep, own.total, own.parity)[:, own.occurrence]
            for own in self.states
        ]
        terms = np.zeros((self.l_max + 1, self.l_max + 1, len(vectors), len(vectors)), complex)
        for (a, left), (b, right) in product(enumerate(self.states), repeat=2):
            if left.spin == right.spin:
                overlap = vectors[a].conj() @ vectors[b].T
                for ell in range(abs(left.orbital - right.orbital), left.orbital + right.orbital + 1, 2):
                    coupling = clebsch_gordan(2 * left.orbital, 2 * ell, 2 * right.orbital)
                    size = sqrt((2 * left.orbital + 1) * (2 * ell + 1) / (2 * right.orbital + 1))
                    size *= coupling[left.orbital, ell, right.orbital]
                    terms[ell, : ell + 1, a, b] = size * np.einsum("amb,ab->m", coupling, overlap)[ell::-1]
        terms[:, 0] /= 2
        return terms

    def from_sums(self, sums: NDArray, at: Kinematics) -> NDArray:
        """[energy, state, state] from zeta functions, or from a part of their sums."""
        size, both = len(self.states), np.add.outer(self.orbitals, self.orbitals)
        powers = at.u2[:, None] ** np.arange(self.l_max // 2 + 1)
        half = np.zeros((len(sums), size, size), complex)
        for ell, terms in enumerate(self._terms):
            if terms.any():
                parts = (sums[:, ell] @ terms.reshape(len(terms), -1)).reshape(half.shape)
                half += parts * powers[:, np.maximum(both - ell, 0) // 2]
        return (half + half.conj().swapaxes(1, 2)) / (pi**1.5 * at.gamma[:, None, None])

    def __call__(self, at: Kinematics) -> NDArray:
        """[..., state, state]"""
        flat, size = Kinematics(*(own.ravel() for own in at)), len(self.states)
        if not flat.u2.size:
            return np.zeros((*at.u2.shape, size, size), complex)
        return self.from_sums(zeta(self.momentum, self.l_max, flat), flat).reshape(*at.u2.shape, size, size)


@cache
def _all_waves(
    reference: Vector, irrep: Irrep, l_max: int, spins: tuple[int, int], parity: int, exchange: str | None
) -> BoxMatrix | None:
    states = [
        BoxState(orbital, spin, total, own_parity, occurrence)
        for spin, orbital in product(couplings(*spins), range(l_max + 1))
        if exchange in (None, ("even", "odd")[(orbital + spin // 2) % 2])
        for total in couplings(2 * orbital, spin)
        for own_parity in [parity * (-1) ** orbital]
        for occurrence in range(subduction(reference, irrep, total, own_parity).shape[1])
    ]
    return BoxMatrix(reference, irrep, states) if states else None


def box_matrix(
    momentum: Sequence[int],
    irrep: str,
    masses: Sequence[float],
    extent: float,
    energy: ArrayLike,
    l_max: int,
    spins: Sequence[float] = (0, 0),
    parity: int = 1,
    exchange: str | None = None,
) -> NDArray[np.complex128]:
    """The box matrix B of arXiv:1707.05817 for two hadrons, on one row of an irrep. docs/scattering.md defines it.

    `momentum` is the total one in units of 2π/L. `extent` is L, in the inverse unit of the `masses`: ξ times the
    number of sites. `energy` is in the centre-of-mass frame, and an array of them gives [..., state, state]. `parity`
    is the product of the hadrons' own. For identical hadrons, `exchange` keeps the waves whose L + S is "even" or
    "odd". The states are ordered by S, then L, then J.
    """
    d, pair, side, energies, twice, highest = (
        _numbers(name, own)
        for name, own in zip(_ARGUMENTS, (momentum, masses, extent, energy, spins, l_max), strict=True)
    )
    twice = 2 * twice
    faults = {
        "`momentum` is three whole numbers": d.shape != (3,) or (d % 1).any() or (abs(d) > 100).any(),
        "`masses` are two positive numbers": pair.shape != (2,) or (pair <= 0).any(),
        "`extent` is one positive number": side.shape != () or (side <= 0).any(),
        "`energy` must be positive": (energies <= 0).any(),
        "`spins` are two multiples of 1/2, from 0 to 2": twice.shape != (2,) or not np.isin(twice, range(5)).all(),
        f"`l_max` is a whole number from 0 to {HIGHEST_WAVE}": highest.shape != ()
        or highest not in range(HIGHEST_WAVE + 1),
        "`parity` is 1 or -1": parity not in (1, -1),
        '`exchange` is "even", "odd" or None': exchange not in (None, "even", "odd"),
    }
    if fault := next((text for text, is_wrong in faults.items() if is_wrong), None):
        raise InputError(fault)
    if exchange and (pair[0] != pair[1] or twice[0] != twice[1]):
        raise InputError("`exchange` is for identical hadrons, which have equal masses and spins")
    reference = frame_of((int(d[0]), int(d[1]), int(d[2]))).reference
    doubled = (int(twice[0]), int(twice[1]))
    matrix = _all_waves(reference, irrep_named(reference, str(irrep)), int(highest), doubled, int(parity), exchange)
    if not matrix:
        raise InputError(f"the irrep {irrep} holds no wave of these hadrons up to L = {l_max}")
    return matrix(kinematics(reference, energies, pair[0], pair[1], side))


_ARGUMENTS = ("momentum", "masses", "extent", "energy", "spins", "l_max")


def _numbers(name: str, value: ArrayLike) -> NDArray:
    try:
        if np.isrealobj(value) and np.isfinite(found := np.asarray(value, float)).all():
            return found
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"`{name}` takes finite real numbers; got {repr(value)[:80]}")
