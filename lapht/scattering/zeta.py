"""Lüscher's zeta functions Zlm(s, γ, u²) for many energies at once, in axes whose z is the total momentum d.

In those axes the lattice vectors n with the same n·d and n² differ only in their azimuth. Each such ring is summed
once, and an energy then costs one term for each ring. docs/scattering.md has the sum.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil, pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.scattering.spin import axes_of, turning_to
from lapht.symmetry.point_group import Vector

_FARTHEST = 80  # lattice units of momentum
_CHUNK = 2**15  # terms at once, which stay in the cache
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(20)
_NEAREST = 1e-15


class Kinematics(NamedTuple):
    """Arrays of one shape."""

    u2: NDArray  # (qL/2π)²
    gamma: NDArray
    shift: NDArray  # s = shift · d


class Rings(NamedTuple):
    steps: NDArray  # n·d; at rest, nz
    along: NDArray  # n∥
    across: NDArray  # n⊥²
    azimuths: NDArray  # [ring, m]: the sum of (x + iy)^m

    def taken(self, chosen: NDArray) -> "Rings":
        return Rings(*(own[chosen] for own in self))


@lru_cache(256)
def _rings(momentum: Vector, reach: int, l_max: int) -> Rings:
    points = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    points = points[(points**2).sum(1) <= reach**2]
    axis = np.array(momentum if any(momentum) else (0, 0, 1))
    keys, owners = np.unique(points @ axis * (reach**2 + 1) + (points**2).sum(1), return_inverse=True)
    steps, squares = np.divmod(keys, reach**2 + 1)
    x, y, _ = (points @ axes_of(turning_to(momentum))).T
    azimuths, across = np.zeros((len(keys), l_max + 1), complex), squares - steps**2 / (axis @ axis)
    for m in range(l_max + 1):
        np.add.at(azimuths[:, m], owners, (x + 1j * y) ** m)
    azimuths[abs(azimuths) < 1e-9 * np.maximum(across, 1)[:, None] ** (np.arange(l_max + 1) / 2)] = 0
    return Rings(steps, steps / np.linalg.norm(axis), across, azimuths)


def rings_within(momentum: Vector, radius2: NDArray, at: Kinematics, l_max: int) -> Rings:
    """Those with z² below `radius2` for some energy, and a few more."""
    centres, gamma, radius = at.shift * np.linalg.norm(momentum) / 2, at.gamma.max(), sqrt(max(0, radius2.max()))
    if not (reach := gamma * radius + abs(centres).max()) < _FARTHEST:
        raise InputError("the energy is too high or too low for this box: it would take over a million momenta")
    rings = _rings(momentum, 2 * ceil(reach / 2 + 0.01), l_max)
    nearest = np.clip(rings.along, centres.min(), centres.max())
    return rings.taken(((rings.along - nearest) / gamma) ** 2 + rings.across <= radius**2)


def _parallel(momentum: Vector, rings: Rings, at: Kinematics) -> NDArray:
    return (rings.along - at.shift[..., None] * (np.linalg.norm(momentum) / 2)) / at.gamma[..., None]


def distances(momentum: Vector, rings: Rings, at: Kinematics) -> NDArray:
    """z² - u² as [..., ring], which vanishes at a free level. It is never exactly zero."""
    found = _parallel(momentum, rings, at) ** 2 + rings.across - at.u2[..., None]
    return np.where(abs(found) < _NEAREST, _NEAREST, found)


def _harmonics(along: NDArray, rings: Rings) -> Iterator[tuple[int, int, NDArray]]:
    """(l, m, Ylm over (x + iy)^m), for the m ≥ 0 that the rings' symmetry allows."""
    l_max, square, first = rings.azimuths.shape[1] - 1, along**2 + rings.across, sqrt(1 / (4 * pi))
    for m in range(l_max + 1):
        earlier, current, before = np.zeros(1), np.full(1, first), 1.0
        for ell in range(m, l_max + 1) if rings.azimuths[:, m].any() else ():
            if ell > m:
                factor = sqrt((4 * ell**2 - 1) / (ell**2 - m**2))
                following = factor * along * current
                if ell > m + 1:
                    following -= factor / before * square * earlier
                earlier, current, before = current, following, factor
            yield ell, m, current
        first *= -sqrt((2 * m + 3) / (2 * m + 2))


def _summed(along: NDArray, rings: Rings, weights: NDArray | list[NDArray]) -> NDArray:
    """[energy, l, m ≥ 0] of the sum of Ylm times the weights [energy, ring], which may differ with l."""
    size = rings.azimuths.shape[1]
    found = np.zeros((len(along), size, size), complex)
    for ell, m, values in _harmonics(along, rings):
        terms = values * (weights[ell] if isinstance(weights, list) else weights)
        found[:, ell, m] = terms @ rings.azimuths[:, m].real + 1j * (terms @ rings.azimuths[:, m].imag)
    return found


def numerators(momentum: Vector, rings: Rings, at: Kinematics) -> NDArray:
    """[energy, l, m ≥ 0] of the sum of Ylm(z) over those rings alone: the residue of their free level."""
    along = _parallel(momentum, rings, at)
    return _summed(along, rings, np.ones(along.shape))


def zeta(momentum: Vector, l_max: int, at: Kinematics) -> NDArray:
    """[energy, l, m ≥ 0], for one axis of energies. Z(l, -m) is (-1)^m times the conjugate of Zlm."""
    split = 1 / np.maximum(1, np.maximum(at.u2 / 3, -at.u2 / 30))  # λ, which keeps the terms from cancelling
    decay = 32 + 1.7 * l_max
    rings = rings_within(momentum, at.u2 + decay / split, at, l_max)
    images = _rings(momentum, 3, l_max)
    images = images.taken(
        ((square := images.along**2 + images.across) > 0.5) & (pi**2 * square < decay + 2 * l_max + 8)
    )
    size, parts = max(1, _CHUNK // max(len(rings.steps), len(_NODES) * len(images.steps) // 2)), []
    for start in range(0, len(split), size):
        own, cut = Kinematics(*(values[start : start + size] for values in at)), split[start : start + size]
        apart = distances(momentum, rings, own)
        found = _summed(_parallel(momentum, rings, own), rings, np.exp(-cut[:, None] * apart) / apart)
        found += _dual_sum(images, own, cut, any(momentum))
        found[:, 0, 0] += own.gamma * pi / np.sqrt(cut) * _origin(cut * own.u2)
        parts.append(found)
    return np.concatenate(parts)


def _origin(x: NDArray) -> NDArray:
    """-1 + ½ ∫₀¹ (exp(tx) - 1) / t^(3/2) dt"""
    from scipy.special import erf, erfi

    root = np.sqrt(abs(x))
    return sqrt(pi) * root * np.where(x > 0, erfi(root), -erf(root)) - np.exp(x)


def _dual_sum(images: Rings, at: Kinematics, split: NDArray, moves: bool) -> NDArray:
    """Its integrals over t are Gauss-Laguerre sums in 1/t."""
    along = at.gamma[:, None] * images.along
    rate = pi**2 * (along**2 + images.across)
    inverse = 1 / split[:, None, None] + _NODES / rate[..., None]
    terms = np.exp(at.u2[:, None, None] / inverse) / np.sqrt(inverse)
    common = pi**1.5 * at.gamma[:, None] * np.exp(-rate / split[:, None]) / rate
    phases, weights = pi * moves * at.shift[:, None] * images.steps, []
    for ell in range(images.azimuths.shape[1]):
        weights.append(pi**ell * common * (terms @ _WEIGHTS) * np.cos(phases + ell * pi / 2))
        terms *= inverse
    return _summed(along, images, weights)
