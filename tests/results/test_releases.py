"""What a release stored still opens, whole, and none of its solves is made again.

Each folder of tests/released was written by the commit of its name, and is never written anew.
"""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from lapht.solvers.defect_correction import DiracSolver

from support import ROOT, distance, snapshot


@pytest.fixture
def released(lapht):
    shutil.copytree(ROOT / "tests" / "released" / "be5c1bd", lapht.folder, dirs_exist_ok=True)
    return lapht


@pytest.fixture
def no_solves(monkeypatch):
    monkeypatch.setattr(DiracSolver, "solve", None)


def assert_holds(new, old):
    """A later release may add keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=1e-13) if isinstance(old, float) else old)


def assert_same_exports(lapht):
    exports = {f"{item}.json": [item] for item in ("energies", "samples", "spectrum")}
    exports |= {"plaquettes.npy": ["plaquettes"], "eigenvalues.npy": ["eigenvalues"], "history.csv": ["history"]}
    exports["rescaled.json"] = ["rescaled", "--channel", "theirs"]
    for channel in ("pion", "scalar", "theirs"):
        exports[f"{channel}.npy"] = ["correlators", "--channel", channel]
        exports[f"{channel}_raw.npy"] = ["correlators", "--channel", channel, "--raw"]
    for name, words in exports.items():
        lapht("export", "chain", *words, "--to", f"new_{name}")
        new, old = Path(f"new_{name}"), Path("exports", name)
        if new.suffix == ".npy":
            np.testing.assert_allclose(np.load(new), np.load(old), rtol=1e-12, atol=1e-13)
        elif new.suffix == ".json":
            assert_holds(json.loads(new.read_text()), json.loads(old.read_text()))
        else:
            assert list(csv.reader(new.read_text().splitlines())) == list(csv.reader(old.read_text().splitlines()))


def results_in(folder):
    return {path: stamp for path, stamp in snapshot(folder).items() if path.suffix == ".h5"}


def test_it_opens_whole_and_exports_the_same_numbers(released):
    before, stages = snapshot("chain"), json.loads(released("status", "chain", "--json").out)["stages"]
    assert list(stages) == ["gauge", "modes", "quarks", "hadrons", "correlators", "fits"]
    assert all(own["done"] and not own["missing"] and not own["not_needed"] for own in stages.values())
    assert_same_exports(released)
    released("export", "chain", "gauge", "--to", "fields")
    plaquette = json.loads(released("inspect", "fields/cfg_0004.nersc", "--json").out)["plaquette"]
    assert plaquette == pytest.approx(np.load("exports/plaquettes.npy")[4], abs=1e-12)
    assert snapshot("chain") == before


def test_its_card_finds_everything_done(released, no_solves):
    before, table = results_in("chain"), Path("chain/report/energies.txt").read_text()
    lines = released("run", "chain.toml", "--output", "chain").out.splitlines()
    for new, old in zip(lines, table.splitlines(), strict=True):  # a later release may add columns
        assert new.split()[: len(old.split())] == old.split()
    assert results_in("chain") == before
    assert Path("chain/report/index.html").is_file()
    assert_same_exports(released)


@pytest.mark.parametrize("lost", [["correlators", "fits"], ["hadrons", "correlators", "fits"]])
def test_later_stages_are_made_again_from_its_earlier_ones(released, no_solves, lost):
    names = {path for path in results_in("chain") if "hadrons" not in lost or path.parent.name != "hadrons"}
    for stage in lost:
        shutil.rmtree(f"chain/{stage}")
    released.output = Path("chain")
    released("fit", "chain.toml", "--output", "chain")
    assert set(results_in("chain")) == names
    for channel in ("pion", "scalar"):
        assert distance(released.raw(channel), np.load(f"exports/{channel}_raw.npy")) < 1e-5


def test_a_run_that_stopped_after_its_solves_goes_on_in_another_place(released, no_solves):
    before, released.output = results_in("files"), Path("files")
    released("correlate", "files.toml", "--output", "files")
    assert before.items() < results_in("files").items()
    for channel in ("kaon", "nucleon"):
        assert distance(released.array("correlators", "--channel", channel), np.load(f"exports/{channel}.npy")) < 1e-5


def test_its_chain_grows_without_touching_what_is_there(released):
    before, card = results_in("chain"), Path("chain.toml")
    card.write_text(card.read_text().replace("configurations = 5", "configurations = 6"))
    said = released("correlate", card, "--output", "chain").err
    assert [line[:5] for line in said.splitlines() if line.startswith("cfg_")] == ["cfg_5"]
    assert before.items() < results_in("chain").items()


def test_its_card_draws_the_same_noise_and_solves_the_same_lines(released):
    released("quarks", "files.toml", "--output", released.output)
    assert {path.name for path in released.files("quarks")} == {path.name for path in Path("files/quarks").iterdir()}
    for path in released.files("quarks"):
        with h5py.File(path) as new, h5py.File(Path("files/quarks", path.name)) as old:
            assert len(np.unique(old["noise"])) == 4
            np.testing.assert_array_equal(new["noise"], old["noise"])
            np.testing.assert_allclose(new["sink"], old["sink"], atol=1e-5)
