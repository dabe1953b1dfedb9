"""Levels of three mesons and of two baryons, from their correlators to the report."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigsh

import lapht as api
from lapht.scattering.threshold import threshold_terms

from spectra import one_wave, zeros
from synthetic import TIMES, file_card, noisy

_WATSON = 0.252731009858663  # the mean of 1/(6 - 2 Σ cos p) over the Brillouin zone


def lattice_bosons(side, strength):
    """The ground states of two and of three, of mass 1/2 and with that energy for each pair on one site."""
    grid = np.indices((side,) * 6)  # the places of two from the third
    p, q = 2 * np.pi * grid[:3] / side, 2 * np.pi * grid[3:] / side
    kinetic = sum(2 - 2 * np.cos(own) for own in (*p, *q, *(p + q)))
    potential = strength * sum((own == 0).all(0) for own in (grid[:3], grid[3:], grid[:3] - grid[3:]))

    def hamiltonian(vector):
        wave = vector.reshape(kinetic.shape)
        return (np.fft.ifftn(kinetic * np.fft.fftn(wave)).real + potential * wave).ravel()

    matrix = LinearOperator((kinetic.size,) * 2, hamiltonian, dtype=float)
    (three,), _ = eigsh(matrix, 1, which="SA", v0=np.ones(kinetic.size), tol=1e-6)
    return brentq(lambda e: 1 / strength + np.mean(1 / (kinetic[..., 0, 0, 0] - e)), 1e-9, 0.1, xtol=1e-15), three


def test_the_threshold_expansion_is_the_ground_state_of_three_bosons_on_a_lattice():
    strength, ratios = 0.2, {}
    length = -0.5 / (4 * np.pi) / (1 / strength + _WATSON / 2)
    for side in (4, 6):
        exact = lattice_bosons(side, strength)
        two, three = (sum(threshold_terms(bosons, length, 0.5, side)) for bosons in (2, 3))
        assert (two, three) == pytest.approx(exact, rel=3e-4)
        ratios[side] = (exact[1] / (3 * exact[0]) - 1) / (three / (3 * two) - 1)
    # The last term alone tells three bosons from three pairs. The next order changes that by a part in L.
    assert (6 * ratios[6] - 4 * ratios[4]) / 2 == pytest.approx(1, abs=0.05), ratios


def ratio_study(single, energies, symmetries, count, rng, size):
    """Channels and fits for the hadron `h` at rest, and for levels that are divided by `count` of it."""
    hadron = noisy(np.exp(-single[0] * TIMES[:12]), rng, 30, 0.001)
    channels, fits = (
        {"h": {"values": hadron, "symmetry": single[1]}},
        [{"channel": "h", "range": [2, 6], "scan": [2, 2]}],
    )
    for (name, energy), symmetry, own in zip(energies.items(), symmetries, count, strict=True):
        shift = noisy(np.exp((own * single[0] - energy) * TIMES[:12]), rng, 30, size)
        channels[name] = {"values": hadron**own * shift, "symmetry": symmetry}
        fits.append(fits[0] | {"channel": name, "ratio": ["h"] * own})
    return channels, fits


def three_pions(**changes):
    two = one_wave([0, 0, 0], "A1g", [0.3, 0.3], 16, lambda e: -1 + 0 * e, 0, 0.59, 0.8)[0]
    energies = {"two": two, "three": 0.9 + 3 * (two - 0.6)}
    symmetries, rng = ["isoquintet A1gp", changes.pop("symmetry", "isoseptet A1um")], np.random.default_rng(1)
    study = ratio_study((0.3, "isotriplet A1um"), energies, symmetries, (2, 3), rng, 1e-4)
    section = {"levels": ["two"], "pairs": [{"hadrons": ["pion", "pion"]}], "unit": "pion", "three_body": "three"}
    section |= {"waves": [{"L": 0, "k": "a"}], "parameters": {"a": -0.2}} | changes
    return file_card(*study, analysis={"extent": 16, "xi": 1, "hadrons": {"pion": "h"}}, scattering={"s": section})


def test_three_pions_stand_beside_the_expansion_and_their_threshold(lapht):
    lapht.run(three_pions(), "report")
    found, level = lapht.json("scattering")["s"]["three_body"], lapht.energies()["three"]
    assert found["shift"][0] == pytest.approx(level["shift"][0] / 0.3, rel=1e-3)
    assert abs(found["terms"][0] - 12 * np.pi * 0.3 / 4.8**3) < 3 * found["expansion"][1] < 0.01
    # The level was made from pairs alone, which misses only the 2J of the last term.
    assert abs(found["difference"][0]) < 0.02 * found["shift"][0]
    assert "threshold expansion" in (lapht.output / "report" / "energies.txt").read_text()
    (free, *_) = lapht.json("spectrum")["free_levels"]["three"]
    assert (free["hadrons"], free["energy"][0]) == ("pion(0) pion(0) pion(0)", pytest.approx(0.9, abs=1e-3))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"three_body": "tree"}, "did you mean 'three'"),
        ({"symmetry": "isotriplet A1um"}, "must have 3 times the isospin"),
        ({"symmetry": "isoseptet P=(0,0,1) A2m"}, "level 0 of three hadrons at rest"),
        ({"pairs": [{"hadrons": ["pion", "two"]}]}, "one pair of identical hadrons"),
    ],
)
def test_a_level_that_the_expansion_is_not_for_is_refused(lapht, change, words):
    assert words in lapht.run(three_pions(**change), "check", status=2).err


def test_two_nucleon_levels_give_the_coupled_s_and_d_waves(lapht):
    def condition(energy):
        box = api.box_matrix([0, 0, 0], "T1g", [0.5, 0.5], 32, energy, 2, (0.5, 0.5), exchange="odd").real
        units = (np.pi / 16) ** np.array([0.5, 2.5])
        return np.linalg.det(block_diag([[0.15, 0.004], [0.004, -0.002]]) - box[:, :2, :2] * np.outer(units, units))

    energies = {f"E{n}": own for n, own in enumerate(zeros(condition, 0.98, 1.2, 4000))}
    count, rng = len(energies), np.random.default_rng(2)
    study = ratio_study((0.5, "isodoublet G1g"), energies, ["isosinglet T1g"] * count, [2] * count, rng, 1e-5)
    wave = {"L": [0, 2], "S": 1, "J": 1, "inverse_k": [["a", "b"], ["b", "c"]]}
    section = {"levels": ["E*"], "pairs": [{"hadrons": ["nucleon"] * 2, "spins": [0.5, 0.5]}], "waves": [wave]}
    section |= {"parameters": {"a": 0.14, "b": 0.0035, "c": -0.0022}}
    analysis = {"extent": 32, "xi": 1, "hadrons": {"nucleon": "h"}}
    lapht.run(sections := file_card(*study, analysis=analysis, scattering={"s": section}), "fit")
    for (value, error), truth in zip(
        lapht.json("scattering")["s"]["parameters"].values(), (0.15, 0.004, -0.002), strict=True
    ):
        assert abs(value - truth) < 4 * error < 0.1 * abs(truth)
    assert [own["multiplicity"] for own in lapht.json("spectrum")["free_levels"]["E1"]][:4] == [1, 2, 3, 2]
    sections["channels"] = {
        name: own | {"symmetry": own["symmetry"].replace("singlet", "triplet")}
        for name, own in sections["channels"].items()
    }
    assert "only waves of even L + S" in lapht.run(sections, "fit").err
