"""Dynamical chains as users run them."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from lapht.errors import ComputationError
from lapht.generate.chains import DynamicalChain
from lapht.generate.rational import SpectralRange
from lapht.measure import chain
from lapht.results.history import History, Mean, as_table

import dense
from sea import dynamical, rough_links
from studies import study
from support import DATA, PION, ROOT, read_field, snapshot, write_field


def chain_of(lapht):
    """Every stored link, and the log without its clock."""
    links = []
    for entry in json.loads((lapht.output / "run.json").read_text())["configurations"]:
        with h5py.File(lapht.output / entry["gauge"]) as file:
            links.append(file["links"][()].tobytes())
    history = lapht.array("history")
    return links, history[[name for name in history.dtype.names if name != "seconds"]].tolist()


@pytest.mark.long
def test_the_mean_of_exp_minus_delta_h_is_one(lapht):
    lapht.run(
        dynamical(thermalize=20, separation=300, configurations=1, steps=[1, 1, 2], trajectory_length=0.6), "generate"
    )
    history = lapht.array("history")[20:]
    weights, delta_h = np.exp(-history["delta_h"]), history["delta_h"]
    error = weights.std() / np.sqrt(len(weights))
    assert abs(weights.mean() - 1) < 3 * error < 0.1
    assert delta_h.mean() > 3 * delta_h.std() / np.sqrt(len(weights))  # or the test could not have failed
    assert history["accepted"].mean() == pytest.approx(np.minimum(1, weights).mean(), abs=0.05)
    rejected = np.flatnonzero(history["accepted"][1:] == 0)
    assert (history["plaquette"][rejected + 1] == history["plaquette"][rejected]).all()


def test_steps_adapt_while_it_thermalises_and_not_after(lapht):
    said = lapht.run(dynamical(lattice=[4, 4, 4, 2], thermalize=40, separation=40, configurations=2), "generate").err
    history = lapht.array("history")
    settings = history[["steps_coarse", "steps_middle", "steps_gauge", "range_low"]].tolist()
    assert len(set(settings[:40])) > 5
    assert len(set(settings[40:])) == 1
    assert np.minimum(1, np.exp(-history["delta_h"][40:])).mean() == pytest.approx(0.8, abs=0.1)
    assert "poles on [" in said
    assert f"relative error {history['rational_error'][-1]:.1e}" in said


def test_a_chain_that_is_stopped_at_every_trajectory_goes_on_bit_for_bit(lapht, monkeypatch):
    lapht.run(dynamical(), "generate")
    expected, lapht.output, update, done = chain_of(lapht), lapht.folder / "stopped", DynamicalChain.update, []

    def once(self, number, earlier):
        if len(done) > attempt:
            raise ComputationError("stopped")
        done.append(number)
        return update(self, number, earlier)

    monkeypatch.setattr(DynamicalChain, "update", once)
    monkeypatch.setattr(chain._Pace, "is_due", lambda _: True)
    for attempt in range(15):
        lapht.run(dynamical(), "generate", status=int(attempt < 14))
        assert len(lapht.array("history")) == attempt + 1
    assert done == list(range(15))
    assert chain_of(lapht) == expected
    assert not lapht.files("checkpoints")
    assert not json.loads(lapht("status", lapht.output, "--json").out)["failures"]


def test_a_chain_is_extended_and_mended_without_a_change(lapht):
    lapht.run(dynamical(configurations=4), "generate")
    expected, lapht.output = chain_of(lapht), lapht.folder / "extended"
    lapht.run(dynamical(configurations=2), "generate")
    assert "generated 2 " in lapht.run(dynamical(configurations=4), "generate").err
    (lapht.output / json.loads((lapht.output / "run.json").read_text())["configurations"][1]["gauge"]).unlink()
    assert "generated 1 " in lapht.run(dynamical(configurations=4), "generate").err
    assert chain_of(lapht) == expected


def test_a_lost_field_with_quark_lines_is_warned_of(lapht):
    lapht.run(study(count=4), "quarks")
    assert "are gone" not in lapht.run(study(count=5), "quarks").err
    (lapht.output / json.loads((lapht.output / "run.json").read_text())["configurations"][1]["gauge"]).unlink()
    assert "fields of cfg_1 are gone" in lapht.run(study(count=5), "quarks").err


def test_the_number_of_threads_changes_no_bit(lapht):
    sections, found = dynamical(lattice=[4, 6, 4, 16], thermalize=0, separation=1, configurations=1), []
    for threads in "15":
        lapht.output = lapht.folder / threads
        command = [sys.executable, "-m", "lapht", "generate", lapht.write(sections), "--output", lapht.output]
        subprocess.run(command, env=os.environ | {"POCL_MAX_PTHREAD_COUNT": threads}, check=True, capture_output=True)
        found.append(chain_of(lapht))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("action", "changes", "is_new"),
    [
        ({"light": {"mass": -0.1}}, {}, True),
        ({"strange": None}, {}, True),
        ({"clover_t": 0.0, "clover_s": 0.0}, {}, True),
        ({"time_boundary": "periodic"}, {}, True),
        ({"stout": {"rho": 0.1, "steps": 1}}, {}, True),
        ({}, {"seed": 2}, True),
        ({}, {"hasenbusch": []}, True),
        ({}, {"hasenbusch": [2.0, 0.5], "force_precision": "double"}, True),
        ({"stout": {"rho": 0.1, "steps": 0}, "strange": {"kappa": 0.125}, "nu": 1}, {"trajectory_length": 1}, False),
    ],
)
def test_a_chain_depends_on_exactly_its_action_and_settings(lapht, action, changes, is_new):
    short = {"thermalize": 0, "separation": 2, "configurations": 1}
    lapht.run(dynamical(**short), "generate")
    first = chain_of(lapht)
    lapht.run(dynamical(action, **short, **changes) | {"compute": {"precision": "single"}}, "generate")
    assert len(lapht.files("gauge")) == 1 + is_new
    assert (chain_of(lapht)[0] != first[0]) == is_new
    assert abs(lapht.array("history")["delta_h"]).max() < 1


@pytest.mark.parametrize("algorithm", ["rhmc", "heatbath"])
def test_a_chain_starts_from_a_gauge_file(lapht, algorithm):
    links = rough_links(2, 2, 2, 4, spread=0.15)
    write_field("first", links.astype("c8").astype(complex))
    tiny = {"trajectory_length": 0.001} if algorithm == "rhmc" else {}
    sections = dynamical(algorithm=algorithm, start="first", thermalize=0, separation=1, configurations=1, **tiny)
    lapht.run(sections, "generate")
    lapht("export", lapht.output, "gauge", "--to", "fields")
    made, before = read_field("fields/cfg_0000.nersc"), snapshot(lapht.output / "gauge")
    assert abs(made @ dense.dagger(made) - np.eye(3)).max() < 1e-14
    assert (1e-4 < abs(made - links).max() < 0.01) == (algorithm == "rhmc")
    assert "would overwrite" in lapht("export", lapht.output, "history", "--to", "first", status=2).err
    sections["ensemble"]["generate"]["start"] = shutil.move("first", "moved")
    lapht.run(sections, "generate")
    assert snapshot(lapht.output / "gauge") == before
    write_field("moved", dense.gauge_transformed(links))
    lapht.run(sections, "generate")
    assert len(lapht.files("gauge")) == 2


@pytest.mark.parametrize("command", ["check", "generate"])
@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (dynamical({"light": None}), 'action.light: `algorithm = "rhmc"` needs it'),
        (dynamical(start="nowhere"), "there is no file"),
        (dynamical(start="card.toml"), "none of NERSC"),
        (dynamical(start=str(DATA / "gauge.nersc")), "is 4x4x4x8, but `lattice` is 2x2x2x4"),
        (dynamical(overrelaxation=2), '`overrelaxation` goes with `algorithm = "heatbath"`'),
        (dynamical(algorithm="heatbath", steps=[1, 2, 3]), '`steps` goes with `algorithm = "rhmc"`'),
        (dynamical(u_s=0.7), '`u_s` goes with `gauge_action = "symanzik"`'),
        (dynamical(gauge_action="symanzik"), "spatial extents of 4 or more"),
        (dynamical(steps=[1, 2]), "steps: List should have at least 3"),
        (dynamical(hasenbusch=[0.5, 0.5]), "names one twice"),
        (dynamical(algorithm="hmc"), "did you mean 'rhmc'"),
        (dynamical(lattice=[128, 128, 128, 128]), "the gauge stage needs about"),
    ],
)
def test_mistakes_are_named(lapht, command, sections, words):
    assert words in lapht.run(sections, command, status=2).err
    assert not lapht.files("gauge")


@pytest.mark.long
def test_a_failed_solve_stops_the_chain_and_loses_nothing(lapht):
    lapht.run(dynamical(configurations=5), "generate")
    expected, lapht.output = chain_of(lapht), lapht.folder / "failing"
    lapht.run(dynamical(), "generate")
    before = snapshot(lapht.output / "gauge")
    said = lapht.run(dynamical(configurations=5) | {"compute": {"max_iterations": 5}}, "run", status=1).err
    assert "stopped in update 16: for the light quark's action, a solve has the residual" in said
    assert "`configurations = 3` uses them" in said
    assert "the chain failed" in lapht("status", lapht.output).out
    assert snapshot(lapht.output / "gauge") == before
    lapht.run(dynamical(configurations=5), "generate")
    assert chain_of(lapht) == expected


def test_a_singular_matrix_and_a_negative_clover_term_are_refused(lapht):
    free = dynamical({"light": {"mass": 0.0}, "time_boundary": "periodic"}, start="unit")
    write_field("unit", dense.unit_links(2, 2, 2, 4))
    assert "too near the critical one" in lapht.run(free, "generate", status=1).err
    assert "clover term is not positive" in lapht.run(dynamical({"clover_s": 30.0}), "generate", status=1).err
    assert not lapht.files("gauge")


def test_a_range_that_is_left_is_widened_and_reported(lapht, monkeypatch):
    monkeypatch.setattr(SpectralRange, "around", classmethod(lambda cls, low, high: cls(low / 1.06, high * 1.06)))
    monkeypatch.setattr(SpectralRange, "widened", lambda own, *_: SpectralRange(own.low / 1.1, own.high * 1.02))
    said = lapht.run(dynamical(thermalize=0, separation=20, configurations=1), "generate").err
    assert "spectrum left the rational approximation's range" in said
    history = lapht.array("history")
    room = np.minimum(
        history["strange_lowest"] / history["range_low"], history["range_high"] / history["strange_highest"]
    )
    assert history["widenings"][room < 1.05].min() > 0
    assert history["range_low"][-1] < history["range_low"][0]
    assert abs(history["delta_h"]).max() < 1


def test_a_chain_that_is_stuck_says_so(lapht):
    said = lapht.run(dynamical(thermalize=0, steps=[1, 1, 1], trajectory_length=3.0), "generate").err
    assert "warning: only 0% of the trajectories were accepted" in said


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        (np.zeros(150), None),
        (5 * np.sin(np.linspace(0, np.pi, 150)), "may still drift"),
        (5.0 * (np.arange(150) > 50), "drifts from"),
    ],
)
def test_a_plaquette_that_has_not_settled_is_reported(shape, words):
    values = 0.5 + 1e-3 * (shape + np.random.default_rng(1).normal(size=len(shape)))
    table = as_table([{"update": number, "plaquette": value} for number, value in enumerate(values, 1)])
    said = list(History(table, SimpleNamespace(thermalize=0)).warnings())
    assert [words in own for own in said] == [True] * bool(words)


def test_the_report_has_the_history_and_the_ensemble_is_measured(lapht):
    sections = dynamical({"stout": {"rho": 0.1, "steps": 1}}, configurations=2, separation=10)
    lapht.run(sections, "run")
    page = (lapht.output / "report" / "index.html").read_text()
    assert all(words in page for words in ("τ in trajectories", "stout plaquette", "rational approximation"))
    assert (lapht.output / "report" / "history.png").is_file()
    lapht("export", lapht.output, "history", "--to", "log.csv")
    rows = list(csv.DictReader((lapht.folder / "log.csv").read_text().splitlines()))
    assert [int(row["update"]) for row in rows] == list(range(1, 27))
    lapht("export", lapht.output, "gauge", "--to", "fields")
    links = read_field("fields/cfg_0001.nersc")
    smeared = [dense.loop_trace(dense.stout(links, 0.1, 1), (i, j, -i, -j)) for i, j in [(1, 2), (1, 3), (2, 3)]]
    assert float(rows[-1]["plaquette"]) == pytest.approx(dense.plaquette(links), abs=1e-13)
    assert float(rows[-1]["stout_plaquette"]) == pytest.approx(np.mean(smeared), abs=1e-13)
    measuring = sections | {"smearing": {"eigenvectors": 2}, "channels": {"pion": {"operators": [PION]}}}
    assert "generated" not in lapht.run(measuring | {"dilution": {"forward": "TF,SF,LF"}}).err
    assert (lapht.raw("pion").real > 0).all()


@pytest.mark.chains
def test_openqcds_plaquette(lapht):
    """Four times the reference card's statistics."""
    sections = tomllib.loads((DATA / "rhmc.toml").read_text())
    sections["ensemble"]["generate"]["configurations"] *= 4
    print(lapht.run(sections, "generate").err.rpartition("generated")[2])
    found = Mean.of(lapht.array("plaquettes"))
    print(f"plaquette {found}")
    assert abs(found.value - 0.58018) < 3 * np.hypot(found.error, 0.00022) < 0.0015


@pytest.mark.chains
def test_openqcd_fastsums_plaquettes_with_the_papers_action(lapht):
    paper = tomllib.loads((ROOT / "runcards" / "paper_24_390.toml").read_text())
    small = {"lattice": [4, 4, 4, 16], "thermalize": 150, "separation": 10, "configurations": 80}
    lapht.run({"ensemble": {"generate": paper["ensemble"]["generate"] | small}, "action": paper["action"]}, "generate")
    history = lapht.array("history")[150:]
    for name, power, expected, error in [
        ("plaquette", 1, 0.54389, 0.00046),
        ("spatial_plaquette", 0.25, 0.76426, 0.00044),
        ("stout_plaquette", 0.25, 0.95438, 0.00033),
    ]:
        found = Mean.of(history[name] ** power)
        print(f"{name} to the power {power}: {found}")
        assert abs(found.value - expected) < 3 * np.hypot(found.error, error) < 0.0025
