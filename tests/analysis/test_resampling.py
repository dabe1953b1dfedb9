import numpy as np
import pyerrors
import pytest

from lapht.analysis.autocorrelation import autocorrelation
from lapht.analysis.resampling import Resampling

from synthetic import TIMES, chain, file_card, fitted, noisy


def test_the_jackknife_error_of_a_mean_is_the_standard_error():
    values, jackknife = np.random.default_rng(0).normal(size=(17, 3)), Resampling(17)
    np.testing.assert_allclose(jackknife.samples(values)[4], np.delete(values, 3, 0).mean(0))
    np.testing.assert_allclose(jackknife.error(jackknife.samples(values)), values.std(0, ddof=1) / np.sqrt(17))


@pytest.mark.parametrize(("bootstrap", "tolerance"), [(0, 1e-12), (4000, 0.04)])
def test_bins_give_the_standard_error_of_their_means(bootstrap, tolerance):
    values, resampling = chain(np.random.default_rng(1), (60,), 0.8), Resampling(60, 5, bootstrap)
    expected = values.reshape(12, 5).mean(1).std(ddof=1) / np.sqrt(12)
    assert resampling.error(resampling.samples(values)) == pytest.approx(expected, rel=tolerance)


def test_configurations_left_over_from_binning_are_not_lost():
    samples = Resampling(11, 3).samples(np.eye(11))
    np.testing.assert_allclose(samples[0], 1 / 11)
    np.testing.assert_allclose(samples[1:].mean(0), 1 / 11)
    assert (samples[1:].std(0) > 0.05).all()


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_the_autocorrelation_time_is_the_known_one_and_pyerrors(memory):
    series = chain(np.random.default_rng(2), (100000,), memory)
    found, theirs = autocorrelation(series), pyerrors.Obs([series], ["e"])
    theirs.gamma_method()
    assert abs(found.tau - (1 + memory) / (2 - 2 * memory)) < 3 * found.error < 0.3 * found.tau
    assert found.tau == pytest.approx(theirs.e_tauint["e"], rel=0.01)
    assert found.significant == (memory > 0)


def test_short_bins_get_a_warning_whose_advice_holds(lapht):
    values, fits = noisy(np.exp(-0.3 * TIMES), np.random.default_rng(3), 1500, memory=0.7), [{"range": [2, 6]}]
    warning = fitted(lapht, values, fits, analysis={"bin_size": 3}).err
    short = lapht.energies()["f0"]
    assert abs(short["autocorrelation"]["tau"] - 1.7 / 0.6) < 3 * short["autocorrelation"]["error"]
    advised = int(warning.split("`bin_size = ")[1].split("`")[0])
    assert "warning:" not in fitted(lapht, values, fits, analysis={"bin_size": advised}).err
    assert lapht.energies()["f0"]["error"] > 1.2 * short["error"]
    assert "warning:" not in fitted(lapht, np.random.default_rng(4).permutation(values)[:300], fits).err


@pytest.mark.parametrize("analysis", [{"bin_size": 2}, {"resampling": "bootstrap", "samples": 50}])
def test_channels_share_their_samples(lapht, analysis):
    values = noisy(np.exp(-0.3 * TIMES), np.random.default_rng(5), 50)
    fits = [{"name": name, "channel": name, "range": [2, 8]} for name in "ab"]
    derived = [{"name": "gap", "difference": ["b", "a"]}, {"name": "ratio", "ratio": ["b", "a"]}]
    lapht.run(
        file_card({"a": values, "b": values * np.exp(-0.1 * TIMES)}, fits, derived=derived, analysis=analysis), "fit"
    )
    found, own = lapht.json("spectrum")["derived"], lapht.energies()["a"]
    assert found["gap"]["value"] == pytest.approx(0.1)
    assert found["gap"]["error"] < 1e-3 * own["error"]
    assert found["ratio"]["error"] == pytest.approx(0.1 * own["error"] / own["energy"] ** 2, rel=0.01)
