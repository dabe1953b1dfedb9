"""Which irreps occur in a representation of a larger group, from characters."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy.special import eval_chebyu

from lapht.symmetry.little_groups import Irrep
from lapht.symmetry.point_group import Element


def _multiplicity(irrep: Irrep, character: Callable[[Element], complex]) -> int:
    total = sum(np.trace(matrix).conjugate() * character(element) for element, matrix in irrep.matrices.items())
    return round(float(np.real(total)) / len(irrep.matrices))


def subduced(irrep: Irrep, parent: Irrep) -> int:
    """How often a little group's irrep occurs in an irrep of the full group."""
    return _multiplicity(irrep, lambda element: np.trace(parent.matrices[element]))


def occurrences(irrep: Irrep, spin: Fraction, parity: int) -> int:
    """How often the irrep occurs in the continuum multiplet J^P."""

    def character(element: Element) -> complex:
        half_angle_cosine = element.spinor[0, 0].real  # the upper components do not feel the inversion
        return eval_chebyu(int(2 * spin), half_angle_cosine) * (1 if element.is_proper else parity)

    return _multiplicity(irrep, character)


def spin_content(irrep: Irrep, highest: int = 4) -> list[tuple[Fraction, int, int]]:
    """(J, P, how often) for the multiplets up to about spin `highest` that hold the irrep."""
    spins = [j + Fraction(irrep.is_fermionic, 2) for j in range(highest + 1)]
    return [(j, p, n) for j in spins for p in (1, -1) if (n := occurrences(irrep, j, p))]
