import json
import tomllib

import numpy as np
import pytest
from scipy.linalg import eigh

from lapht.analysis.correlators import Correlators, hermitian
from lapht.analysis.pivot import single_pivot
from lapht.analysis.principal import principal_correlators
from lapht.analysis.resampling import Resampling

from support import card
from synthetic import TIMES, fitted, matrix, noisy

ENERGIES = [0.2, 0.45, 0.7]
OVERLAPS = np.array([[1, 0.6, 0.3], [0.5j, -1, 0.4], [0.3, 0.5, -1j]]) * [[1e-4], [1], [1e4]]


def level_fits(count, **gevp):
    return [{"gevp": {"t0": 2, "td": 5} | gevp, "level": n, "range": [3, 10]} for n in range(count)]


@pytest.mark.parametrize("method", ["pivot", "principal"])
def test_levels_and_overlaps_are_found(lapht, method):
    outcome = fitted(lapht, matrix(np.random.default_rng(0), ENERGIES, OVERLAPS, 60), level_fits(3, method=method))
    assert "warning:" not in outcome.err
    for n, found in enumerate(lapht.energies().values()):
        assert abs(found["energy"] - ENERGIES[n]) < 3 * found["error"] < 0.01
        values, errors = np.transpose(found["overlaps"])
        assert (abs(values - abs(OVERLAPS[:, n]) ** 2) < 3.5 * errors).all()
        assert (errors < 0.1 * values).all()


def rotated(values, t0, td):
    own, jackknife = Correlators(values, None, np.ones(values.shape[-1])).matrix(False), Resampling(len(values))
    return principal_correlators(own, single_pivot(own, t0, td, jackknife, 1e-8, 2), jackknife)


def test_principal_correlators_are_scipys_eigenvalues():
    values = matrix(np.random.default_rng(1), ENERGIES, OVERLAPS, 20)
    found, sample = rotated(values, 2, 5), hermitian(np.delete(values, 6, 0).mean(0))
    for t in (0, 4, 9):
        expected = eigh(sample[t], sample[2], eigvals_only=True)
        np.testing.assert_allclose(found[7, t], expected if t < 2 else expected[::-1], rtol=1e-9)


def test_principal_correlators_keep_their_levels_through_a_crossing():
    curves = np.transpose([np.exp(-0.3 * TIMES), np.exp(-0.6 * TIMES) + 0.03])
    levels = np.stack([noisy(curve, np.random.default_rng(n), 30, 1e-3) for n, curve in enumerate(curves.T)], -1)
    found = rotated(np.einsum("in,ctn,jn->ctij", OVERLAPS[:2, :2], levels, OVERLAPS[:2, :2].conj()), 1, 3)
    assert found[0, 20, 0] < found[0, 20, 1]
    np.testing.assert_allclose(found[0], curves / curves[1], rtol=0.01)


@pytest.mark.parametrize("method", ["pivot", "principal"])
@pytest.mark.parametrize("fault", ["repeated", "negative"])
def test_bad_directions_are_dropped_and_named(lapht, fault, method):
    rng = np.random.default_rng(2)
    values = matrix(rng, ENERGIES, OVERLAPS, 50)[:, :, [0, 1, 2, 1]][..., [0, 1, 2, 1]]
    if fault == "negative":
        values[..., [1, 3], [3, 1]] *= 1.001
    outcome = fitted(lapht, values, level_fits(3, method=method))
    assert "1 of 4 directions" in outcome.err
    for energy, found in zip(ENERGIES, lapht.energies().values(), strict=True):
        assert abs(found["energy"] - energy) < 3 * found["error"] < 0.01
        (dropped,) = found["rotation"]["dropped"]
        np.testing.assert_allclose(dropped["weights"], [0, 0.5, 0, 0.5], atol=1e-6)
        assert dropped["eigenvalue"] < 1e-12


def test_a_matrix_that_does_not_stay_diagonal_gets_a_warning(lapht):
    values = matrix(np.random.default_rng(3), ENERGIES, OVERLAPS, 60, size=0.002)
    assert "does not stay diagonal" in fitted(lapht, values, level_fits(2, t0=0, td=1), select=[0, 1]).err


def test_a_matrix_that_is_not_hermitian_gets_a_warning(lapht):
    values = matrix(np.random.default_rng(4), ENERGIES, OVERLAPS, 60)
    values[..., 0, 1] *= 1.3
    assert "entry (0, 1)" in fitted(lapht, values, level_fits(1)).err


def test_the_rescaled_matrix_and_its_condition_numbers(lapht):
    values = matrix(np.random.default_rng(5), ENERGIES, OVERLAPS, 30)
    fitted(lapht, values, level_fits(1), analysis={"rescale_time": 2})

    def rescaled(own):
        mean = hermitian(own.mean(0))
        return mean / np.sqrt(np.outer(mean[2].diagonal(), mean[2].diagonal()))

    found, expected = lapht.json("rescaled"), rescaled(values)
    np.testing.assert_allclose(np.array(found["real"]) + 1j * np.array(found["imaginary"]), expected, atol=1e-12)
    np.testing.assert_allclose(found["condition_numbers"][:6], np.linalg.cond(expected[:6]))
    errors = np.sqrt(29) * np.std([rescaled(np.delete(values, i, 0)).real for i in range(30)], 0)
    np.testing.assert_allclose(found["real_error"], errors, atol=1e-12)


def test_prune_drops_the_noisy_and_the_dependent_and_its_lines_run(lapht):
    rng = np.random.default_rng(6)
    overlaps = np.array([[1, 0.2, 0.1, 0], [0.2, 1, 0.3, 0], [1, 0.21, 0.1, 0], [0.1, 0.3, 1, 0], [0, 0, 0, 1]])
    values = matrix(rng, [*ENERGIES, 0.9], overlaps, 50)
    values[..., 2, 2] *= 1 + 0.05 * (-1) ** np.arange(50)[:, None]
    values[..., 4, 4] *= 1 + 3 * (-1) ** np.arange(50)[:, None]
    fitted(lapht, values, level_fits(1), select=[4, 3, 2, 1, 0])
    text = lapht("prune", lapht.output).out
    assert tomllib.loads(text) == {"select": [3, 1, 0]}
    assert "'operator 4': noisy" in text
    assert "'operator 2': nearly dependent, most like 'operator 0'" in text
    assert len(json.loads(lapht("prune", lapht.output, "--keep", 2, "--json").out)["operators"]) == 2
    assert "Raise --noise" in lapht("prune", lapht.output, "--noise", 1e-9, status=1).err
    assert "at most 15" in lapht("prune", lapht.output, "--time", 16, status=2).err
    assert "warning:" not in fitted(lapht, values, level_fits(3), **tomllib.loads(text)).err


def test_prune_writes_the_labels_of_a_measured_channel(lapht):
    generate = {"lattice": [4, 4, 4, 4], "beta": 6.0, "thermalize": 5, "separation": 1, "configurations": 12}
    labels = [f"glueball P=(0,0,0) A1gp_1 {kind}" for kind in ("TrEig", "TrWEig W0.001")]
    lapht.run(card({"g": labels}, ensemble={"files": None, "generate": generate}))
    kept = tomllib.loads(lapht("prune", lapht.output, "--time", 1, "--noise", 1000).out)["operators"]
    assert kept in ([labels[0]], [labels[1]])
