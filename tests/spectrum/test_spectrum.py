import numpy as np
import pytest

from synthetic import TIMES, file_card, moving_hadrons, noisy

UNIT = 2 * np.pi / 24 / 3.5


def agrees(pair, truth, precision):
    return abs(pair[0] - truth) < 3 * pair[1] < precision * abs(truth)


def pions(rng, channels=(), fits=(), **analysis):
    own_channels, own_fits = moving_hadrons(rng)
    dispersions = [{"name": "pion", "fits": [own["name"] for own in own_fits]}]
    analysis = {"extent": 24} | analysis
    return file_card(own_channels | dict(channels), [*own_fits, *fits], dispersions=dispersions, analysis=analysis)


def test_anisotropy_frames_scale_and_free_levels(lapht):
    rng = np.random.default_rng(0)
    channels = {
        "omega": noisy(np.exp(-0.5 * TIMES), rng, 60),
        "rho": {"values": noisy(np.exp(-0.38 * TIMES), rng, 60), "symmetry": "isotriplet P=(0,0,0) T1up_1"},
        "moving": {"values": noisy(np.exp(-0.35 * TIMES), rng, 60), "symmetry": "isotriplet P=(0,0,1) A1p"},
    }
    fits = [{"name": name, "channel": name, "range": [2, 9]} for name in channels]
    outcome = lapht.run(pions(rng, channels, fits, scale={"fit": "omega"}, hadrons={"pion": "pion(0)"}), "fit")
    spectrum, energies = lapht.json("spectrum"), lapht.energies()
    assert agrees(spectrum["xi"], 3.5, 0.05)
    assert agrees(spectrum["dispersions"]["pion"]["mass"], 0.2, 0.03)
    assert agrees(spectrum["inverse_spacing_mev"], 1672.45 / 0.5, 0.01)
    assert agrees(energies["moving"]["energy_cm"], np.sqrt(0.35**2 - UNIT**2), 0.01)
    assert agrees(energies["pion(3)"]["mev"], 0.2 / 0.5 * 1672.45, 0.03)
    assert energies["omega"]["mev"] == pytest.approx([1672.45, 0])
    assert "E_cm/MeV" in outcome.out
    free = spectrum["free_levels"]
    assert [own["hadrons"] for own in free["rho"]][:2] == ["pion(1) pion(1)", "pion(2) pion(2)"]
    assert agrees(free["rho"][1]["energy"], 2 * np.sqrt(0.04 + 2 * UNIT**2), 0.03)
    assert agrees(free["moving"][0]["energy_cm"], np.sqrt((0.2 + np.hypot(0.2, UNIT)) ** 2 - UNIT**2), 0.03)


def test_two_momenta_give_the_anisotropy_sample_by_sample(lapht):
    card = pions(np.random.default_rng(1))
    lapht.run(card | {"dispersions": [{"name": "pion", "fits": ["pion(0)", "pion(2)"]}]}, "fit")
    energies = lapht.array("samples")
    xi = np.sqrt(2 / (energies[:, 2] ** 2 - energies[:, 0] ** 2)) * 2 * np.pi / 24
    assert lapht.json("spectrum")["xi"] == pytest.approx([xi[0], np.sqrt(59) * xi[1:].std()])


def test_a_moving_energy_has_no_rest_frame_without_the_anisotropy(lapht):
    lapht.run(pions(np.random.default_rng(2)) | {"dispersions": []}, "fit")
    assert [own["energy_cm"] is None for own in lapht.energies().values()] == [False, True, True, True]


def test_a_dispersion_that_falls_fails_and_is_not_used(lapht):
    card = pions(np.random.default_rng(3))
    card["channels"]["pion_0"]["momentum"] = [0, 0, 4]
    assert "dispersion pion failed" in lapht.run(card, "run", status=1).err
    assert "dispersion pion failed" in lapht("status", lapht.output).out
    assert lapht.energies()["pion(1)"]["energy_cm"] is None
    lapht("export", lapht.output, "spectrum", "--to", "s.json", status=1)


def test_a_ratio_cancels_the_hadrons_noise_and_excited_states(lapht):
    rng, curve = np.random.default_rng(4), np.exp(-0.2 * TIMES) + 0.5 * np.exp(-0.9 * TIMES)
    pion = noisy(curve, rng, 60)
    pair = (noisy(curve**2, rng, 60, 0.001) + 2 * curve * (pion - curve)) * np.exp(0.003 * TIMES)
    fits = [
        {"name": "pair", "channel": "pair", "range": [1, 12], "ratio": ["pion", "pion"]},
        {"name": "pion", "channel": "pion", "range": [1, 16], "model": "two_exp"},
    ]
    lapht.run(file_card({"pion": pion, "pair": pair}, fits), "fit")
    found = lapht.energies()
    assert agrees(found["pair"]["shift"], -0.003, 0.05)
    assert found["pair"]["shift"][1] < 0.1 * found["pion"]["error"]
    assert found["pair"]["energy"] == pytest.approx(2 * found["pion"]["energy"] + found["pair"]["shift"][0])
    assert found["pair"]["error"] == pytest.approx(2 * found["pion"]["error"], rel=0.05)
    outcome = lapht.run(file_card({"pion": np.ones_like(pion), "pair": pair}, fits), "fit", status=1)
    assert "it divides by 'pion', whose fit has no result" in outcome.err
