"""Zeta functions and box matrices. tests/data/box.json has the numbers of TwoHadronsInBox (arXiv:1707.05817)."""

import json

import numpy as np
import pytest

import lapht
from lapht.scattering.spin import turning_to, wigner
from lapht.scattering.zeta import Kinematics, zeta

from support import DATA

STORED = json.loads((DATA / "box.json").read_text())


def test_box_matrices_have_the_stored_eigenvalues():
    assert len(STORED["box"]) == 120
    for case in STORED["box"]:
        matrix, expected = lapht.box_matrix(**case["call"]), np.array(case["eigenvalues"])
        assert np.array_equal(matrix, matrix.conj().T)
        assert abs(np.linalg.eigvalsh(matrix) - expected).max() < 1e-9 * abs(expected).max(), case["call"]


def test_zeta_functions_have_the_stored_values():
    assert len(STORED["zeta"]) == 28
    for case in STORED["zeta"]:
        s, u2 = np.array(case["s"], float), case["usq"]
        shift = s[s > 0].min() if s.any() else 1.0
        momentum = tuple(np.rint(s / shift).astype(int).tolist())
        (found,) = zeta(momentum, 6, Kinematics(*np.array([[u2], [case["gamma"]], [shift]], float)))
        for ell, m, real, imaginary in case["Z"]:
            along = [found[ell, n] if n >= 0 else (-1) ** n * found[ell, -n].conj() for n in range(ell, -ell - 1, -1)]
            turned = wigner(2 * ell, turning_to(momentum))[ell - m].conj() @ along
            scale = max(abs(real + 1j * imaginary), max(1, abs(u2)) ** (ell / 2))
            assert abs(turned - real - 1j * imaginary) < 1e-9 * scale


@pytest.mark.parametrize("energy", [0.05, 0.2])
def test_far_below_threshold_the_box_is_infinite(energy):
    """B then tends to i u^(2L+1) for every wave, in a box of any size."""
    u = np.sqrt(0.3**2 - energy**2 / 4) * 128 / 2 / np.pi
    found = lapht.box_matrix([0, 0, 0], "T1u", [0.3, 0.3], 128, energy, 5)
    np.testing.assert_allclose(found.diagonal().real, [u**3, u**7, u**11, u**11], rtol=1e-7)


def test_every_momentum_of_an_orbit_and_a_batch_give_the_same():
    energies = np.array([[0.8, 0.9], [0.95, 1.0]])
    batch = lapht.box_matrix([2, -1, 0], "F1", [0.2, 0.5], 24, energies, 6, (0, 0.5), -1)
    for index in np.ndindex(2, 2):
        single = lapht.box_matrix([0, 1, 2], "F1", [0.2, 0.5], 24, energies[index], 6, (0, 0.5), -1)
        np.testing.assert_allclose(batch[index], single, atol=1e-10 * abs(single).max())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"irrep": "T1u"}, "has no irrep 'T1u'"),
        ({"irrep": "G1"}, "holds no wave"),
        ({"irrep": "B1", "l_max": 1}, "holds no wave"),
        ({"momentum": [1, 2, 3]}, "no symmetry left"),
        ({"momentum": [0, 0.5, 1]}, "three whole numbers"),
        ({"masses": [0.1, -1]}, "two positive numbers"),
        ({"energy": "high"}, "`energy` takes finite real numbers"),
        ({"energy": 300}, "too high or too low"),
        ({"spins": (0.3, 0)}, "multiples of 1/2"),
        ({"l_max": 2.5}, "a whole number"),
        ({"exchange": "even"}, "identical hadrons"),
    ],
)
def test_bad_arguments(change, words):
    call = {"momentum": [0, 0, 1], "irrep": "A1", "masses": [0.1, 0.2], "extent": 32, "energy": 0.4, "l_max": 2}
    with pytest.raises(lapht.InputError, match=words):
        lapht.box_matrix(**call | change)
