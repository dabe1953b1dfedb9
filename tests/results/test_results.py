"""The results folder: what is reused, what never is, and what survives."""

import json
import shutil

import h5py
import numpy as np
import pytest

from lapht.version import __version__

from studies import FIT, GENERATE, STAGES, study
from support import NUCLEON, PION, card, distance, snapshot, write_field

KEEP = {"keep_hadrons": True}


def test_a_run_prints_energies_draws_them_and_then_has_nothing_to_do(lapht):
    printed = lapht.run(study(), "run").out
    fit = lapht.energies()[FIT["name"]]
    assert f"{fit['energy']:.8f}"[:3] in printed
    assert fit["dof"] == 1
    assert (lapht.output / "report" / "energies.png").read_bytes().startswith(b"\x89PNG")
    before = snapshot(lapht.output)
    assert lapht.run(study(), "run").out == printed
    assert snapshot(lapht.output) == before


def test_single_stages_make_what_run_does(lapht):
    for count, command in enumerate(["generate", "modes", "quarks", "hadrons", "correlate", "fit"], 1):
        lapht.run(study(), command)
        assert [stage for stage in STAGES if lapht.files(stage)] == STAGES[:count]
        status = json.loads(lapht("status", lapht.output, "--json").out)["stages"]
        assert [stage for stage in STAGES if not status[stage]["missing"]] == STAGES[:count]
    stepwise = lapht.energies()
    lapht.output = lapht.folder / "second"
    lapht.run(study(), "fit")
    assert lapht.energies() == stepwise


@pytest.mark.parametrize(
    ("changes", "first_new"),
    [
        ({"fits": [FIT | {"range": [2, 4]}]}, "fits"),
        ({"channels": {"pion": ["pion P=(0,0,0) A1um_1 SD_0"]}}, "hadrons"),
        ({"action": {"light": {"mass": 1.1}}}, "quarks"),
        ({"action": {"light": {"mass": 1.0}, "time_boundary": "periodic"}}, "quarks"),
        ({"action": {"light": {"mass": 1.0}, "stout": {"rho": 0.1, "steps": 1}}}, "quarks"),
        ({"compute": {"tolerance": 1e-9}}, "quarks"),
        ({"dilution": {"forward": "TF,SF,L1", "seed": 5}}, "quarks"),
        ({"dilution": {"forward": "TF,SF,L1", "source_times": [2]}}, "quarks"),
        ({"smearing": {"stout": {"rho": 0.1, "steps": 3}}}, "modes"),
        ({"ensemble": {"files": None, "generate": GENERATE | {"beta": 5.8}}}, "gauge"),
        ({"action": {"light": {"kappa": 0.1}, "strange": {"mass": 3.0}}, "operators": {"meson_length": 2}}, None),
    ],
)
def test_an_edit_remakes_just_what_depends_on_it_and_destroys_nothing(lapht, changes, first_new):
    changes = changes | {"compute": changes.get("compute", {}) | KEEP}
    lapht.run(study(compute=KEEP), "correlate" if first_new != "fits" else "fit")
    before = {stage: snapshot(lapht.output / stage) for stage in STAGES}
    lapht.run(study(**changes), "correlate" if first_new != "fits" else "fit")
    after = {stage: snapshot(lapht.output / stage) for stage in STAGES}
    assert all(before[stage].items() <= after[stage].items() for stage in STAGES)
    expected = STAGES[STAGES.index(first_new) : 6 if first_new == "fits" else 5] if first_new else []
    assert [stage for stage in STAGES if after[stage] != before[stage]] == expected


def test_a_default_length_is_part_of_an_operator(lapht):
    channels = {"pion": [f"pion P=(0,0,0) A1um_1 SD_0 {length}" for length in ("", "D1", "D2")]}
    for length in (1, 2):
        c = lapht.measure(card(channels, operators={"meson_length": length}))["pion"]
        np.testing.assert_allclose(c[..., 0, 0], c[..., length, length])


def test_a_new_channel_solves_only_the_lines_that_it_adds(lapht):
    lapht.run(study())
    lines = snapshot(lapht.output / "quarks")
    lapht.run(study({"pion": [PION], "n": [NUCLEON]}))
    assert lines.items() < snapshot(lapht.output / "quarks").items()
    assert (len(lines), len(lapht.files("quarks"))) == (2 * 4, 3 * 4)


def test_a_replaced_gauge_file_is_noticed(lapht, links):
    sections = card(ensemble={"files": [write_field("a", links[:4])]})
    first = lapht.measure(sections)["pion"]
    write_field("a", links[4:])
    assert distance(lapht.measure(sections)["pion"], first) > 1e-3
    write_field("a", links[:4])
    assert "quarks" not in lapht.run(sections).err


def test_large_files_may_be_deleted_once_the_correlators_are_there(lapht):
    lapht.run(study(compute={"keep_hadrons": False}))
    assert not lapht.files("hadrons")
    shutil.rmtree(lapht.output / "modes")
    before = snapshot(lapht.output)
    lapht.run(study(compute={"keep_hadrons": False}))
    assert snapshot(lapht.output) == before
    assert "4 no longer needed" in lapht("status", lapht.output).out


def test_tensors_are_written_only_on_request_and_deleted_only_on_request(lapht):
    expected = lapht.measure(card())["pion"]
    assert not (lapht.output / "hadrons").exists()
    lapht.run(card(), "hadrons")
    for stage in ("modes", "quarks", "correlators"):
        shutil.rmtree(lapht.output / stage)
    np.testing.assert_array_equal(lapht.measure(card())["pion"], expected)
    assert lapht.files("hadrons")
    assert not lapht.files("modes")
    lapht.run(card(compute={"keep_hadrons": False}))
    assert not lapht.files("hadrons")


def test_lines_are_not_used_with_other_modes_than_their_own(lapht):
    expected = lapht.measure(card())["pion"]
    with h5py.File(*lapht.files("modes"), "r+") as file:
        file["eigenvectors"][...] = file["eigenvectors"][...][..., ::-1]
        file.attrs["content"] = "another basis"
    shutil.rmtree(lapht.output / "correlators")
    assert "quarks" in lapht.run(card()).err
    assert distance(lapht.raw("pion"), expected) < 1e-9


def test_provenance_and_later_formats(lapht):
    lapht.run(card())
    with h5py.File(*lapht.files("quarks")) as file:
        assert (file.attrs["format_version"], file.attrs["lapht_version"]) == (1, __version__)
        assert json.loads(file.attrs["inputs"])["action"]["mass"] == 0.2
        assert file.attrs["residual"] <= 1e-12
    manifest = lapht.output / "run.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 99'))
    before = snapshot(lapht.output)
    assert "Upgrade lapht" in lapht.run(card(), status=2).err
    assert snapshot(lapht.output) == before


def test_check_predicts_the_solves_and_the_disk(lapht):
    sections = card({"eta": ["eta P=(0,0,0) A1up_1 SS_0"], "n": [NUCLEON]}, dilution={"source_times": [0, 4]})
    assert not json.loads(lapht("check", lapht.write(sections), "--json").out)["disk"]["hadrons"]
    sections["compute"] |= KEEP
    facts = json.loads(lapht("check", lapht.write(sections), "--json").out)
    assert facts["solves"] == 8 * 4 * 4  # one set serves all lines
    lapht.run(sections)
    for stage in ("modes", "quarks", "hadrons"):
        assert 1 <= sum(path.stat().st_size for path in lapht.files(stage)) / facts["disk"][stage] < 1.3
