"""Mistakes in cards and on the command line: exit 2, the cause named, and nothing computed."""

import json
import os
import subprocess
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from lapht.card.load import load_card
from lapht.device.environment import cache_folder

from support import DATA, NUCLEON, PION, ROOT, card, snapshot, write_field

GENERATE = {"lattice": [2, 2, 2, 8], "beta": 5.7, "configurations": 6}


def fitting(channels=None, generate=GENERATE, **changes):
    fit = {"name": "m", "channel": "pion", "range": [1, 3]} | changes
    return card(channels, ensemble={"files": None, "generate": generate}, fits=[fit])


MISTAKES = {
    "smearing.eigenvector: unknown key; did you mean 'eigenvectors'": card(smearing={"eigenvector": 4}),
    "dilutoin: unknown key; did you mean 'dilution'": card(dilutoin={}),
    "channels.pion.operator: unknown key": card({"pion": {"operator": [PION]}}),
    "version: should be 1": card(version=2),
    "smearing.eigenvectors: should be a whole number": card(smearing={"eigenvectors": 4.5}),
    "smearing.eigenvectors: should be greater": card(smearing={"eigenvectors": 0}),
    "fewer than 3 eigenvectors": card({"n": [NUCLEON]}, smearing={"eigenvectors": 2}),
    "only 192 modes": card(smearing={"eigenvectors": 193}),
    "either `eigenvectors` or `cutoff`, not both": card(smearing={"cutoff": 1.0}),
    "smearing: channels with operators need": card(smearing=None),
    "ensemble: this section is needed": card(ensemble=None),
    "no file matches": card(ensemble={"files": ["nowhere/*.lime"]}),
    "is named twice": card(ensemble={"files": [str(DATA / "gauge.nersc"), str(DATA / "*.nersc")]}),
    "lattice says 4x4x4x4": card(ensemble={"lattice": [4, 4, 4, 4]}),
    "every extent must be even": fitting(generate=GENERATE | {"lattice": [3, 4, 4, 8]}),
    "beta: should be greater": fitting(generate=GENERATE | {"beta": -1}),
    "action.xi_0: should be greater": card(action={"xi_0": 0}),
    "either `mass` or `kappa`": card(action={"light": {"mass": 0.1, "kappa": 0.1}}),
    "action.strange: channel k needs": card({"k": ["kaon P=(0,0,0) A1u SS_0"]}, action={"strange": None}),
    "is not a dilution scheme": card(dilution={"forward": "TF,SF,LI0"}),
    "the times are 0 to 7": card(dilution={"source_times": [8]}),
    "names a time twice": card(dilution={"source_times": [1, 1]}),
    "Raise it to 3": card({"n": [NUCLEON]}, dilution={"forward": "TF,SF,L1", "noises": 2}),
    "out of reach in single": card(compute={"precision": "single"}),
    "no OpenCL device matches": card(compute={"device": "abacus"}),
    "did you mean 'nucleon'": card({"n": ["nucelon P=(0,0,0) G1g_1 SS_0"]}),
    "mixes bosonic and fermionic": card({"n": [PION, NUCLEON]}),
    "in disguise": card({"p": ["pion P=(0,0,3) A2m_1 SS_0"]}),
    "only single baryons at rest": card({"p": {"operators": [PION], "average_backward": True}}),
    "did you mean 'pion'": fitting(channel="poin"),
    "must end by t = 7": fitting(range=[5, 8]),
    "must end by t = 4": fitting(range=[2, 5], periodic=True),
    "needs 3 times or more": fitting(range=[3, 1]),
    "more than 6 configurations": fitting(range=[1, 6]),
    "single configuration": fitting(generate=GENERATE | {"configurations": 1}),
    "levels 0 to 0": fitting(level=1),
    "needs `gevp": fitting({"pion": ["pion P=(0,0,0) T1up_1 SS_*"]}),
    "other parity": fitting({"pion": [NUCLEON]}, periodic=True),
    "did you mean 'mixed'": card(compute={"precision": "Mixed"}),
    "at most 1000 items": card({"p": [PION] * 1001}),
    "may have 20,000 operators": card({f"c{n}": [PION] * 1000 for n in range(21)}),
    "too large for a run card": card({"p": [PION] * 100_000}),
    "missing.npy: No such file": card({"c": {"file": "missing.npy"}}),
}


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_before_any_work(lapht, message, command):
    outcome = lapht.run(MISTAKES[message], command, status=2)
    assert message in outcome.err
    assert not outcome.out
    assert not snapshot(lapht.output)


def test_mistakes_are_reported_together(lapht):
    assert "3 mistakes" in lapht.run(card(action={"nu": -1, "mu": 1}, dilution={"seed": "x"}), status=2).err
    channels = {"a": ["pion P=(0,0,0) Hg_1 SS_0"], "b": ["muon"]}
    assert "3 mistakes" in lapht.run(card(channels, ensemble={"files": ["none"]}), status=2).err
    both = lapht.run(card(channels | {"c": {"operator": [PION]}}, smearing={"eigenvector": 4}), status=2).err
    assert "4 mistakes" in both
    assert "this section" not in both


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"[action", "not valid TOML"), (b"# \xe9", "line 1"), (b"", "ensemble"), ("version =\xa01".encode(), r"\xa0")],
)
def test_files_that_are_no_card(lapht, content, message):
    (lapht.folder / "card.toml").write_bytes(content)
    assert message in lapht("run", "card.toml", status=2).err
    assert "No such file" in lapht("run", "other.toml", status=2).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_cards_as_windows_saves_them(lapht, encoding):
    clean = lapht.write(card())
    (lapht.folder / "saved.toml").write_bytes(clean.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_card(lapht.folder / "saved.toml").card == load_card(clean).card


def test_paths_are_relative_to_the_card_and_globs_sort_by_number(lapht, links):
    (lapht.folder / "é [1]").mkdir()
    for number, scale in [(10, 2), (9, 4), (100, 6)]:
        write_field(f"é [1]/cfg_{number}", np.roll(links, scale, 0)[:2])
    lapht("generate", lapht.write({"ensemble": {"files": ["cfg_*"]}}, "é [1]/card.toml"))
    done = json.loads(lapht("status", "results/card", "--json").out)["stages"]["gauge"]["done"]
    assert done == ["cfg_9", "cfg_10", "cfg_100"]


def test_names_may_hold_any_text(lapht):
    name = "π\xa0👩\u200d🔬"
    lapht.write(card({"NAME": [PION]}))
    (lapht.folder / "card.toml").write_text((lapht.folder / "card.toml").read_text().replace("NAME", name), "utf-8")
    assert list(json.loads(lapht("check", "card.toml", "--json").out)["channels"]) == [name]


def test_a_device_without_doubles(lapht, device, monkeypatch):
    monkeypatch.setattr(device, "info", replace(device.info, doubles=False))
    assert 'Use precision = "single"' in lapht.run(card(), status=2).err
    assert "single precision, tolerance 1e-05" in lapht.run(card() | {"compute": {}}, "check").out


@pytest.mark.parametrize("words", [["devices"], ["run", str(DATA / "single_site.toml")]])
def test_no_device(tmp_path, words):
    hidden = os.environ | {"OCL_ICD_VENDORS": str(tmp_path), "POCL_DEVICES": "none"}
    done = subprocess.run(
        [sys.executable, "-m", "lapht", *words], env=hidden, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert done.stderr.startswith("error: no OpenCL device was found")
    assert "pyopencl[pocl]" in done.stderr


def test_mistakes_on_the_command_line(lapht):
    path = lapht.write(card())
    assert "cannot use" in lapht("run", path, "--output", path, status=2).err
    assert "holds no lapht results" in lapht("status", ".", status=2).err
    assert "no [[fits]]" in lapht.run(card(), "fit", status=2).err
    assert "did you mean 'hopping'" in lapht("bench", "hoping", status=2).err
    lapht.run(card(), "modes")
    export = ("export", lapht.output)
    assert "lacks the correlators" in lapht(*export, "correlators", "--to", "c.npy", status=2).err
    assert "did you mean 'pion'" in lapht(*export, "correlators", "--channel", "pon", "--to", "c.npy", status=2).err
    assert "no [[fits]]" in lapht(*export, "energies", "--to", "e.json", status=2).err
    assert "must name a file" in lapht(*export, "eigenvalues", "--to", ".", status=2).err
    assert "Check the path" in lapht(*export, "eigenvalues", "--to", path / "e.npy", status=2).err


def test_init_never_overwrites_an_edited_card(lapht):
    lapht("init", "quickstart")
    (lapht.folder / "quickstart.toml").write_text("# mine")
    assert "already here" in lapht("init", "quickstart", status=2).err
    assert (lapht.folder / "quickstart.toml").read_text() == "# mine"
    assert "did you mean 'quickstart'" in lapht("init", "quikstart", status=2).err


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "runcards").glob("*.toml")))
def test_shipped_cards_are_valid(lapht, name):
    assert name in lapht("init").out
    lapht("init", name)
    outcome = lapht("check", f"{name}.toml", "--json")
    assert json.loads(outcome.out)["channels"]
    assert not outcome.err


def test_the_manuals_page_is_current(lapht):
    assert (ROOT / "docs" / "card.md").read_text("utf-8") == lapht("schema", "--markdown").out, "run `make docs`"


def test_the_schema_takes_the_shipped_cards_and_refuses_mistakes(lapht):
    schema = json.loads(lapht("schema").out)
    Draft202012Validator.check_schema(schema)
    validator = Draft202012Validator(schema)
    for path in (ROOT / "runcards").glob("*.toml"):
        validator.validate(tomllib.loads(path.read_text("utf-8")))
    for wrong in ({"smearing": {"eigenvector": 4}}, {"compute": {"precision": "half"}}, {"action": {"nu": -1}}):
        assert not validator.is_valid(wrong)


def test_a_home_folder_in_a_path(lapht, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache_folder()))
    monkeypatch.setenv("HOME", str(DATA))
    assert "1 configuration of" in lapht.run(card(ensemble={"files": ["~/gauge.*"]}), "check").out
    assert "no file matches" in lapht.run(card(ensemble={"files": ["~nobody-here/a"]}), "check", status=2).err


def test_devices(lapht):
    assert sum(own["default"] for own in json.loads(lapht("devices", "--json").out)) == 1
