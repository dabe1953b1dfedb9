"""A study as it is lived: measured in pieces, looked at half done, changed, and fitted on another machine."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pyerrors
import pytest

import lapht as api
from lapht.measure import hardware
from lapht.solvers.defect_correction import DiracSolver

from studies import FIT, GENERATE, ended, finished, started, study
from support import PION, card, distance, read_field, write_field

RHO = ["pion P=(0,0,0) T1up_1 SS_0", "pion P=(0,0,0) T1up_1 SS_1", "pion P=(0,0,0) T1up_1 SD_0"]
NUMBERS = {"r0": [1000, 1010, 1020, 1040, 1050, 1060, 1070], "r1": [10, 20, 30, 40, 50, 60]}
PION_FIT = {"name": "pion", "channel": "pion", "range": [1, 3], "periodic": True}


def no_device(*_):
    raise AssertionError("a device was opened")


def on_files(channels=None, **changes):
    ensemble = {"files": None, "name": "B57", "replicas": {name: [f"{name}/*"] for name in NUMBERS}}
    defaults = {"ensemble": ensemble, "dilution": {"forward": "TF,SF,LI2"}, "fits": [PION_FIT]}
    return card(channels, **(defaults | {"action": {"light": {"mass": 1.0}}} | changes))


@pytest.fixture
def replicas(lapht):
    """Every file states the number 0, as many programs write them."""
    lapht("generate", lapht.write({"ensemble": {"generate": GENERATE | {"configurations": 13}}}), "--output", "chain")
    lapht("export", "chain", "gauge", "--to", "made")
    names = [Path(replica, f"cfg_{number}") for replica, numbers in NUMBERS.items() for number in numbers]
    for name, made in zip(names, sorted(Path("made").iterdir()), strict=True):
        name.parent.mkdir(exist_ok=True)
        write_field(name, read_field(made))
    return lapht


def copied(lapht, name="laptop"):
    Path(name).mkdir()
    shutil.copy(lapht.output / "run.json", name)
    shutil.copytree(lapht.output / "correlators", Path(name, "correlators"))
    lapht.output = lapht.folder / name


def test_the_life_of_a_study(replicas, monkeypatch):
    lapht, weights = replicas, 1 + 0.3 * np.random.default_rng(0).normal(size=13)
    weights[5] = -0.2
    np.save("rw.npy", weights)
    analysis = {"weights": "rw.npy", "dt": 1}
    lapht("correlate", lapht.write(on_files(analysis=analysis)), "--output", lapht.output, "--shard", "0/2")

    before = finished(lapht.output)
    assert "partial: 7 of 13 configurations" in lapht("report", "card.toml", "-o", lapht.output, "--partial").out
    assert "partial: 7 of 13 configurations" in (lapht.output / "report" / "index.html").read_text()
    assert {path.parent.name for path in finished(lapht.output).keys() - before.keys()} == {"fits"}
    assert "--partial" in lapht("export", lapht.output, "correlators", "--to", "c.npy", status=2).err
    half = lapht.array("correlators", "--raw", "--partial")
    assert lapht.energies()["pion"]["configurations"] == 7

    Path("r0/cfg_1020").unlink()
    Path("r1/cfg_20").write_bytes(b"a damaged file")
    analysis["exclude"] = ["r1/20"]
    said = lapht.run(on_files(analysis=analysis), "fit")
    assert "the last run had r0/cfg_1020" in said.err
    assert "excluded: r1/20" in said.out
    kept = [0, 1, 3, 4, 5, 6, 7, 9, 10, 11, 12]
    members = [(replica, number) for replica, numbers in NUMBERS.items() for number in numbers]
    assert api.open(lapht.output).numbers() == [members[i] for i in kept]
    pion = lapht.raw("pion")
    assert np.array_equal(pion[[0, 3, 5, 8, 10]], half[[0, 2, 3, 5, 6]])

    monkeypatch.setattr(DiracSolver, "solve", None)
    channels = {"pion": [PION], "ρ": RHO}
    lapht.run(on_files(channels, analysis=analysis), "fit")
    rho, there = lapht.raw("ρ"), lapht.energies()["pion"]

    copied(lapht)
    for name in ("r0", "r1", "made", "chain"):
        shutil.rmtree(name)
    Path("rw.npy").unlink()
    monkeypatch.setattr(hardware, "open_device", no_device)
    channels |= {"two": [RHO[2], RHO[0]], "one": {"channel": "two", "select": [1]}}
    fits = [PION_FIT, {"name": "ρ", "channel": "one", "range": [1, 4], "periodic": True}]
    sections = on_files(channels, analysis=analysis, fits=fits, derived=[{"name": "gap", "difference": ["ρ", "pion"]}])
    lapht.run(sections, "report")
    assert len(lapht.files("correlators")) == len(list(Path("out/correlators").iterdir()))
    assert np.array_equal(lapht.raw("two"), rho[:, :, [2, 0]][..., [2, 0]])
    assert np.array_equal(lapht.raw("one")[..., 0, 0], rho[..., 0, 0])
    here = lapht.energies()
    assert (here["pion"]["energy"], here["pion"]["error"]) == pytest.approx((there["energy"], there["error"]))
    assert "kept" in lapht("prune", lapht.output, "--channel", "ρ", "--time", "1", "--noise", "9").out

    lapht("export", lapht.output, "energies", "--to", "energies.json.gz")
    energies = dict(zip(here, pyerrors.input.json.load_json("energies", verbose=False), strict=True))
    gap = energies["ρ"] - energies["pion"]
    idl = {
        f"B57|{replica}": [n for i, (r, n) in enumerate(members) if r == replica and i in kept] for replica in NUMBERS
    }
    assert {name: list(own) for name, own in gap.idl.items()} == idl

    def with_one_mean(observable):
        """pyerrors measures each replica from its own mean, and lapht all from one. This adds the difference."""
        observable.gamma_method(S=0)
        spread = sum(len(idl[name]) * (own - observable.value) ** 2 for name, own in observable.r_values.items())
        return np.sqrt(observable.dvalue**2 + spread / 11 / 10)

    for name, own in energies.items():
        assert (own.value, with_one_mean(own)) == pytest.approx((here[name]["energy"], here[name]["error"]))
    assert with_one_mean(gap) == pytest.approx(lapht.json("spectrum")["derived"]["gap"]["error"])

    lapht("export", lapht.output, "correlators", "--channel", "pion", "--to", "pion.json.gz")
    exported = pyerrors.input.json.load_json("pion", verbose=False)
    exported = (exported[0] if isinstance(exported, list) else exported)[2]

    def observable(values):
        return pyerrors.Obs([values[:6], values[6:]], list(idl), idl=list(idl.values()))

    theirs = pyerrors.reweight(observable(weights[kept]), [observable(pion[:, 2, 0, 0].real)])[0]
    for own in (exported, theirs):
        own.gamma_method(S=0)
    assert (exported.value, exported.dvalue) == pytest.approx((theirs.value, theirs.dvalue), rel=1e-9)


@pytest.fixture
def laptop(lapht, monkeypatch):
    """A generated ensemble, of which the last configuration is not measured."""
    lapht.run(study(count=6))
    last = json.loads((lapht.output / "run.json").read_text())["configurations"][-1]
    (lapht.output / last["correlators"]["pion"]).unlink()
    copied(lapht)
    monkeypatch.setattr(hardware, "open_device", no_device)
    return lapht


def test_a_copy_never_starts_a_chain_or_a_solve(laptop):
    before = (laptop.output / "run.json").read_bytes()
    for sections, words in [
        (study(count=6), "5 of 6 configurations"),
        (study(count=7), "another [ensemble]"),
        (study(count=6, smearing={"eigenvectors": 3}), "another [smearing]"),
        (study(count=6, action={"light": {"mass": 0.9}}), "0 of 6 configurations"),
        (study({"pion": [PION], "rho": RHO}, count=6, analysis={"exclude": [5]}), "channel rho on 0 of 5"),
    ]:
        assert words in laptop.run(sections, "fit", status=2).err
        assert (laptop.output / "run.json").read_bytes() == before
    assert "partial: 5 of 6" in laptop("report", laptop.write(study(count=6)), "-o", laptop.output, "--partial").out
    partial = laptop.energies()[FIT["name"]]
    assert "excluded: 5" in laptop.run(study(count=6, analysis={"exclude": [5]}), "run").out
    assert laptop.energies()[FIT["name"]]["error"] == partial["error"]
    assert len(laptop.array("plaquettes")) == 5
    assert {path.name for path in laptop.output.iterdir()} == {"run.json", "correlators", "fits", "report"}


def test_analysis_loads_no_opencl(laptop):
    script = "import sys, lapht; lapht.run('card.toml', 'laptop', stage='fit', partial=True); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, env=os.environ).split()
    assert "lapht.spectrum.fits" in loaded
    assert "pyopencl" not in loaded


def test_a_channel_that_has_just_begun_does_not_shrink_the_others(lapht):
    exact = {"forward": "TF,SF,LF"}  # with noise, four configurations give a fit a signal only by luck
    lapht.run(study(count=6, dilution=exact))
    sections = study(
        {"pion": [PION], "kaon": ["kaon P=(0,0,0) A1u_1 SS_0"]},
        count=6,
        dilution=exact,
        fits=[FIT, FIT | {"name": "kaon", "channel": "kaon"}],
    )
    lapht("correlate", lapht.write(sections), "--output", lapht.output, "--shard", "0/3")
    table = lapht("fit", "card.toml", "--output", lapht.output, "--partial").out
    assert "kaon: only 2 of its 6 configurations are done" in table
    assert api.open(lapht.output).energies[FIT["name"]].details["configurations"] == 6
    lapht("correlate", "card.toml", "--output", lapht.output, "--shard", "1/3")
    assert "partial: 4 of 6" in lapht("fit", "card.toml", "--output", lapht.output, "--partial").out
    assert {own["configurations"] for own in lapht.energies().values()} == {4}
    assert "measures nothing" in lapht("quarks", "card.toml", "--partial", status=2).err
    assert "no correlators" in lapht("fit", "card.toml", "--output", "new", "--partial", status=2).err


def test_stored_entries_are_not_computed_again(lapht):
    whole = lapht.measure(study({"rho": RHO}, count=2, fits=None))["rho"]
    before = finished(lapht.output)
    assert np.array_equal(lapht.measure(study({"rho": RHO[::-1]}, count=2, fits=None))["rho"], whole[:, :, ::-1, ::-1])
    assert finished(lapht.output) == before
    lapht.output = lapht.folder / "growing"
    lapht.run(study({"rho": RHO[:2]}, count=2, fits=None))
    marked = lapht.files("correlators")
    for path in marked:  # a mark that no computation would bring back
        with h5py.File(path, "r+") as file:
            file["raw"][3, 0, 1] = 7
    grown = lapht.measure(study({"rho": [RHO[2], *RHO[:2]]}, count=2, fits=None))["rho"]
    assert (grown[:, 3, 1, 2] == 7).all()
    expected = whole[:, :, [2, 0, 1]][..., [2, 0, 1]]
    grown[:, 3, 1, 2] = expected[:, 3, 1, 2]
    assert distance(grown, expected) < 1e-10
    heavier = lapht.measure(study({"rho": RHO[:2]}, count=2, fits=None, action={"light": {"mass": 1.1}}))["rho"]
    assert distance(heavier, whole[:, :, :2, :2]) > 1e-3


def test_losing_the_first_field_keeps_the_number_of_modes(replicas):
    sections = on_files(smearing={"eigenvectors": None, "cutoff": 5.0}, fits=None)
    replicas.run(sections, "modes")
    before = finished(replicas.output)
    Path("r0/cfg_1000").unlink()
    replicas.run(sections, "modes")
    assert finished(replicas.output) == before


def test_numbers_reach_exported_fields_and_overlapping_replicas_are_refused(replicas):
    replicas.run(on_files({}, fits=None, analysis={"exclude": [1000]}), "generate")
    replicas("export", replicas.output, "gauge", "--to", "fields")
    assert b"SEQUENCE_NUMBER = 1040" in Path("fields/r0/cfg_0003.nersc").read_bytes()[:2000]
    assert not Path("fields/r0/cfg_0000.nersc").exists()
    replicas("export", replicas.output, "configurations", "--to", "rows.csv")
    assert Path("rows.csv").read_text().splitlines()[1] == "r0/cfg_1010,r0,1010,1.0"
    before = (replicas.output / "run.json").read_bytes()
    for changes, words in [
        ({"ensemble": {"files": None, "replicas": {"a": ["r0/*"], "b": ["r*/*"]}}}, "Replicas must not overlap"),
        ({"analysis": {"exclude": [1030]}}, "there is no configuration 1030"),
        ({"analysis": {"exclude": ["r1/1000"]}}, "there is no configuration r1/1000"),
        ({"analysis": {"exclude": [n for own in NUMBERS.values() for n in own]}}, "leaves no configuration"),
    ]:
        assert words in replicas.run(on_files(**changes), "run", status=2).err
    assert (replicas.output / "run.json").read_bytes() == before


@pytest.mark.long
def test_workers_extend_matrices_and_a_look_at_new_files_measures_none(replicas):
    lapht, exclude = replicas, {"exclude": [*NUMBERS["r0"][2:], *NUMBERS["r1"][2:]]}
    Path("r1/cfg_20").rename("late")
    lapht.run(on_files({"pion": [PION], "rho": RHO[:2]}, analysis=exclude, fits=None))
    old = lapht.raw("rho")
    Path("late").rename("r1/cfg_20")
    sections = on_files({"pion": [PION], "rho": RHO}, analysis=exclude, compute={"keep_modes": False})
    sections["fits"] = [PION_FIT | {"correlated": False}]
    before = lapht.files("gauge") | lapht.files("correlators")
    assert "partial: 3 of 4" in lapht("fit", lapht.write(sections), "-o", lapht.output, "--partial").out
    assert lapht.files("gauge") | lapht.files("correlators") == before
    ended(started(lapht, None, "--workers", "2", command="correlate"))
    assert np.array_equal(lapht.raw("rho")[:3, :, :2, :2], old)
    assert not lapht.files("modes")
    assert not list(lapht.output.glob("claims/*.job"))
