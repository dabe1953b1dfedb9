"""Cards with [solved]: other codes' modes and quark lines give the right correlators."""

import json
import os
import shutil
import tomllib
from itertools import product

import h5py
import numpy as np
import pytest

from lapht.measure import solved_files

import dense
from solve_writers import owners, propagator, reference, write_bonn, write_easydistillation, write_quda_laph, z4
from support import DATA, NUCLEON, PION, Runner, card, distance, public, snapshot, write_field

MODES, LIGHT = reference()
LINES = propagator(LIGHT)
RHO = ["pion P=(0,0,1) A1p_1 SS_0", "isotriplet_pion_pion A1p_1 [P=(0,0,1) A2m SS_0] [P=(0,0,0) A1um SS_0]"]
CHANNELS = {"rho": RHO, "nucleon": ["nucleon P=(1,0,0) G1_1 SS_0"]}
FIELD = {"ensemble": {"files": [str(DATA / "gauge.nersc")]}, "smearing": {"stout": {"rho": 0.1, "steps": 10}}}


def solved_card(section, channels=CHANNELS, **changes):
    sections = {"solved": section, "dilution": {"source_times": [5]}, "compute": {"precision": "double"}}
    return sections | {"channels": {name: {"operators": own} for name, own in channels.items()}} | changes


@pytest.fixture(scope="module")
def solved_here(tmp_path_factory):
    """CHANNELS from lapht's own modes and solves, with the action of the reference."""
    sections = tomllib.loads((DATA / "multi_hadron.toml").read_text())
    sections |= FIELD | {"smearing": sections["smearing"], "channels": solved_card({})["channels"]}
    sections["dilution"]["source_times"] = [5]
    return Runner(tmp_path_factory.mktemp("own")).measure(sections)


def assert_same(found, expected, accuracy=1e-8):
    assert {name: own for name in found if not (own := distance(found[name], expected[name])) < accuracy} == {}


def test_the_dense_calculations_perambulators_give_its_figures(lapht):
    expected = json.loads((DATA / "multi_hadron.json").read_text())
    channels = tomllib.loads((DATA / "multi_hadron.toml").read_text())["channels"]
    channels = {name: channels[name]["operators"] for name in ("pipi_i2", "rho_pipi_moving", "glueball", "npi")}
    section = write_easydistillation(lapht.folder, MODES, LIGHT)
    for name, c in lapht.measure(solved_card(section, channels, **FIELD, dilution={})).items():
        for t, pair in expected["channels"][name]["ratio"].items():
            ratio = np.trace(np.linalg.solve(c[0, 1], c[0, int(t)])) / c.shape[-1]
            assert ratio == pytest.approx(complex(*pair), rel=1e-9), name
    assert abs(lapht.array("eigenvalues")[0] - expected["eigenvalues"]).max() < 1e-12


def test_the_bonn_groups_own_correlators(lapht):
    lapht("correlate", public("laph/bonn/solved.toml"), "--output", lapht.output)

    def theirs(kind, *momenta):
        with h5py.File(public(f"laph/bonn/correlators/{kind}_cnfg1000.h5")) as file:
            values = file[f"{kind}_{'u' * len(momenta)}" + "".join(f"_p{own}.d000.g5" for own in momenta)][()]
        return values["re"] + 1j * values["im"]

    momenta = [("100", "-100", "000", "000"), ("100", "000", "000", "-100")]
    expected = {"p0": theirs("C2c", "000", "000"), "px": theirs("C2c", "100", "-100")}
    expected["pipi"] = sum(theirs("C4cD", *own) - theirs("C4cC", *own) for own in momenta)
    for name, values in expected.items():
        np.testing.assert_allclose(lapht.raw(name).ravel(), values, rtol=1e-10)


def _by_source_time(folder):
    section = write_easydistillation(folder, MODES, LIGHT)
    for t0, own in enumerate(LIGHT):
        np.save(folder / f"s1_100.t{t0:03}.nev6.npy", own)
    return section | {"light": "s1_*.npy"}


def _headerless(folder):
    section = write_easydistillation(folder, MODES.reshape(8, 6, 64, 3).astype(">c16"), LIGHT)
    LIGHT.tofile(folder / "100.n20.peram")
    return section | {"light": "*.n20.peram"}


def _with_spare_modes(folder):
    return write_easydistillation(folder, np.concatenate([MODES, 0 * MODES[:, :2]], 1), LIGHT)


LAYOUTS = {
    "one file": lambda folder: write_easydistillation(folder, MODES, LIGHT),
    "source times in another order": lambda folder: (
        write_easydistillation(folder, MODES, LIGHT[::-1]) | {"source_times": list(range(8))[::-1]}
    ),
    "a file for each source time": _by_source_time,
    "no header": _headerless,
    "spare modes": _with_spare_modes,
    "bonn": lambda folder: write_bonn(folder, MODES, LINES, [z4(0, 8, 6, 4)], ("F8", "I6", "F4")),
    "quda_laph by level": lambda folder: write_quda_laph(folder, MODES, LINES, range(8)),
    "quda_laph by time": lambda folder: write_quda_laph(folder, MODES, LINES, range(8), ">", by_time=True, parts=2),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_what_lapht_solves_for_itself(lapht, solved_here, layout):
    assert_same(lapht.measure(solved_card(LAYOUTS[layout](lapht.folder), **FIELD)), solved_here)


@pytest.mark.parametrize("layout", ["one file", "bonn", "quda_laph by level", "quda_laph by time"])
def test_inspect_prints_the_keys_that_read_a_file(lapht, layout):
    section, found = LAYOUTS[layout](lapht.folder), {}
    for key in ("eigenvectors", "light"):
        found |= tomllib.loads(lapht("inspect", min(lapht.folder.glob(section[key]))).out)["solved"]
    assert found["format"] == section["format"]
    assert json.loads(lapht("check", lapht.write(solved_card(found)), "--json").out)["eigenvectors"] == 6


def test_single_precision_files_in_the_default_precision(lapht, solved_here, any_device):
    section = write_easydistillation(lapht.folder, MODES.astype("c8"), LIGHT.astype("c8"))
    assert_same(lapht.measure(solved_card(section, **FIELD, compute={})), solved_here, 1e-4)


@pytest.mark.parametrize(
    "dilution",
    [
        ("B4", "F6", "F4"),
        *(pytest.param(own, marks=pytest.mark.long) for own in [("F8", "I3", "F4"), ("F8", "F6", "B2")]),
    ],
)
def test_noisy_lines_are_unbiased_with_the_fewest_noises(lapht, solved_here, dilution):
    """Each projector holds two entries. Over both signs of the second in each noise, the cross terms cancel exactly."""
    seconds = [np.tril(np.equal.outer(*[owners(*own)] * 2), -1).any(1) for own in zip(dilution, (8, 6, 4), strict=True)]
    is_second = seconds[0][:, None, None] | seconds[1][:, None] | seconds[2]
    for number, signs in enumerate(product((1, -1), repeat=4)):
        noises = [z4(seed, 8, 6, 4) * np.where(is_second, sign, 1) for seed, sign in enumerate(signs)]
        section = write_bonn(lapht.folder, MODES, LINES, noises, dilution, number)
    found = lapht.measure(solved_card(section, dilution={"source_times": [5], "assignments": 2}))
    assert distance(found["nucleon"][:1], solved_here["nucleon"]) > 1e-3
    assert_same({name: own.mean(0, keepdims=True) for name, own in found.items()}, solved_here)


def test_an_export_is_read_back_and_is_the_dense_perambulator(lapht):
    """On a box whose sides differ, with two chains, a periodic boundary and a channel whose lines are stochastic."""
    rng, files = np.random.default_rng(3), {}
    for replica in ("a", "b [1]"):
        links = dense.random_su3(rng, (4, 2, 4, 6, 4), 0.3)
        files[replica] = [write_field(lapht.folder / f"{replica[0]}.nersc", links)]
    channels = {"kaon": ["kaon P=(1,0,0) A2_1 SS_0", "kaon P=(1,0,0) A2_1 LSD_0"], "eta": ["eta P=(0,0,0) A1up_1 SS_0"]}
    sections = card(
        channels | {"nucleon": [NUCLEON]},
        ensemble={"files": None, "replicas": files},
        action={"time_boundary": "periodic"},
        dilution={"source_times": [1, 2], "baryon": {"forward": "TF,SF,LI2"}},
    )
    expected = lapht.measure(sections)
    said = lapht("export", lapht.output, "perambulators", "--format", "easydistillation", "--to", "ex").err
    assert "whole for the source times [1, 2]" in said
    again = Runner(lapht.folder / "ex")
    again("correlate", "ex/solved.toml", "--output", again.output)
    assert_same({name: again.raw(name) for name in channels}, expected, 1e-12)

    modes, light = (np.load(f"ex/b%20%5B1%5D/cfg_0.{name}.npy") for name in ("eigenvector", "light"))
    action = {key: own for key, own in sections["action"].items() if key in ("xi_0", "nu", "clover_s", "clover_t")}
    matrix = dense.dirac(dense.stout(links, **sections["action"]["stout"]), 0.2, **action, antiperiodic=False)
    basis = np.einsum("ts,tnx,ab->txasbn", np.eye(4), modes.reshape(4, 4, -1), np.eye(4)).reshape(matrix.shape[0], -1)
    lines = (basis.conj().T @ np.linalg.solve(matrix.toarray(), basis)).reshape((4, 4, 4) * 2)
    assert abs(propagator(light) - lines)[:, :, :, 1:3].max() < 1e-10

    bonn = write_bonn(lapht.folder, modes, lines, [z4(0, 4, 4, 4)], ("F4", "F4", "F4"))
    field = {"ensemble": {"files": files["b [1]"]}, "smearing": sections["smearing"]}
    lapht.run(solved_card(bonn, {}, **field, dilution={}), "modes")  # the field accepts the order of their sites

    again("export", again.output, "perambulators", "--to", "twice")
    assert abs(np.load("twice/b%2520%255B1%255D/cfg_0.light.npy") - light).max() < 1e-14
    assert "overwrite" in again("export", again.output, "perambulators", "--to", "ex", status=2).err


def test_an_export_needs_exact_lines_that_are_there(lapht):
    lapht.run(card(dilution={"forward": "TF,SF,LI2"}), "quarks")
    assert "no exact quark lines" in lapht("export", lapht.output, "perambulators", "--to", "ex", status=2).err
    lapht.files("quarks").pop().unlink()
    assert "lacks the quark lines" in lapht("export", lapht.output, "perambulators", "--to", "ex", status=2).err
    assert not os.path.exists("ex")


@pytest.mark.parametrize("are_large", [False, True])
def test_results_follow_the_files_and_outlive_them(lapht, monkeypatch, are_large):
    if are_large:
        monkeypatch.setattr(solved_files, "_HASHED_BYTES", 0)
    for number in (9, 10):
        section = write_easydistillation(lapht.folder, MODES, LIGHT * number, number)
    sections = solved_card(section, {"pion": [PION]})
    first, before = lapht.measure(sections)["pion"], snapshot(lapht.output / "correlators")
    np.testing.assert_allclose(first[1], first[0] * 100 / 81)
    assert sum(path.stat().st_size for path in lapht.files("modes")) < MODES.nbytes / 4
    os.rename("cfg_9.light.npy", "moved")
    shutil.copy2("moved", "cfg_9.light.npy")
    lapht.run(sections)
    assert snapshot(lapht.output / "correlators") == before

    np.save("cfg_10.light.npy", 9 * LIGHT)
    np.testing.assert_allclose(lapht.measure(sections)["pion"], first[[0, 0]])
    lapht("clean", lapht.output, "--yes")
    for path in lapht.folder.glob("cfg_*.npy"):
        path.unlink()
    lapht.run(sections, "report")
    np.testing.assert_allclose(lapht.raw("pion"), first[[0, 0]])
    for item in ("eigenvalues", "plaquettes", "gauge"):
        assert "[ensemble]" in lapht("export", lapht.output, item, "--to", "x", status=2).err


def test_twisted_quarks_are_said_where_they_matter(lapht):
    """Within the modes, M + iμγ5 has the structure that the whole matrix has."""
    gamma_5 = np.kron(np.eye(8), np.kron(dense.GAMMA[3] @ dense.GAMMA[0] @ dense.GAMMA[1] @ dense.GAMMA[2], np.eye(6)))
    twisted = np.linalg.inv(np.linalg.inv(LINES.reshape(192, 192)) + 0.02j * gamma_5).reshape(LINES.shape)
    section = write_bonn(lapht.folder, MODES, twisted, z4(0, 3, 8, 6, 4), ("F8", "I3", "F4"))
    said = lapht.run(solved_card(section, {"pion": [PION], "nucleon": [NUCLEON]})).err
    assert "channel nucleon: its quarks have a twisted mass" in said
    for channel, is_doubted in [("pion", False), ("nucleon", True)]:
        said = lapht("export", lapht.output, "correlators", "--channel", channel, "--to", "c.npy").err
        assert ("twisted" in said) == is_doubted


@pytest.mark.long
def test_workers_share_out_solves_and_report_a_bad_file(lapht, solved_here):
    for number in (1, 2, 3):
        section = write_easydistillation(lapht.folder, MODES * (1 + (number == 3)), LIGHT, number)
    path = lapht.write(solved_card(section))
    assert "each has the norm 2" in lapht("correlate", path, "--output", lapht.output, "--workers", 2, status=2).err
    assert_same(lapht.measure(solved_card(section, analysis={"exclude": [3]})), solved_here)
