"""Data that cannot be independent measurements get a warning, and sound data get none."""

import numpy as np
import pytest

from lapht.analysis.doubts import doubts_about, doubts_about_plaquettes, row_names
from lapht.analysis.resampling import Resampling

import dense
from support import card, write_field
from synthetic import TIMES, chain, fitted, noisy

GOOD = noisy(np.exp(-0.3 * TIMES), np.random.default_rng(4), 60)


def changed(rows, factor):
    values = GOOD.copy()
    values[rows] *= factor
    return values


SPOILED = {
    "configuration 60 repeats configuration 0, and 59 more": np.vstack([GOOD, GOOD]),
    "configuration 60 repeats configuration 7.": np.vstack([GOOD, GOOD[7].astype("f4")]),
    "configuration 0 is the mean of the others": Resampling(60).samples(GOOD),
    "jackknife or bootstrap samples": Resampling(60).samples(GOOD)[1:],
    "holds jackknife or bootstrap": Resampling(60, 1, 500).samples(GOOD),
    "zero at all times on configuration 5,": changed(5, 0),
    "most of its error comes from configuration 9,": changed(9, 1e4),
    "comes from configuration 3, configuration 4,": changed([3, 4], -1),
    "before configuration 25 differ from the later": changed(slice(25, None), 1.3),
    "rising whole numbers": np.column_stack([1000 + 20 * np.arange(60), GOOD]),
    "The axes must be [configuration, t]": GOOD.T,
}


@pytest.mark.parametrize("message", SPOILED)
def test_a_fit_says_what_looks_wrong(lapht, message):
    said = fitted(lapht, SPOILED[message], [{"range": [4, 12]}], status=None)
    assert message in said.err
    if "failed" not in said.err:
        assert "see warning" in said.out
        assert message in "".join(lapht.energies()["f0"]["warnings"])
        assert message in lapht("export", lapht.output, "samples", "--to", "s.csv").err


def test_check_says_it_too(lapht):
    assert "channel c: configuration 60 repeats" in fitted(lapht, np.vstack([GOOD, GOOD]), [], command="check").err


@pytest.mark.parametrize("count", [4, 8, 20, 100, 2000])
@pytest.mark.parametrize(("spread", "memory"), [(0.01, 0), (0.6, 0), (0.1, 0.5)])
def test_sound_data_with_long_tails_and_correlated_times_pass(count, spread, memory):
    rng, alarms = np.random.default_rng(count), []
    for _ in range(100 if count < 1000 else 5):
        noise = chain(rng, (count, 1), memory) + 0.3 * chain(rng, (count, 32), 0.9, axis=1)
        alarms += doubts_about(np.exp(spread * noise - 0.3 * TIMES), row_names(count), range(4, 13))
    assert len(alarms) <= 1, alarms


@pytest.mark.parametrize(("count", "volume"), [(3, 256), (50, 8**4), (2000, 32**3 * 256)])
def test_the_plaquettes_of_one_ensemble_pass(count, volume):
    rng = np.random.default_rng(1)
    ensembles = 0.59 + 0.12 / volume**0.5 * rng.normal(size=(100, count))
    assert sum(any(doubts_about_plaquettes(own, row_names(count), volume)) for own in ensembles) <= 1


def test_a_gauge_copy_and_a_stranger_among_the_fields(lapht):
    fields = [dense.random_su3(np.random.default_rng(n), (8, 2, 2, 2, 4), 0.3) for n in range(4)]
    fields += [dense.gauge_transformed(fields[1]), dense.random_su3(np.random.default_rng(9), (8, 2, 2, 2, 4), 3)]
    files = [write_field(f"f{n}", links) for n, links in enumerate(fields)]
    fit = {"name": "m", "channel": "pion", "range": [1, 3], "correlated": False}
    sections = card(ensemble={"files": files}, dilution={"forward": "TF,SF,L1"}, fits=[fit])
    checked = lapht.run(sections, "check").err
    lapht.run(sections, "fit")
    for said in (checked, "".join(lapht.energies()["m"]["warnings"])):
        assert "f4 holds the same field as f1" in said
        assert "the plaquette of f5 is far from the ensemble's" in said
