"""Late starts, undefined times, a sinh and other signs, from the file to the fits, the report and the exports."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from pyerrors.input.json import load_json
from scipy.optimize import curve_fit

import lapht as package
from lapht.analysis.correlators import Correlators
from lapht.analysis.effective import cosh_energy

from correlator_files import read
from synthetic import TIMES, file_card, fitted, matrix, noisy

MATRIX = matrix(np.random.default_rng(0), [0.2, 0.5], np.array([[1, 0.5], [0.3, -1]]), 40, 0.01)
LEVELS = [{"gevp": {"t0": 3, "td": 6}, "level": n, "range": [4, 9], "scan": [4, 5]} for n in range(2)]
SINH = noisy(np.exp(-0.2 * TIMES), np.random.default_rng(1), 40) - noisy(
    np.exp(-0.2 * TIMES), np.random.default_rng(2), 40
)[:, -TIMES] * (TIMES > 0)


def energies(lapht):
    return [own["energy"] for own in lapht.energies().values()]


def test_a_late_start_changes_no_number_and_reaches_every_output(lapht):
    fits = [*LEVELS, LEVELS[1] | {"gevp": {"t0": 3, "td": 6, "method": "principal"}}]
    fitted(lapht, MATRIX, fits)
    expected = lapht.energies()
    late = MATRIX[:, 3:].copy()
    late[:, 11] = np.nan
    fitted(
        lapht,
        late,
        [*fits, {"gevp": "auto", "range": "auto"}],
        first_time=3,
        command="run",
        analysis={"rescale_time": 1},
    )
    found = lapht.energies()
    for name, own in expected.items():
        assert (found[name]["energy"], found[name]["error"]) == pytest.approx((own["energy"], own["error"]), rel=1e-7)
        np.testing.assert_allclose(found[name]["overlaps"], own["overlaps"], rtol=1e-5)
        assert found[name]["effective_energy"]["value"][:3] == [None] * 3
        assert found[name]["effective_energy"]["value"][3:11] == pytest.approx(own["effective_energy"]["value"][3:11])
    assert abs(found["f3"]["energy"] - 0.2) < 3 * found["f3"]["error"]
    undefined = [0, 1, 2, 14]
    for target in ("c.npy", "c.csv", "c.json.gz", "c.h5"):
        lapht("export", lapht.output, "correlators", "--to", target)
        if target != "c.csv":
            again = read(target)
            assert again.record.undefined == undefined
            np.testing.assert_allclose(again.values[:, 5], (MATRIX[:, 5] + MATRIX[:, 5].swapaxes(1, 2)) / 2)
    assert {int(row["t"]) for row in csv.DictReader(Path("c.csv").read_text().splitlines())} == set(range(16)) - set(
        undefined
    )
    results = package.open(lapht.output)
    for corr in (load_json("c.json.gz", verbose=False), results.to_pyerrors(), results.to_pyerrors(imaginary=True)):
        assert [t for t in range(16) if corr.content[t] is None] == undefined
    assert results.to_gvar()[5, 0, 0].mean == pytest.approx(MATRIX[:, 5, 0, 0].mean())
    lapht("export", lapht.output, "rescaled", "--to", "r.json")
    assert json.loads(Path("r.json").read_text())["time"] == 3
    assert "2 of 2 kept" in lapht("prune", lapht.output, "--time", 4).out
    assert "no data at t = 2" in lapht("prune", lapht.output, "--time", 2, status=2).err


def test_only_what_touches_an_undefined_time_is_refused(lapht):
    for fit, message in [({"range": [2, 9]}, "leave out t = 2"), ({"gevp": {"t0": 1, "td": 6}}, "cannot be 1")]:
        assert message in fitted(lapht, MATRIX[:, 3:], [LEVELS[0] | fit], status=2, first_time=3).err
    single = MATRIX[:, :, 0, 0]
    fits = [{"name": "a", "channel": "a", "range": [5, 9]}, {"channel": "b", "range": [4, 9], "ratio": ["a"]}]
    card = file_card({"a": {"values": single[:, 5:], "first_time": 5}, "b": single}, fits)
    assert "ratio: the range must leave out t = 4" in lapht.run(card, "fit", status=2).err


def test_folding_in_true_times(lapht):
    cosh = noisy(np.cosh(0.12 * (16 - TIMES)), np.random.default_rng(3), 40)
    fit = [{"periodic": True, "range": [3, 10], "scan": [3, 4]}]
    folded = np.where(TIMES > 3, (cosh + cosh[:, -TIMES]) / 2, cosh)  # t = 3 has no image
    fitted(lapht, folded[:, :17], fit, time_extent=32)
    expected = energies(lapht)
    assert "warning" not in fitted(lapht, cosh[:, 3:29], fit, time_extent=32, first_time=3).err
    assert energies(lapht) == pytest.approx(expected, rel=1e-8)
    assert "`first_time`" in fitted(lapht, cosh[:, 3:17], fit, time_extent=32).err


def test_a_sinh_against_scipy(lapht):
    half, times = (SINH - SINH[:, -TIMES])[:, :17] / 2, np.arange(4, 16)
    data = half[:, times]
    theirs = curve_fit(lambda t, e, a: a * np.sinh(e * (16 - t)), times, data.mean(0), (0.2, 0.1), np.cov(data.T))[0]
    fit = [{"periodic": True, "range": [4, 16], "scan": [4, 5]}]
    for values in (SINH, half):
        assert "ends at t = 15" in fitted(lapht, values, fit, time_extent=32, image_sign=-1).err
        assert energies(lapht) == pytest.approx(theirs[:1], rel=1e-6)
    assert lapht.energies()["f0"]["cosh_energy"]["value"][8] == pytest.approx(0.2, abs=0.02)
    fitted(lapht, half, [{"periodic": True, "range": "auto"}], time_extent=32, image_sign=-1, command="run")
    assert energies(lapht) == pytest.approx([0.2], abs=0.005)


def test_the_wrong_image_is_named(lapht):
    fit, half = [{"periodic": True, "range": [4, 9], "scan": [4, 4]}], (SINH - SINH[:, -TIMES])[:, :17] / 2
    assert "set `image_sign = -1`" in fitted(lapht, SINH, fit, status=1, time_extent=32).err
    printed = fitted(lapht, half, fit, time_extent=32, time_reversal=[-1]).err
    assert "look like a sinh" in printed
    assert "`time_reversal` does nothing" in printed
    cosh = noisy(np.cosh(0.2 * (16 - TIMES[:17])), np.random.default_rng(4), 40)
    assert "set `image_sign = 1`" in fitted(lapht, cosh, fit, status=1, time_extent=32, image_sign=-1).err
    assert "warning" not in fitted(lapht, cosh, fit, time_extent=32).err


def test_the_sinh_energy_and_the_folded_vacuum_term():
    found = cosh_energy(np.sinh(0.3 * (10 - np.arange(20))), 2, 20, -1)
    np.testing.assert_allclose(np.delete(found, [8, 9, 10]), 0.3)
    assert np.isnan(found[8:11]).all()
    rng = np.random.default_rng(5)
    values, vevs = rng.normal(size=(9, 8, 2, 2)), (rng.normal(size=(9, 8, 2)), rng.normal(size=(9, 2)))
    correlators = Correlators(values, 8, np.array([1, -1]), vevs, image_sign=-1)
    plain = correlators.matrix(False).mean
    np.testing.assert_allclose(correlators.matrix(True).mean[1:4], (plain[1:4] + [[-1, 1], [1, -1]] * plain[:4:-1]) / 2)


@pytest.mark.parametrize(
    ("sinks", "sources", "key"), [(1, -1, "-1"), (1, [1, -1], "[1, -1]"), ([1j, 1], 1, '["i", 1]'), (1, -1j, '"-i"')]
)
def test_phases_are_found_and_change_no_level(lapht, sinks, sources, key):
    fitted(lapht, MATRIX, LEVELS)
    expected, values = energies(lapht), np.reshape(sinks, (-1, 1)) * MATRIX * np.array(sources)
    assert f"read with `phase = {key}`" in fitted(lapht, values, LEVELS).err
    assert energies(lapht) == pytest.approx(expected, rel=1e-7)
    np.testing.assert_array_equal(lapht.raw("c"), values)
    assert "`phase" not in fitted(lapht, values, LEVELS, phase=json.loads(key)).err
    assert energies(lapht) == pytest.approx(expected, rel=1e-7)


def test_phases_follow_a_selection_and_are_not_guessed_where_they_cannot_be(lapht):
    fits = [{"name": "f", "channel": "d", "range": [4, 9], "scan": [4, 4]}]
    card = file_card({"c": MATRIX * [1, 1j], "d": {"channel": "c", "select": [1]}}, fits)
    lapht.run(card, "fit")
    np.testing.assert_allclose(lapht.array("correlators", "--channel", "d").ravel(), MATRIX[..., 1, 1].ravel())
    flipped = MATRIX * [1, -1]
    assert "before it was made Hermitian" in fitted(lapht, flipped + flipped.swapaxes(2, 3), LEVELS, status=1).err
    assert "is negative" in fitted(lapht, -MATRIX, LEVELS, status=1, phase=1).err
    fitted(lapht, -MATRIX[:, :, 0, 0], [{"range": "auto", "model": "two_exp"}])
    assert energies(lapht) == pytest.approx([0.2], abs=0.01)


def test_numbers_in_names_pair_exclude_and_weigh(lapht):
    values, numbers = noisy(np.exp(-0.3 * TIMES[:12]), np.random.default_rng(6), 20), np.arange(900, 1100, 10)
    weights = 1 + 0.1 * np.cos(numbers)
    for number, own in zip(numbers[1:], values[1:], strict=True):
        np.save(f"c.{number}.npy", own[2:])
    np.savetxt("table.txt", np.c_[numbers, values][::-1])
    np.savetxt("weights.txt", np.c_[numbers, weights], fmt=["%d", "%.17g"])
    channels = {"files": {"file": "c.*.npy", "first_time": 2}, "table": {"file": "table.txt"}}
    fits = [{"channel": list(channels), "range": [3, 7], "scan": [3, 3]}]
    analysis = {"exclude": [1040], "weights": "weights.txt"}
    lapht.run({"channels": channels, "fits": fits, "analysis": analysis}, "fit")
    samples, kept = lapht.array("samples"), ~np.isin(numbers, [900, 1040])
    assert len(samples) == 19
    np.testing.assert_allclose(samples[:, 0], samples[:, 1], rtol=1e-8)
    mean = lapht.array("correlators", "--channel", "files")[:, 5, 0, 0].mean()
    assert mean == pytest.approx(np.average(values[kept, 5], weights=weights[kept]))
