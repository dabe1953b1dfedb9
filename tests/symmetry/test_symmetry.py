"""Groups, irreps and isospin against the tables of arXiv:1303.6816."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from lapht.symmetry import point_group as g
from lapht.symmetry.isospin import clebsch_gordan
from lapht.symmetry.little_groups import C2V, C3V, C4V, CS_AXIAL, CS_DIAGONAL, OH, frame_of, orbit, wigner_rotation
from lapht.symmetry.subduction import occurrences, subduced

R2, E, BAR, I_S = np.sqrt(2), g.IDENTITY, g.FULL_TURN, g.INVERSION
GROUPS = {
    (0, 0, 0): (OH, 96),
    (0, 0, 1): (C4V, 16),
    (0, 1, 1): (C2V, 8),
    (1, 1, 1): (C3V, 12),
    (0, 1, 2): (CS_AXIAL, 4),
    (1, 1, 2): (CS_DIAGONAL, 4),
    (2, 2, 1): (CS_DIAGONAL, 4),
}
CHARACTERS = [
    (
        OH,
        [E, g.C3DELTA, g.C2X, g.C4X, g.C2D, BAR, BAR * g.C3DELTA, BAR * g.C4X],
        {
            "A1g": [1, 1, 1, 1, 1, 1, 1, 1],
            "A2g": [1, 1, 1, -1, -1, 1, 1, -1],
            "Eg": [2, -1, 2, 0, 0, 2, -1, 0],
            "T1g": [3, 0, -1, 1, -1, 3, 0, 1],
            "T2g": [3, 0, -1, -1, 1, 3, 0, -1],
            "G1g": [2, 1, 0, R2, 0, -2, -1, -R2],
            "G2g": [2, 1, 0, -R2, 0, -2, -1, R2],
            "Hg": [4, -1, 0, 0, 0, -4, 1, 0],
        },
    ),
    (
        C4V,
        [E, g.C2Z, g.C4Z, I_S * g.C2X, I_S * g.C2A, BAR, BAR * g.C4Z],
        {
            "A1": [1, 1, 1, 1, 1, 1, 1],
            "A2": [1, 1, 1, -1, -1, 1, 1],
            "B1": [1, 1, -1, 1, -1, 1, -1],
            "B2": [1, 1, -1, -1, 1, 1, -1],
            "E": [2, -2, 0, 0, 0, 2, 0],
            "G1": [2, 0, R2, 0, 0, -2, -R2],
            "G2": [2, 0, -R2, 0, 0, -2, R2],
        },
    ),
    (
        C2V,
        [E, g.C2E, I_S * g.C2F, I_S * g.C2X, BAR],
        {
            "A1": [1, 1, 1, 1, 1],
            "A2": [1, 1, -1, -1, 1],
            "B1": [1, -1, 1, -1, 1],
            "B2": [1, -1, -1, 1, 1],
            "G": [2, 0, 0, 0, -2],
        },
    ),
    (
        C3V,
        [E, g.C3DELTA, I_S * g.C2B, BAR, BAR * g.C3DELTA, BAR * I_S * g.C2B],
        {
            "A1": [1, 1, 1, 1, 1, 1],
            "A2": [1, 1, -1, 1, 1, -1],
            "E": [2, -1, 0, 2, -1, 0],
            "F1": [1, -1, 1j, -1, 1, -1j],
            "F2": [1, -1, -1j, -1, 1, 1j],
            "G": [2, 1, 0, -2, -1, 0],
        },
    ),
]
# To C4v, C3v and C2v.
SUBDUCTION = {
    "A1g": "A1, A1, A1",
    "A1u": "A2, A2, A2",
    "A2g": "B1, A2, B2",
    "A2u": "B2, A1, B1",
    "Eg": "A1 B1, E, A1 B2",
    "Eu": "A2 B2, E, A2 B1",
    "T1g": "A2 E, A2 E, A2 B1 B2",
    "T1u": "A1 E, A1 E, A1 B1 B2",
    "T2g": "B2 E, A1 E, A1 A2 B1",
    "T2u": "B1 E, A2 E, A1 A2 B2",
} | {
    name + p: own for name, own in [("G1", "G1, G, G"), ("G2", "G2, G, G"), ("H", "G1 G2, F1 F2 G, G G")] for p in "gu"
}
# For J = 0, 1, ... or 1/2, 3/2, ...
SPINS = {
    "A1": "1000101011",
    "A2": "0001001101",
    "E": "0010111121",
    "T1": "0101121223",
    "T2": "0011112222",
    "G1": "10011111",
    "G2": "00110121",
    "H": "01112223",
}


@pytest.mark.parametrize("momentum", GROUPS)
def test_irreps_are_unitary_inequivalent_and_complete(momentum):
    group, order = GROUPS[momentum]
    assert frame_of(momentum).group is group
    assert set(group.elements) == {element for element in g.ELEMENTS if element(momentum) == momentum}
    for irrep, a, b in product(group.irreps.values(), group.generators, group.elements):
        np.testing.assert_allclose(irrep.matrices[a] @ irrep.matrices[b], irrep.matrices[a * b], atol=1e-13)
    # The great orthogonality theorem, with as many functions as elements.
    entries = np.hstack(
        [
            [irrep.matrices[e].ravel() * np.sqrt(irrep.dimension) for e in group.elements]
            for irrep in group.irreps.values()
        ]
    )
    np.testing.assert_allclose(entries.conj().T @ entries, order * np.eye(order), atol=1e-11)


@pytest.mark.parametrize(("group", "classes", "table"), CHARACTERS)
def test_characters(group, classes, table):
    for name, characters in table.items():
        np.testing.assert_allclose([np.trace(group.irreps[name].matrices[e]) for e in classes], characters, atol=1e-13)


def test_subduction_table():
    for name, expected in SUBDUCTION.items():
        found = [
            " ".join(own for own, irrep in group.irreps.items() for _ in range(subduced(irrep, OH.irreps[name])))
            for group in (C4V, C3V, C2V)
        ]
        assert ", ".join(found) == expected, name


def test_spin_tables():
    for (name, digits), (suffix, parity) in product(SPINS.items(), [("g", 1), ("u", -1)]):
        irrep = OH.irreps[name + suffix]
        spins = [j + Fraction(irrep.is_fermionic, 2) for j in range(len(digits))]
        assert "".join(str(occurrences(irrep, spin, parity)) for spin in spins) == digits
        assert not any(occurrences(irrep, spin, -parity) for spin in spins)


def test_reference_rotations():
    table = {
        (0, 0, -1): g.C2X, (1, 0, 0): g.C4Y, (-1, 0, 0): g.C4Y.inverse, (0, -1, 0): g.C4X, (0, 1, 0): g.C4X.inverse,
        (0, -1, -1): g.C2X, (0, 1, -1): g.C4X.inverse, (0, -1, 1): g.C4X, (1, 0, 1): g.C4Z.inverse,
        (-1, 0, -1): g.C2X * g.C4Z, (1, 0, -1): g.C2Y * g.C4Z, (-1, 0, 1): g.C4Z, (1, 1, 0): g.C4Y,
        (-1, -1, 0): g.C2Z * g.C4Y, (1, -1, 0): g.C4Y * g.C2Z, (-1, 1, 0): g.C4Y.inverse,
        (1, 1, -1): g.C4Y, (1, -1, 1): g.C4X, (1, -1, -1): g.C2X, (-1, 1, 1): g.C4Z, (-1, 1, -1): g.C2Y,
        (-1, -1, 1): g.C2Z, (-1, -1, -1): g.C2Z * g.C4Y,
    }  # fmt: skip
    assert {momentum: frame_of(momentum).rotation for momentum in table} == table


@pytest.mark.parametrize("reference", GROUPS)
def test_wigner_rotations_are_in_the_little_group(reference):
    rotations = {wigner_rotation(element, p) for element in g.ELEMENTS for p in orbit(reference)}
    assert rotations == set(GROUPS[reference][0].elements)


def test_clebsch_gordan_coefficients():
    assert clebsch_gordan(2, 2, 1, -1, 1) == pytest.approx(np.sqrt(2 / 3))
    assert clebsch_gordan(2, 0, 2, 0, 0) == pytest.approx(-np.sqrt(1 / 3))
    assert clebsch_gordan(3, 1, 2, 0, 3) == pytest.approx(np.sqrt(1 / 15))
    matrix = np.array([[clebsch_gordan(3, 1 - m, 2, m, j) for m in (-2, 0, 2)] for j in (1, 3, 5)])
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(3), atol=1e-14)
