"""Group-theoretical projection, Eq. (21) of arXiv:1303.6816, for any space of annihilation operators.

An operator is a vector of coefficients; arrays are [operator, ...].
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lapht.symmetry.little_groups import Irrep, LittleGroup
from lapht.symmetry.point_group import Element

Action = Callable[[Element, NDArray], NDArray]
"""The coefficients of U O U† for each operator O."""

# What is left of an independent unit candidate is of order 1/100 or more, and of a dependent one is rounding error.
_DEPENDENT = 1e-7
_ROUNDING = 1e-12


def first_rows(group: LittleGroup, irrep: Irrep, act: Action, candidates: NDArray) -> NDArray:
    """Operators of row 1 made from each row that a candidate has a part in: [candidate and row, ...]."""
    projected = np.zeros((len(candidates), irrep.dimension, *candidates.shape[1:]), complex)
    for element in group.operations:
        turned = act(element, candidates)
        for row, weight in enumerate(irrep.matrices[element][0]):
            if abs(weight) > _ROUNDING:
                projected[:, row] += weight * turned
    return projected.reshape(-1, *candidates.shape[1:]) * (irrep.dimension / len(group.operations))


def partners(group: LittleGroup, irrep: Irrep, act: Action, first: NDArray, row: int) -> NDArray:
    """Row `row`, from 1, of operators given in row 1."""
    if row == 1:
        return first
    total = np.zeros_like(first)
    for element in group.operations:
        if abs(weight := irrep.matrices[element][row - 1, 0]) > _ROUNDING:
            total += weight * act(element, first)
    return tidy(total * (irrep.dimension / len(group.operations)))


def independent(operators: NDArray) -> NDArray:
    """Gram-Schmidt in the given order and without pivoting, so that every machine finds the same basis."""
    vectors = operators.reshape(len(operators), -1)
    support = np.flatnonzero(abs(vectors).max(0, initial=0) > _ROUNDING)
    basis = np.zeros((0, len(support)), complex)
    for start in range(0, len(vectors), 32):
        block = vectors[start : start + 32, support]
        for _ in range(2):
            block = block - (block @ basis.conj().T) @ basis
        found = np.zeros((0, len(support)), complex)
        for vector in block[np.linalg.norm(block, axis=1) > _DEPENDENT]:
            for _ in range(2):
                vector = vector - (found.conj() @ vector) @ found
            if (norm := np.linalg.norm(vector)) > _DEPENDENT:
                found = np.vstack([found, vector / norm])
        basis = np.vstack([basis, found])
    full = np.zeros((len(basis), vectors.shape[1]), complex)
    full[:, support] = basis
    return tidy(full.reshape(-1, *operators.shape[1:]))


def tidy(coefficients: NDArray) -> NDArray:
    """Rounding errors set to zero, so that a term that should be absent is."""
    parts = np.array(coefficients, complex, order="C").view(float)
    parts[abs(parts) < _ROUNDING] = 0
    return parts.view(complex)
