"""Numbers, replicas, gaps and reweighting, against pyerrors and against sums written out."""

import shutil
from pathlib import Path

import numpy as np
import pyerrors
import pytest

import lapht as api
from lapht.analysis.autocorrelation import autocorrelation
from lapht.analysis.members import Member
from lapht.analysis.resampling import Resampling

from support import DATA
from synthetic import TIMES, chain, file_card, fitted, gaussian_field, noisy

FIT = {"range": [3, 10]}
TWO = [FIT | {"name": name, "channel": name} for name in "ab"]
GAP = [{"name": "gap", "difference": ["b", "a"]}]


def decay(count=60, seed=0, energy=0.3):
    return noisy(np.exp(-energy * TIMES[:16]), np.random.default_rng(seed), count)


def save_corr(name, values, ensemble, numbers):
    corr = pyerrors.Corr([pyerrors.Obs([own], [ensemble], idl=[numbers]) for own in values.T])
    pyerrors.input.json.dump_to_json(corr, name)
    return {"file": f"{name}.json.gz"}


def loaded(name):
    return pyerrors.input.json.load_json(name, verbose=False)


def error_of(observable, window=0):
    observable.gamma_method(S=window)
    return observable.dvalue


def test_files_that_lack_different_configurations(lapht):
    channels = {name: {"file": str(DATA / "missing_configurations.json.gz"), "dataset": name} for name in "ab"}
    said = lapht.run({"channels": channels, "fits": TWO, "derived": GAP}, "fit")
    assert "0.001978(53)" in said.out
    assert "a: it uses 99 of its 100 configurations, those that all channels have. Left out: 100" in said.out
    assert "Left out: 2" in said.err
    assert (len(lapht.raw("b")), len(lapht.array("correlators", "--channel", "b"))) == (100, 99)
    lapht("export", lapht.output, "energies", "--to", "e.json.gz")
    a, b = loaded("e")
    original = loaded(str(DATA / "missing_configurations"))[0][0]
    assert {name: list(own) for name, own in a.idl.items()} == {original.names[0]: [1, *range(3, 100), 101]}
    assert error_of(b - a) == pytest.approx(lapht.json("spectrum")["derived"]["gap"]["error"])


def test_rows_are_paired_by_number_in_any_order(lapht):
    a, order = decay(), np.random.default_rng(1).permutation(60)
    b = a * np.exp(-0.1 * TIMES[:16])
    channels = {"a": {"values": a, "numbers": list(range(5, 305, 5))}}
    channels["b"] = {"values": b[order], "numbers": (5 + 5 * order).tolist()}
    lapht.run(file_card(channels, TWO, derived=GAP, analysis={"bin_size": 3}), "fit")
    assert lapht.json("spectrum")["derived"]["gap"]["error"] < 1e-7


def test_different_ensembles_are_independent_here_and_in_pyerrors(lapht):
    values, numbers = decay(), list(range(1, 61))
    channels = {name: save_corr(name, values, f"E{name}", numbers) for name in "ab"}
    assert "taken as independent" in lapht.run({"channels": channels, "fits": TWO, "derived": GAP}, "fit").err
    error = lapht.energies()["a"]["error"]
    assert lapht.json("spectrum")["derived"]["gap"]["error"] == pytest.approx(2**0.5 * error)
    ratio = [TWO[0], TWO[1] | {"ratio": ["a"]}]
    assert "give both channels one `ensemble`" in lapht.run({"channels": channels, "fits": ratio}, "fit", status=2).err
    found = []
    for seed in (0, 1):
        fitted(lapht, decay(seed=seed), [FIT])
        assert "set `name`" in lapht("export", lapht.output, "energies", "--to", "e.json.gz").err
        found.append(loaded("e"))
    assert error_of(found[0] - found[1]) == pytest.approx(np.hypot(*map(error_of, found)))


def test_excluding_is_like_deleting_the_row(lapht):
    values = decay()
    fitted(lapht, np.delete(values, [7, 20], 0), [FIT])
    expected = lapht.energies()["f0"]
    values[7] *= 100
    said = fitted(lapht, values, [FIT], analysis={"exclude": [1070, 1200]}, numbers=list(range(1000, 1600, 10)))
    assert "warning" not in said.err
    assert [lapht.energies()["f0"][key] for key in ("energy", "error")] == [expected["energy"], expected["error"]]


def test_no_bin_spans_two_replicas():
    members = tuple(Member(name, number) for number in range(7) for name in "ab"[: 1 + (number < 5)])
    resampling = Resampling(12, 2, members=members)
    assert sorted(position for own in resampling.binned for position in own) == list(range(12))
    assert [[str(members[i]) for i in own] for own in resampling.binned] == [
        ["a/0", "a/1"],
        ["a/2", "a/3"],
        ["a/4", "a/5", "a/6"],
        ["b/0", "b/1"],
        ["b/2", "b/3", "b/4"],
    ]


def test_autocorrelation_with_gaps_and_replicas_is_that_of_pyerrors():
    rng = np.random.default_rng(3)
    numbers = {name: np.flatnonzero(rng.random(3000) < 0.7) for name in "ab"}
    series = {name: chain(rng, (3000,), 0.8)[own] for name, own in numbers.items()}
    theirs = pyerrors.Obs(list(series.values()), ["e|a", "e|b"], idl=[(4 * own).tolist() for own in numbers.values()])
    theirs.gamma_method()
    members = [Member(name, 4 * int(number)) for name, own in numbers.items() for number in own]
    ours = autocorrelation(np.concatenate(list(series.values())), members)
    assert ours.tau == pytest.approx(theirs.e_tauint["e"], rel=0.05)
    assert ours.tau == pytest.approx(4.5, abs=2 * ours.error)


def test_no_window_spans_two_replicas():
    """Each replica ends as the next begins, which would look like memory."""
    values = np.random.default_rng(0).normal(size=(501, 3))
    series = np.column_stack([values[:-1, 0], values[:-1, 1:], values[1:, 0]]).ravel()
    members = [Member(f"r{position // 4:03}", position % 4) for position in range(len(series))]
    assert autocorrelation(series).tau > 0.7
    assert autocorrelation(series, members).tau < 0.58


@pytest.mark.parametrize("form", ["npy", "column", "numbered", "pyerrors"])
def test_reweighting_with_factors_of_either_sign(lapht, form):
    weights, name = np.load(DATA / "reweighting_factors.npy"), "w.txt"
    assert (weights < 0).sum() == 2
    if form == "npy":
        np.save(name := "w.npy", weights)
    elif form == "pyerrors":
        pyerrors.input.json.dump_to_json(pyerrors.Obs([weights], ["e"], idl=[range(100)]), "w")
        name = "w.json.gz"
    else:
        np.savetxt(name, weights if form == "column" else np.column_stack([range(100), weights])[::-1])
    fitted(lapht, np.load(DATA / "reweighted.npy"), [{"range": [4, 14]}], analysis={"weights": name})
    found = lapht.energies()["f0"]
    assert found["energy"] == pytest.approx(0.30119, abs=5e-6)
    assert found["error"] / found["inflation"] == pytest.approx(0.00053, abs=1.2e-5)


@pytest.mark.parametrize("analysis", [{}, {"resampling": "bootstrap", "samples": 50}, {"bin_size": 2}])
def test_whole_weights_are_like_repeated_rows_in_every_estimate(lapht, analysis):
    rng = np.random.default_rng(2)
    values, vevs = gaussian_field(rng, np.array([0.5, 0.9]), [[1, 0.4], [0.3, -1]], [2, 1], 400)
    np.save("w.npy", weights := rng.integers(0, 4, 400))
    fit, found = {"gevp": {"t0": 0, "td": 1}, "range": [1, 3], "periodic": True}, []
    for rows, more in ((np.repeat(range(400), weights), {}), (slice(None), {"weights": "w.npy"})):
        fitted(lapht, values[rows], [fit], analysis=analysis | more, vevs=vevs[rows], time_extent=24)
        lapht("export", lapht.output, "rescaled", "--to", "r.json")
        own = lapht.energies()["f0"]
        found.append(
            [lapht.array("correlators").mean(0), lapht.json("rescaled")["real"], own["effective_energy"]["value"][0]]
        )
        found[-1].append(np.vectorize(lambda number: number.mean)(api.open(lapht.output).to_gvar()[1]))
    for repeated, weighted in zip(*found, strict=True):
        np.testing.assert_allclose(weighted, repeated, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (np.ones(59), "has 59 factors, but channel c has 60 configurations"),
        (np.ones((60, 2)), "of the shape (60, 2)"),
        (np.r_[np.ones(59), np.nan], "factor 59, counted from 0, is a NaN"),
        (np.r_[np.ones(30), -np.ones(30)], "their sum vanishes"),
        (np.r_[1, np.zeros(59)], "their sum vanishes"),
        ("0 1.0\n1 1.0\n", "has no factor for configuration 2, 3"),
        ("0 1.0\n0 1.0\n", "configuration 0 twice"),
        ("one\ntwo\n", "no rows of numbers"),
        ("".join(f"{n},\n" for n in range(60)), "rising whole numbers"),
        ("1.0\n1.1\nNA\n", "line 3, column 1: 'NA' is not a number"),
    ],
)
def test_bad_weights_lose_nothing(lapht, weights, words):
    fitted(lapht, decay(), [FIT])
    before = lapht.energies()
    Path("w.npy").write_text(weights) if isinstance(weights, str) else np.save("w.npy", weights)
    assert words in fitted(lapht, decay(), [FIT], 2, {"weights": "w.npy"}).err
    assert lapht.energies() == before


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"numbers": [1, 2]}, "`numbers` has 2 entries, but the file has 60"),
        ({"numbers": [*range(30), *range(30)]}, "has 0 twice"),
        ({"replicas": {"r0": 30, "r1": 31}}, "add up to 61"),
    ],
)
def test_bad_numbers(lapht, channel, words):
    assert words in fitted(lapht, decay(), [FIT], 2, **channel).err


def test_files_of_one_ensemble_without_numbers_are_not_paired_by_guess(lapht):
    channels = {name: {"values": decay(count), "ensemble": "E"} for name, count in zip("ab", (60, 59), strict=True)}
    assert "Give their `numbers`" in lapht.run(file_card(channels, TWO), "fit", status=2).err


def test_a_copy_needs_none_of_the_files_that_were_read(lapht):
    np.save("w.npy", np.linspace(1, 2, 60))
    sections = file_card({"c": {"values": decay(), "replicas": {"x": 35, "y": 25}}}, [], analysis={"weights": "w.npy"})
    lapht.run(sections | {"fits": [FIT | {"channel": "c"}]}, "fit")
    expected = lapht.energies()
    shutil.rmtree(lapht.output / "fits")
    for path in Path().glob("*.npy"):
        path.unlink()
    assert "is not there, so the copy" in lapht.run(sections | {"fits": [FIT | {"channel": "c"}]}, "fit").err
    assert lapht.energies() == expected
    assert expected["c"]["resampling"] == "jackknife, 60 configurations of 2 replicas, reweighted"
