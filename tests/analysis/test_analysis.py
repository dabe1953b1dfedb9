import re

import numpy as np
import pytest
from scipy.optimize import curve_fit

from lapht.analysis.correlators import Correlators
from lapht.analysis.effective import effective_energy
from lapht.analysis.fitting import FitMethod, fit_window
from lapht.analysis.models import MODELS
from lapht.analysis.resampling import Resampling
from lapht.measure import hardware
from lapht.text import with_error

from synthetic import TIMES, fitted, noisy


def test_effective_energies():
    np.testing.assert_allclose(effective_energy(3 * np.exp(-0.4 * TIMES), 3), np.full(29, 0.4))
    assert np.isnan(effective_energy(np.array([[1.0, -1.0, 0.0]]), 1)).all()


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [
        (0.16381, 0.00203, "0.1638(20)"),
        (1.23456, 0.0996, "1.23(10)"),
        (12.34, 1.26, "12.3(1.3)"),
        (938.3, 21.0, "938(21)"),
        (3.21e-12, 4.5e-14, "3.210(45)e-12"),
    ],
)
def test_error_notation(value, spread, text):
    assert with_error(value, spread) == text


@pytest.mark.parametrize("scale", [1e-150, -1.0, 1e150])
@pytest.mark.parametrize(
    ("fit", "curve"),
    [
        ({"model": "exp"}, np.exp(-0.3 * TIMES)),
        ({"model": "exp", "correlated": False}, np.exp(-0.3 * TIMES)),
        ({"model": "exp", "periodic": True}, np.cosh(0.3 * (TIMES - 16))),
        ({"model": "two_exp"}, np.exp(-0.3 * TIMES) + 2 * np.exp(-0.9 * TIMES)),
        ({"model": "exp_const", "periodic": True}, np.cosh(0.3 * (TIMES - 16)) + 4),
        ({"model": "two_exp_const"}, np.exp(-0.3 * TIMES) + 5 * np.exp(-1.2 * TIMES) + 0.01),
        ({"model": "exp", "svd_cut": 0.05}, np.exp(-0.3 * TIMES)),
    ],
)
def test_each_model_finds_the_energy_without_a_device(lapht, monkeypatch, fit, curve, scale):
    monkeypatch.setattr(hardware, "open_device", None)
    fitted(lapht, scale * noisy(curve, np.random.default_rng(1), 80), [fit | {"range": [1, 16]}], time_extent=32)
    found = lapht.energies()["f0"]
    assert abs(found["energy"] - 0.3) < 3 * found["error"] < 0.01
    assert found["dof"] == 16 - MODELS[fit["model"]].parameters
    assert found["chi2"] < 3 * found["dof"]


def test_errors_cover_the_truth_and_chi2_is_the_correlated_one():
    rng, window = np.random.default_rng(2), range(3, 7)
    ensembles = [noisy(np.exp(-0.3 * TIMES), rng, 40) for _ in range(60)]
    jackknife = Resampling(40)
    fits = [fit_window(jackknife.samples(values), window, FitMethod(MODELS["exp"], jackknife)) for values in ensembles]
    pulls = [(fit.energies[0] - 0.3) / fit.error for fit in fits]
    assert abs(np.mean(pulls)) < 0.4
    assert 0.75 < np.std(pulls) < 1.3
    assert 0.38 < np.mean([fit.p_value for fit in fits]) < 0.62
    data = ensembles[0][:, window]
    residual = data.mean(0) - fits[0].curve(32)[window]
    assert fits[0].chi2 == pytest.approx(residual @ np.linalg.solve(np.cov(data.T) / 40, residual))


def test_vacuum_terms_are_subtracted_on_every_sample():
    field = 100 + np.random.default_rng(4).normal(size=(30, 4, 1))
    correlators = Correlators(field[..., None] * field[:, :1, None], 4, np.ones(1), (field, field[:, 0]))
    samples = correlators.matrix(fold=False).diagonal(np.ones((1, 1)), Resampling(30))[..., 0]
    for sample, kept in [(0, field), (6, np.delete(field, 5, 0))]:
        np.testing.assert_allclose(samples[sample], np.cov(kept[..., 0].T, bias=True)[0], atol=1e-10)
    np.testing.assert_allclose(correlators.matrix(fold=False).mean[:, 0, 0], samples[0], atol=1e-10)
    np.testing.assert_allclose(correlators.per_configuration().mean(0)[:, 0, 0], samples[0], atol=1e-10)


def test_folding_follows_the_operators_time_reversal():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    forward, signs = np.exp(-0.3 * TIMES)[:, None, None], np.array([1, -1])
    values = forward * matrix + np.roll(forward[::-1], 1, 0) * matrix * np.outer(signs, signs)
    correlators = Correlators(values[None], 32, signs)
    np.testing.assert_allclose(correlators.matrix(fold=True).mean, values, atol=1e-15)
    folded = correlators.matrix(fold=True).diagonal(np.ones((2, 1)), Resampling(1))
    np.testing.assert_allclose(folded[0, :, 0], values.sum((1, 2)))


RNG = np.random.default_rng(5)


@pytest.mark.parametrize(
    ("values", "fit", "message"),
    [
        (RNG.normal(size=(40, 32)) * 0.1 * (-1) ** np.arange(40)[:, None], {}, "no signal|do not determine|converge"),
        (noisy(np.exp(0.2 * TIMES), RNG, 40), {}, "do not determine|no signal|converge"),
        (np.tile(np.exp(-0.3 * TIMES), (40, 1)), {}, "same on all configurations"),
        (np.outer(1 + 0.1 * RNG.normal(size=40), np.exp(-0.3 * TIMES)), {}, "singular"),
        (
            noisy(np.exp(-0.3 * TIMES), RNG, 40)[..., None, None] * np.ones((2, 2)),
            {"gevp": {"t0": 1, "td": 2}, "level": 1},
            "no level 1: only 1 of the 2",
        ),
        (noisy(np.exp(-0.3 * TIMES), RNG, 40), {"periodic": True}, "cannot be folded"),
        (noisy(np.exp(0.2 * TIMES), RNG, 40), {"akaike": True}, "do not determine|no signal|converge"),
    ],
)
def test_a_failed_fit_is_never_a_result(lapht, values, fit, message):
    outcome = fitted(lapht, values, [fit | {"range": [2, 8]}], status=1, time_extent=32)
    assert re.search(message, outcome.err)
    assert "no result" in outcome.out
    assert "f0 failed" in lapht("status", lapht.output).out
    lapht("export", lapht.output, "energies", "--to", "e.json", status=2)


def test_a_wrong_model_is_marked(lapht):
    values = noisy(np.exp(-0.3 * TIMES) + 2 * np.exp(-0.9 * TIMES), np.random.default_rng(6), 50)
    assert "poor fit" in fitted(lapht, values, [{"range": [0, 10]}]).out


def test_every_sample_is_fitted_as_scipy_would():
    values, jackknife = noisy(np.exp(-0.3 * TIMES) + np.exp(-0.8 * TIMES), np.random.default_rng(7), 60), Resampling(60)
    fit = fit_window(jackknife.samples(values), range(1, 12), FitMethod(MODELS["two_exp"], jackknife))
    data = values[:, 1:12]

    def energy(mean):
        def model(t, low, high, first, second):
            return first * np.exp(-low * t) + second * np.exp(-high * t)

        return curve_fit(model, TIMES[1:12], mean, (0.3, 0.8, 1, 1), np.cov(data.T) / 60, xtol=1e-13, ftol=1e-13)[0][0]

    whole = energy(data.mean(0))
    assert fit.energies[0] == pytest.approx(whole, abs=1e-4 * fit.error)
    shift = energy(np.delete(data, 8, 0).mean(0)) - whole
    assert (fit.energies[9] - whole) / fit.inflation == pytest.approx(shift, abs=1e-4 * fit.error)


def test_too_few_samples_are_refused_or_openly_regularised(lapht):
    values, fit = noisy(np.exp(-0.3 * TIMES), np.random.default_rng(8), 10), {"range": [1, 16]}
    assert "needs more than 16 configurations" in fitted(lapht, values, [fit], status=2).err
    outcome = fitted(lapht, values, [fit | {"svd_cut": 0.1}])
    found = lapht.energies()["f0"]
    assert found["raised_modes"] >= 7
    assert f"raised {found['raised_modes']} eigenvalues" in outcome.err
    assert "svd cut 0.1" in outcome.out
    assert abs(found["energy"] - 0.3) < 4 * found["error"]


def test_the_scan_and_the_akaike_average(lapht):
    values = noisy(np.exp(-0.3 * TIMES) + np.exp(-1.0 * TIMES), np.random.default_rng(9), 100)
    singles = [{"range": [start, 18]} for start in range(3, 13)]
    fitted(lapht, values, [*singles, {"range": [3, 18], "scan": [3, 12], "akaike": True}])
    *singles, average = lapht.energies().values()
    energies, errors, chi2 = (np.array([own[key] for own in singles]) for key in ("energy", "error", "chi2"))
    # The criterion is χ² plus twice the parameters plus twice the points cut.
    weights = np.exp(-(chi2 + 2 * 2 + 2 * np.arange(10)) / 2)
    weights /= weights.sum()
    np.testing.assert_allclose([own["weight"] for own in average["windows"]], weights, atol=1e-9)
    assert average["energy"] == pytest.approx(weights @ energies)
    assert average["error"] ** 2 == pytest.approx(weights @ (errors**2 + energies**2) - (weights @ energies) ** 2)
    assert abs(average["energy"] - 0.3) < 3 * average["error"] < abs(energies[0] - 0.3)
    scanned = {own["window"][0]: own for own in singles[4]["windows"]}
    assert list(scanned) == list(range(1, 14))
    np.testing.assert_allclose([scanned[t]["energy"] for t in range(3, 13)], energies, rtol=1e-7)
    # A scan's errors are linearised, which holds where the model does.
    np.testing.assert_allclose([scanned[t]["error"] for t in range(9, 13)], errors[6:], rtol=1e-3)


@pytest.mark.parametrize(
    ("fit", "analysis", "message"),
    [
        ({"range": [2, 40]}, {}, "must end by t = 31"),
        ({"scan": [1, 9]}, {}, "at most 6"),
        ({"ratio": ["pion"]}, {}, "no fit 'pion'"),
        ({"ratio": ["f0"]}, {}, "not a ratio itself"),
        ({"gevp": {"t0": 2, "td": 3, "method": "principal"}}, {}, "after t0 = 2"),
        ({"akaike": True, "correlated": False}, {}, "svd_cut"),
        ({}, {"bin_size": 4}, "more than 7 bins, and there are 5"),
        ({}, {"bin_size": 15}, "make one bin"),
        ({}, {"samples": 100}, "goes with"),
        ({}, {"scale": {"fit": "omega"}}, "no fit 'omega'"),
        ({}, {"hadrons": {"pion": "f0"}}, "side of the box"),
        ({}, {"hadrons": {"pion": "f0"}, "extent": 16}, "anisotropy"),
        ({}, {"hadrons": {"poin": "f0"}, "extent": 16, "xi": 1.0}, "did you mean 'pion'"),
    ],
)
def test_mistakes_in_the_analysis_are_named(lapht, fit, analysis, message):
    values = noisy(np.exp(-0.3 * TIMES), RNG, 20)
    assert message in fitted(lapht, values, [{"range": [2, 8]} | fit], status=2, analysis=analysis).err
    assert not lapht.output.exists()
