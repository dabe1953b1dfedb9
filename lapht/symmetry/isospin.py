"""The quark content of hadrons, for every isospin component, and Clebsch-Gordan coefficients.

Isospins are doubled to keep them whole. Quarks are spelt as in an annihilation operator, a meson's antiquark first:
"du" is d̄u, which annihilates a π⁺.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from math import factorial, prod, sqrt

import numpy as np
from numpy.typing import NDArray

Permutation = tuple[int, ...]
Content = tuple[tuple[float, str], ...]
"""A sum of (weight, quarks), all with the same spin and displacement coefficients."""

_SWAP = (1, 0, 2)
_KEEP = (0, 1, 2)


def is_antiquark(slot: int, quarks: int) -> bool:
    return quarks % 2 == 0 and slot % 2 == 0


@dataclass(frozen=True)
class Flavour:
    name: str
    twice_isospin: int
    highest: Content  # I3 = I
    symmetry: tuple[tuple[Permutation, int], ...]  # reorderings of the quarks that give back ± the coefficients
    charge_to_g_parity: int = 0  # G = this times C, where G-parity is a quantum number

    @property
    def quarks(self) -> int:
        return len(self.highest[0][1])

    @property
    def is_baryon(self) -> bool:
        return self.quarks == 3

    @property
    def strangeness(self) -> int:
        quarks = self.highest[0][1]
        return 2 * (self.quarks == 2 and quarks[0] == "s") - quarks.count("s")


def _meson(name: str, twice_isospin: int, quarks: list[str], g_parity: int = 0) -> Flavour:
    return Flavour(name, twice_isospin, tuple((1.0, pair) for pair in quarks), (((0, 1), 1),), g_parity)


def _baryon(name: str, twice_isospin: int, quarks: str, exchange: int = 1) -> Flavour:
    alike = len(set(quarks)) == 1
    symmetry = tuple((p, 1) for p in permutations(range(3))) if alike else ((_KEEP, 1), (_SWAP, exchange))
    return Flavour(name, twice_isospin, ((1.0, quarks),), symmetry)


FLAVOURS = {
    flavour.name: flavour
    for flavour in [
        _meson("pion", 2, ["du"], g_parity=-1),
        _meson("eta", 0, ["uu", "dd"], g_parity=1),
        _meson("phi", 0, ["ss"], g_parity=1),
        _meson("kaon", 1, ["su"]),
        _meson("kbar", 1, ["ds"]),
        _baryon("nucleon", 1, "uud"),
        _baryon("delta", 3, "uuu"),
        _baryon("lambda", 0, "uds", exchange=-1),
        _baryon("sigma", 2, "uus"),
        _baryon("xi", 1, "ssu"),
        _baryon("omega", 0, "sss"),
    ]
}


@cache
def component(flavour: Flavour, twice_i3: int) -> Content:
    """By the lowering operator, which takes u to d and d̄ to -ū."""
    if twice_i3 == flavour.twice_isospin:
        return flavour.highest
    if flavour.name == "nucleon":
        # dud + udd = -ddu, since the coefficients have no fully symmetric part.
        return ((-1.0, "ddu"),)
    norm = sqrt((flavour.twice_isospin + twice_i3 + 2) * (flavour.twice_isospin - twice_i3)) / 2
    lowered: dict[str, float] = defaultdict(float)
    for weight, quarks in component(flavour, twice_i3 + 2):
        for slot, quark in enumerate(quarks):
            antiquark = is_antiquark(slot, flavour.quarks)
            if quark == ("d" if antiquark else "u"):
                new = quarks[:slot] + ("u" if antiquark else "d") + quarks[slot + 1 :]
                spelling, sign = max(("".join(new[i] for i in order), sign) for order, sign in flavour.symmetry)
                lowered[spelling] += (-1 if antiquark else 1) * sign * weight / norm
    return tuple((weight, quarks) for quarks, weight in sorted(lowered.items()))


def clebsch_gordan(j1: int, m1: int, j2: int, m2: int, j: int) -> float:
    """⟨j1 m1; j2 m2 | j, m1 + m2⟩ by Racah's formula, every argument doubled."""
    m = m1 + m2
    triangle = [j1 + j2 - j, j1 - j2 + j, j2 - j1 + j]
    projections = [j1 + m1, j1 - m1, j2 + m2, j2 - m2, j + m, j - m]
    if any(n < 0 or n % 2 for n in triangle + projections):
        return 0.0
    total = 0.0
    for k in range(0, j1 + j2 - j + 1, 2):
        parts = [k, j1 + j2 - j - k, j1 - m1 - k, j2 + m2 - k, j - j2 + m1 + k, j - j1 - m2 + k]
        if min(parts) >= 0:
            total += (-1) ** (k // 2) / prod(factorial(n // 2) for n in parts)
    squared = (j + 1) * prod(factorial(n // 2) for n in triangle + projections) / factorial((j1 + j2 + j) // 2 + 1)
    return total * sqrt(squared)


def total_isospins(isospins: tuple[int, ...]) -> list[int]:
    *others, last = isospins
    subtotals = total_isospins(tuple(others)) if others else [0]
    return sorted({total for own in subtotals for total in range(abs(own - last), own + last + 1, 2)})


@cache
def isospin_couplings(isospins: tuple[int, ...], total: int, i3: int) -> list[dict[tuple[int, ...], float]]:
    """Orthonormal states, as weights of the components. The isospins are added in turn, lower subtotals first."""
    others, last = isospins[:-1], isospins[-1]
    if not others:
        return [{(i3,): 1.0}]
    return [
        {
            (*components, i3 - m): weight * own
            for m in range(subtotal, -subtotal - 1, -2)
            if abs(weight := clebsch_gordan(subtotal, m, last, i3 - m, total)) > 1e-12
            for components, own in isospin_couplings(others, subtotal, m)[number].items()
        }
        for subtotal in total_isospins(others)
        if total in total_isospins((subtotal, last))
        for number in range(len(isospin_couplings(others, subtotal, subtotal)))
    ]


@cache
def recoupling(isospins: tuple[int, ...], total: int, order: Permutation) -> NDArray:
    """[new coupling, old coupling], when place i gets the equal isospin from place order[i]."""
    states = isospin_couplings(isospins, total, total)
    reordered = [{tuple(own[place] for place in order): weight for own, weight in old.items()} for old in states]
    overlaps = [[sum(weight * new.get(own, 0) for own, weight in old.items()) for old in reordered] for new in states]
    return np.array(overlaps)
