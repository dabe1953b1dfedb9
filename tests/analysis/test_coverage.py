"""How often one-sigma intervals hold the truth, over many seeded ensembles run from card to export."""

import shutil

import numpy as np
import pytest
from scipy.stats import binomtest

import lapht as api

from synthetic import TIMES, chain, file_card, gaussian_field, matrix, moving_hadrons, noisy

ENSEMBLES = 400
ENERGIES = [0.25, 0.5, 0.8]
OVERLAPS = np.array([[1, 0.6, 0.3], [0.5j, -1, 0.4], [0.3, 0.5, -1j]])
MEMORY = 0.7  # an autocorrelation time of 2.8 configurations


def fit(name, first, last, channel="c", **more):
    return {"name": name, "channel": channel, "range": [first, last], "scan": [first, first]} | more


def levels(rng, count=100, memory=0.0, method="pivot", **analysis):
    gevp = {"t0": 2, "td": 4, "method": method}
    fits = [fit(f"level {n}", 3, 10, gevp=gevp, level=n) for n in range(3)]
    card = file_card({"c": matrix(rng, ENERGIES, OVERLAPS, count, memory=memory)}, fits, analysis=analysis)
    return card, {f"level {n}": energy for n, energy in enumerate(ENERGIES)}


def vacuum(rng, count=300, memory=0.0, **analysis):
    values, vevs = gaussian_field(rng, np.array([0.4, 0.9]), [[1, 0.5], [0.4, -1]], [30, -12], count, memory=memory)
    fits = [fit(f"level {n}", 0, 5 - n, gevp={"t0": 0, "td": 1}, level=n, periodic=True) for n in range(2)]
    card = file_card({"c": {"values": values, "vevs": vevs, "time_extent": 24}}, fits, analysis=analysis)
    return card, {"level 0": 0.4, "level 1": 0.9}


def contaminated(rng):
    values = noisy(np.exp(-0.3 * TIMES) + np.exp(-0.9 * TIMES), rng, 60)
    return file_card({"c": values}, [fit("two_exp", 1, 16, model="two_exp")]), {"two_exp": 0.3}


def ratio(rng):
    pion = noisy(np.exp(-0.2 * TIMES), rng, 60)
    pair = noisy(np.exp(-0.41 * TIMES), rng, 60, 0.004) + 2 * np.exp(-0.21 * TIMES) * (pion - np.exp(-0.2 * TIMES))
    fits = [fit("pion", 2, 10, "pion"), fit("pair", 2, 10, "pair", ratio=["pion", "pion"])]
    derived = [{"name": "gap", "difference": ["pair", "pion"]}]
    return file_card({"pion": pion, "pair": pair}, fits, derived=derived), {"pair": 0.41, "shift": 0.01, "gap": 0.21}


def dispersion(rng):
    channels, fits = moving_hadrons(rng)
    dispersions = [{"name": "pion", "fits": [own["name"] for own in fits]}]
    return file_card(channels, fits, dispersions=dispersions, analysis={"extent": 24}), {"xi": 3.5}


CASES = {
    "jackknife": levels,
    "25 configurations": lambda rng: levels(rng, 25),
    "bootstrap": lambda rng: levels(rng, resampling="bootstrap", samples=100),
    "principal": lambda rng: levels(rng, method="principal"),
    "autocorrelated": lambda rng: levels(rng, 1200, MEMORY, bin_size=30),
    "vacuum": vacuum,
    "vacuum, autocorrelated": lambda rng: vacuum(rng, 1200, MEMORY, bin_size=30),
    "two exponentials": contaminated,
    "ratio": ratio,
    "dispersion": dispersion,
}


def results(lapht):
    fits, spectrum = lapht.energies(), lapht.json("spectrum")
    found = {name: (own["energy"], own["error"]) for name, own in fits.items()}
    found |= {name: (own["value"], own["error"]) for name, own in spectrum["derived"].items()}
    return found | {"xi": spectrum["xi"], "shift": fits.get("pair", {}).get("shift")}


@pytest.mark.coverage
@pytest.mark.parametrize("case", CASES)
def test_one_sigma_covers_68_percent(lapht, case):
    covered = {}
    for seed in range(ENSEMBLES):
        card, truth = CASES[case](np.random.default_rng([seed, *case.encode()]))
        lapht.run(card, "fit")
        found = results(lapht)
        for name, value in truth.items():
            covered[name] = covered.get(name, 0) + (abs(found[name][0] - value) < found[name][1])
        shutil.rmtree(lapht.output)
    print(f"\n{case}: " + ", ".join(f"{name} {count / ENSEMBLES:.1%}" for name, count in covered.items()))
    for count in covered.values():
        assert binomtest(count, ENSEMBLES, 0.6827).pvalue > 0.002


@pytest.mark.coverage
def test_proposed_fits_are_seldom_far_off(lapht):
    """An excited state that the data cannot show still biases a fit, so one error covers less than 68%."""
    energies, pulls = [0.3, 0.45, 0.65, 0.95, 1.3], {}
    overlaps = np.array([[1, 0.6, 0.4, 0.5, 0.4], [0.4, -1, 0.5, -0.4, 0.5], [0.3, 0.4, -1, 0.5, -0.6]])
    fits = [{"channel": "gap *", "range": "auto"}, {"channel": "c", "level": [0, 1], "range": "auto", "gevp": "auto"}]
    for seed in range(ENSEMBLES // 2):
        rng = np.random.default_rng([seed, 1])
        channels = {"c": matrix(rng, energies, overlaps, 40, 0.01, times=24)}
        for gap in (0.3, 0.6):
            noise = 0.018 * np.exp(-0.18 * TIMES) * chain(rng, (40, len(TIMES)), 0.8, axis=1)
            channels[f"gap {gap}"] = np.exp(-0.3 * TIMES) * (1 + np.exp(-gap * TIMES)) + noise
        lapht.run(file_card(channels, fits), "fit", status=None)
        for name, own in api.open(lapht.output).energies.items():
            pulls.setdefault(name, []).append(abs(own.energy - energies[name == "c 1"]) / own.error)
        shutil.rmtree(lapht.output)
    assert len(pulls) == 4
    for name, own in pulls.items():
        one, two = (np.mean(np.less(own, errors)) for errors in (1, 2))
        print(f"\nproposed, {name}: {len(own)} fits, {one:.1%} within one error, {two:.1%} within two")
        assert len(own) > 0.95 * ENSEMBLES // 2
        assert one > 0.5
        assert two > 0.85
