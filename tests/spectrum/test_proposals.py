"""What lapht chooses for "auto", and how a level depends on t0 and td."""

import tomllib

import numpy as np
import pytest

import lapht as api

from synthetic import TIMES, file_card, fitted, matrix, noisy

ENERGIES = [0.3, 0.45, 0.65, 0.95, 1.3]
OVERLAPS = np.array([[1, 0.6, 0.4, 0.5, 0.4], [0.4, -1, 0.5, -0.4, 0.5], [0.3, 0.4, -1, 0.5, -0.6]])
AUTO = {"gevp": "auto", "range": "auto"}


def test_its_choice_is_card_text_that_gives_the_same_energies(lapht):
    channels = {"c": matrix(np.random.default_rng(0), ENERGIES, OVERLAPS, 200, times=24)}
    printed = lapht.run(file_card(channels, [{"channel": "c", "level": [0, 1]} | AUTO]), "fit").out
    proposed, chosen = lapht.energies(), tomllib.loads(printed[printed.index("# What") :])["fits"]
    assert chosen[0]["gevp"] == chosen[1]["gevp"]
    lapht.run(file_card(channels, chosen), "fit")
    for (name, own), energy in zip(lapht.energies().items(), ENERGIES, strict=False):
        assert own == {key: value for key, value in proposed[name].items() if key != "proposal"}
        assert abs(own["energy"] - energy) < 3 * own["error"] < 0.1 * energy


def test_a_range_starts_after_the_excited_state_and_ends_before_the_image(lapht):
    curve = np.exp(-0.25 * TIMES) + np.exp(-0.25 * (32 - TIMES)) + np.exp(-1.2 * TIMES) + np.exp(-1.2 * (32 - TIMES))
    values = noisy(curve, np.random.default_rng(1), size=0.05)
    said = fitted(lapht, values, [{"range": "auto"}, {"range": "auto", "periodic": True}], 1, time_extent=32).err
    assert "f0 failed: no range can be proposed: its image from Nt - t matters" in said
    folded = api.open(lapht.output).energies["f1"].details
    assert 5 <= folded["range"][0] <= 11
    assert folded["range"][1] == 16
    assert abs(folded["energy"] - 0.25) < 3 * folded["error"]
    cosh = api.open(lapht.output).energies["f1"].effective(cosh=True)
    assert (abs(cosh[0][8:14] - 0.25) < 4 * cosh[1][8:14]).all()
    assert folded["effective_energy"]["value"][13] < 0.12


def test_noise_gets_no_proposal(lapht):
    noise = np.random.default_rng(0).normal(size=(40, 12, 2, 2))
    assert "no t0 and td can be proposed" in fitted(lapht, noise, [AUTO], 1, command="report").err
    assert "no range can be proposed" in fitted(lapht, noise[..., 0, 0], [AUTO], 1, command="report").err


def test_stability_is_the_fit_repeated_with_other_times(lapht):
    values = matrix(np.random.default_rng(2), ENERGIES, OVERLAPS, 100, 0.002)
    fit = {"level": 1, "range": [6, 12]}
    assert "errors. Use later ones" in fitted(lapht, values, [fit | {"gevp": {"t0": 1, "td": 3}}]).err
    variations = lapht.energies()["f0"]["stability"]
    assert len(variations) == 6
    fitted(lapht, values, [fit | {"gevp": {"t0": own["t0"], "td": own["td"]}} for own in variations])
    for own, direct in zip(variations, lapht.energies().values(), strict=True):
        assert own["energy"] == pytest.approx(direct["energy"], rel=1e-8)
        assert own["error"] == pytest.approx(direct["error"], rel=0.01)
