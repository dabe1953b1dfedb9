"""Every time slice of a quark line is accurate, or else the fits that use it say so."""

import re
import shutil
import tomllib

import h5py
import numpy as np
import pytest
from scipy.sparse.linalg import splu

from lapht.laph import quarks
from lapht.solvers.slice_refinement import SliceRefinement

import dense
from support import DATA, NUCLEON, PION, card, write_field


def long_card(times, mass, count=1, channels=None, fits=(), **compute):
    fields = [dense.random_su3(np.random.default_rng(n), (times, 2, 2, 2, 4), 0.3) for n in range(count)]
    files = {"files": [write_field(f"field_{n}", links) for n, links in enumerate(fields)]}
    sections = card(channels, ensemble=files, smearing={"eigenvectors": 3, "stout": None})
    fits = [{"name": f"from {t}", "channel": next(iter(sections["channels"])), "range": [t, t + 3]} for t in fits]
    fits = [fit | {"correlated": False, "scan": fit["range"][:1] * 2} for fit in fits]
    return sections | {"action": {"light": {"mass": mass}}, "compute": compute, "fits": fits}, fields[0]


def errors_by_slice(lapht, links, mass, source_time=0):
    """Against elimination in the order of time, whose rounding errors are as local as the solution."""
    with h5py.File(min(lapht.files("modes"))) as modes, h5py.File(min(lapht.files("quarks"))) as line:
        vectors, sink, recorded = (
            modes["eigenvectors"][()].astype(complex),
            line["sink"][()],
            line["slice_residuals"][()],
        )
    sources = np.zeros((len(links), 8, 3, 4, 4, 3), complex)
    sources[source_time] = np.einsum("xcn,ab->xcabn", vectors[source_time], dense.GAMMA[3])
    factors = splu(dense.dirac(links, mass).tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
    solutions = factors.solve(sources.reshape(-1, 12)).reshape(len(links), 8, 3, 4, 12)
    exact = np.einsum("txcn,txcap->tpan", vectors.conj(), solutions)
    return abs(sink - exact).max((1, 2, 3)) / abs(exact).max((1, 2, 3)), recorded


@pytest.mark.parametrize(
    ("times", "mass", "compute", "accuracy"),
    [
        (64, 0.6, {}, 1e-6),
        (128, 4.0, {}, 1e-6),
        (128, 0.6, {"solver": "multigrid"}, 1e-6),
        (64, 0.6, {"precision": "single"}, 1e-3),
        (64, 50.0, {"precision": "double", "tolerance": 1e-15}, 1e-13),
    ],
)
def test_every_slice_meets_its_tolerance(lapht, times, mass, compute, accuracy):
    sections, links = long_card(times, mass, **compute)
    assert "warning" not in lapht.run(sections, "quarks").err
    assert errors_by_slice(lapht, links, mass)[0].max() < accuracy


def test_both_mappings_and_a_later_source(lapht, any_device):
    sections, links = long_card(64, 0.6)
    sections["dilution"] = sections["dilution"] | {"source_times": [41]}
    lapht.run(sections, "quarks")
    assert errors_by_slice(lapht, links, 0.6, 41)[0].max() < 1e-6


def test_a_light_quark_takes_no_further_iteration(lapht, monkeypatch):
    monkeypatch.setattr(SliceRefinement, "_measure", None)
    lapht.run(card(compute={"precision": "mixed", "tolerance": None}, action={"light": {"mass": -0.1}}), "quarks")
    with h5py.File(min(lapht.files("quarks"))) as line:
        assert 0 < line["slice_residuals"][()].max() < 1e-6


def test_a_same_time_line_is_the_same_with_or_without_a_forward_one_beside_it(lapht):
    sections, _ = long_card(32, 3.0, channels={"eta": ["eta P=(0,0,0) A1up_1 SS_0"]})
    expected = lapht.measure(sections)["eta"]
    for lost in sorted(lapht.files("quarks")):
        for path in {lost} | lapht.files("hadrons") | lapht.files("correlators"):
            path.unlink()
        np.testing.assert_array_equal(lapht.measure(sections)["eta"], expected)


def test_the_late_fit_of_a_charm_like_meson(lapht):
    lapht("fit", DATA / "heavy_quark.toml", "--output", lapht.output)
    late = lapht.energies()["late"]
    assert not late["warnings"]
    # The chain's fields depend on rounding, so the values to meet come from solves to 1e-15 on the same ones.
    sections = tomllib.loads((DATA / "heavy_quark.toml").read_text())
    lapht.run(sections | {"compute": {"precision": "double", "tolerance": 1e-15}}, "fit")
    right = lapht.energies()["late"]
    assert (late["energy"], late["error"]) == pytest.approx((right["energy"], right["error"]), abs=1e-3)
    assert abs(late["energy"] - lapht.energies()["middle"]["energy"]) < 3 * late["error"]


@pytest.mark.parametrize(("mass", "compute"), [(10.0, {"precision": "single"}), (1.5, {"max_iterations": 3})])
def test_what_is_out_of_reach_is_marked_and_all_else_is_right(lapht, mass, compute):
    sections, links = long_card(96, mass, **compute)
    sections["compute"] |= {"tolerance": 1e-2} if "max_iterations" in compute else {}
    assert "a quark line is not accurate on" in lapht.run(sections, "quarks").err
    errors, recorded = errors_by_slice(lapht, links, mass)
    assert errors[recorded <= 0.01].max() < 0.05 < errors.max()


def test_a_fit_beyond_single_precisions_range_warns_or_fails_with_the_cause(lapht):
    sections, _ = long_card(96, 10.0, count=4, fits=[10, 24, 42], precision="single")
    sections["dilution"] = sections["dilution"] | {"source_times": [0, 7]}
    said = lapht.run(sections, "fit", status=1).err
    assert re.search(r"from 42 failed: .* t = 42 is spoiled: at the tolerance 1e-05", said)
    assert re.search(r"from 24: t = 2[4-7] is spoiled: at the tolerance 1e-05", said)
    assert "from 10:" not in said
    assert "is spoiled" in lapht("export", lapht.output, "correlators", "--to", "c.npy").err


@pytest.mark.parametrize("label", [PION, NUCLEON])
@pytest.mark.parametrize("deleted", [[], ["modes", "quarks", "hadrons"], ["hadrons", "correlators", "fits"]])
def test_lines_that_were_stored_unrefined_are_kept_and_their_fits_warn(lapht, monkeypatch, label, deleted):
    sections, _ = long_card(96, 0.6, count=4, channels={"c": [label]}, fits=[6, 30])
    with monkeypatch.context() as patch:
        patch.setattr(
            quarks, "SliceRefinement", lambda *_: lambda report, wanted: (report, np.zeros((96, len(wanted))))
        )
        lapht.run(sections, "correlate")
    for path in lapht.output.glob("*/*.h5"):
        with h5py.File(path, "r+") as file:
            file.pop("slice_residuals", None)
    old = lapht.raw("c")
    for stage in deleted:
        shutil.rmtree(lapht.output / stage, ignore_errors=True)
    monkeypatch.setattr(quarks.DiracSolver, "solve", None)
    said = lapht.run(sections, "fit", status=None).err
    first = int(re.search(r"from 30.* t = 30 is spoiled: at the tolerance 1e-08 .* from t = (\d+)", said)[1])
    assert "from 6:" not in said
    monkeypatch.undo()
    monkeypatch.chdir(lapht.folder)
    lapht.output = lapht.folder / "refined"
    wrong = abs(old / lapht.measure(sections)["c"] - 1).max(0)[:, 0, 0]
    assert wrong[:first].max() < 0.01 < wrong[first : first + 12].max()
