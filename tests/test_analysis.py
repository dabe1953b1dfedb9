import re

import numpy as np
import pytest

from lapht.analysis.correlators import Correlators
from lapht.analysis.effective import effective_energy
from lapht.analysis.fitting import fit_energy
from lapht.analysis.jackknife import error, resample
from lapht.analysis.models import MODELS
from lapht.pipeline import study
from lapht.report.table import with_error

TIMES = np.arange(32)


def noisy(curve, rng, count=200, size=0.02):
    """[configuration, t], with neighbouring times correlated."""
    white = rng.normal(size=(count, len(curve) + 2))
    return curve * (1 + size * (white[:, 2:] + white[:, 1:-1] + 0.3 * white[:, :-2]))


def fitted(lapht, values, fits, status=0, **channel):
    np.save("c.npy", values)
    fits = [{"name": f"f{i}", "channel": "c"} | fit for i, fit in enumerate(fits)]
    return lapht.run({"channels": {"c": {"file": "c.npy"} | channel}, "fits": fits}, "fit", status=status)


def test_the_jackknife_error_of_a_mean_is_the_standard_error():
    values = np.random.default_rng(0).normal(size=(17, 3))
    np.testing.assert_allclose(resample(values)[4], np.delete(values, 3, 0).mean(0))
    np.testing.assert_allclose(error(resample(values)), values.std(0, ddof=1) / np.sqrt(17))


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
    ],
)
def test_each_model_finds_the_energy_without_a_device(lapht, monkeypatch, fit, curve, scale):
    monkeypatch.setattr(study, "Device", None)
    fitted(lapht, scale * noisy(curve, np.random.default_rng(1), 80), [fit | {"range": [1, 16]}], time_extent=32)
    found = lapht.energies()["f0"]
    assert abs(found["energy"] - 0.3) < 3 * found["error"] < 0.01
    assert found["dof"] == 16 - MODELS[fit["model"]].parameters
    assert found["chi2"] < 3 * found["dof"]


def test_errors_cover_the_truth_and_chi2_is_the_correlated_one():
    rng, window = np.random.default_rng(2), range(3, 7)
    ensembles = [noisy(np.exp(-0.3 * TIMES), rng, 40) for _ in range(60)]
    fits = [fit_energy(resample(values), MODELS["exp"], window, None, True) for values in ensembles]
    pulls = [(fit.energies[0] - 0.3) / error(fit.energies) for fit in fits]
    assert abs(np.mean(pulls)) < 0.4
    assert 0.75 < np.std(pulls) < 1.3
    assert 0.38 < np.mean([fit.p_value for fit in fits]) < 0.62
    data = ensembles[0][:, window]
    residual = data.mean(0) - fits[0].curve[window]
    assert fits[0].chi2 == pytest.approx(residual @ np.linalg.solve(np.cov(data.T) / 40, residual))


def test_the_single_pivot_separates_levels(lapht):
    rng, energies = np.random.default_rng(3), [0.2, 0.45, 0.7]
    overlaps = (rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))) * [[1e-4], [1], [1e4]]
    levels = np.stack([noisy(np.exp(-energy * TIMES), rng, 60) for energy in energies], -1)
    values = np.einsum("in,ctn,jn->ctij", overlaps, levels, overlaps.conj())
    fitted(lapht, values, [{"gevp": {"t0": 2, "td": 5}, "level": n, "range": [3, 10]} for n in range(3)])
    for energy, found in zip(energies, lapht.energies().values(), strict=True):
        assert abs(found["energy"] - energy) < 3 * found["error"] < 0.005


def test_vacuum_terms_are_subtracted_on_every_sample():
    field = 100 + np.random.default_rng(4).normal(size=(30, 4, 1))
    correlators = Correlators(field[..., None] * field[:, :1, None], 4, np.ones(1), (field, field[:, 0]))
    samples = correlators.diagonal(np.ones((1, 1)), fold=False)[..., 0]
    for sample, kept in [(0, field), (6, np.delete(field, 5, 0))]:
        np.testing.assert_allclose(samples[sample], np.cov(kept[..., 0].T, bias=True)[0], atol=1e-10)
    np.testing.assert_allclose(correlators.mean(fold=False)[:, 0, 0], samples[0], atol=1e-10)
    np.testing.assert_allclose(correlators.per_configuration().mean(0)[:, 0, 0], samples[0], atol=1e-10)


def test_folding_follows_the_operators_time_reversal():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    forward, signs = np.exp(-0.3 * TIMES)[:, None, None], np.array([1, -1])
    values = forward * matrix + np.roll(forward[::-1], 1, 0) * matrix * np.outer(signs, signs)
    correlators = Correlators(values[None], 32, signs)
    np.testing.assert_allclose(correlators.mean(fold=True), values, atol=1e-15)
    np.testing.assert_allclose(correlators.diagonal(np.ones((2, 1)), fold=True)[0, :, 0], values.sum((1, 2)))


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
            {"gevp": {"t0": 1, "td": 2}},
            "definite",
        ),
    ],
)
def test_a_failed_fit_is_never_a_result(lapht, values, fit, message):
    outcome = fitted(lapht, values, [fit | {"range": [2, 8]}], status=1)
    assert re.search(message, outcome.err)
    assert "no result" in outcome.out
    assert "f0 failed" in lapht("status", lapht.output).out
    lapht("export", lapht.output, "energies", "--to", "e.json", status=2)


def test_a_wrong_model_is_marked(lapht):
    values = noisy(np.exp(-0.3 * TIMES) + 2 * np.exp(-0.9 * TIMES), np.random.default_rng(6), 50)
    assert "poor fit" in fitted(lapht, values, [{"range": [0, 10]}]).out


@pytest.mark.parametrize(("values", "message"), [(np.ones((5, 8, 2, 3)), "shape"), (np.full((5, 8), np.nan), "NaN")])
def test_bad_correlator_files(lapht, values, message):
    assert message in fitted(lapht, values, [{"range": [1, 3]}], status=2).err
