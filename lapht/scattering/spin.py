"""Angular momentum, with the Condon-Shortley phase. Spins are given doubled, and states run from m = j down to -j."""

from functools import cache
from math import atan2, factorial, prod, sqrt

import numpy as np
from numpy.typing import NDArray

from lapht.symmetry.point_group import Vector

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def couplings(first: int, second: int) -> range:
    """The doubled spins that two doubled spins add up to."""
    return range(abs(first - second), first + second + 1, 2)


def _coefficient(a: int, ma: int, b: int, mb: int, c: int) -> float:
    """Racah's formula."""
    lows, highs = (0, (b - c - ma) // 2, (a - c + mb) // 2), ((a + b - c) // 2, (a - ma) // 2, (b + mb) // 2)
    total = sum(
        (-1) ** k / prod(map(factorial, [*(k - low for low in lows), *(high - k for high in highs)]))
        for k in range(max(lows), min(highs) + 1)
    )
    doubled = (a + b - c, a - b + c, b + c - a, a + ma, a - ma, b + mb, b - mb, c + ma + mb, c - ma - mb)
    return total * sqrt((c + 1) * prod(factorial(own // 2) for own in doubled) / factorial((a + b + c) // 2 + 1))


@cache
def clebsch_gordan(a: int, b: int, c: int) -> NDArray:
    """⟨a ma, b mb | c mc⟩ as [ma, mb, mc]."""
    found = np.zeros((a + 1, b + 1, c + 1))
    for i, j in np.ndindex(a + 1, b + 1) if c in couplings(a, b) else ():
        if abs(m := a - 2 * i + b - 2 * j) <= c:
            found[i, j, (c - m) // 2] = _coefficient(a, a - 2 * i, b, b - 2 * j, c)
    return found


def wigner(spin: int, spinor: NDArray) -> NDArray:
    """The rotation that acts on spin 1/2 as `spinor` does."""
    along = (0.5j * np.einsum("kab,ba->k", _PAULI, spinor)).real  # the axis, times the sine of half the angle
    sine = float(np.linalg.norm(along))
    x, y, z = along / sine if sine > 1e-12 else (0, 0, 1)
    m = spin / 2 - np.arange(spin + 1)
    raising = np.diag(np.sqrt(spin / 2 * (spin / 2 + 1) - m[1:] * (m[1:] + 1)), 1) * (x - 1j * y) / 2
    values, vectors = np.linalg.eigh(z * np.diag(m) + raising + raising.conj().T)
    angle = 2 * atan2(sine, spinor.trace().real / 2)
    return (vectors * np.exp(-1j * angle * values)) @ vectors.conj().T


def turning_to(momentum: Vector) -> NDArray:
    """The spinor of a rotation that takes the z axis to the momentum."""
    x, y, z = momentum
    polar, azimuth = atan2(sqrt(x * x + y * y), z) / 2, atan2(y, x) / 2
    tilt = np.array([[np.cos(polar), -np.sin(polar)], [np.sin(polar), np.cos(polar)]])
    return np.diag(np.exp([-1j * azimuth, 1j * azimuth])) @ tilt


def axes_of(spinor: NDArray) -> NDArray:
    """Its columns are the images of the three axes."""
    return np.einsum("iab,bc,jcd,ad->ij", _PAULI, spinor, _PAULI, spinor.conj()).real / 2
