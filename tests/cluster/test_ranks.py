"""One configuration over MPI ranks, on this machine."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from references import REFERENCES, worst_deviation
from studies import study
from support import DATA, NUCLEON, PION, ROOT, Runner, card, distance

pytest.importorskip("mpi4py")
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
CHANNELS = {
    "scalar": ["eta P=(0,0,0) A1gp_1 SS_0", "glueball P=(0,0,0) A1gp_1 Loop", "glueball P=(0,0,0) A1gp_1 TrEig"],
    "kaon": ["kaon P=(0,0,1) A2_1 SS_0", "kaon P=(0,0,1) A2_1 LSD_0"],
    "nucleon": [NUCLEON],
}
SMALL = {"smearing": {"eigenvectors": 3}, "action": {"light": {"mass": 0.8}, "strange": {"mass": 1.0}}}
NOISY = {"forward": "TF,SF,L1", "same_time": "TI2,S1,L1", "source_times": [2, 7], "assignments": 1}


def start(ranks, *words):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, words)]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(process, status=0):
    try:
        said = process.communicate(timeout=400)[0]
    finally:
        process.kill()
    assert "Traceback" not in said, said
    assert process.returncode == status or (status is None and process.returncode), said
    return said


def on_ranks(lapht, ranks, sections, command="correlate", *words, status=0):
    arguments = (command, lapht.write(sections), "--output", lapht.output, "--mpi", *words)
    return finish(start(ranks, "-m", "lapht", *arguments), status)


def alone(lapht, sections, command="correlate"):
    (folder := lapht.folder / "alone").mkdir()
    (other := Runner(folder)).run(sections, command)
    return other


def damage(path, dataset, t):
    with h5py.File(path) as file:
        offset = file[dataset].id.get_chunk_info(t).byte_offset
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"damage")


def attributes(lapht, stage, name):
    found = []
    for path in sorted(lapht.files(stage)):
        with h5py.File(path) as file:
            found.append(file.attrs[name])
    return found


@pytest.mark.parametrize(("ranks", "command"), [(2, "correlate"), pytest.param(4, "hadrons", marks=pytest.mark.long)])
def test_results_do_not_depend_on_the_number_of_ranks(lapht, ranks, command):
    sections = card(CHANNELS, **SMALL, dilution=NOISY)
    expected = alone(lapht, sections)
    assert on_ranks(lapht, ranks, sections, command).count("done;") == 1
    lapht.run(sections)
    for stage in ("modes", "quarks", "correlators"):
        assert {path.name for path in lapht.files(stage)} == {path.name for path in expected.files(stage)}
    assert attributes(lapht, "modes", "content") == attributes(expected, "modes", "content")
    for name in CHANNELS:
        assert distance(lapht.raw(name), expected.raw(name)) < 1e-9, name
    assert not lapht.files("checkpoints")


@pytest.mark.long
@pytest.mark.parametrize(("ranks", "mapping"), [(2, "gpu"), (4, "cpu")])
def test_multigrid_works_across_ranks(lapht, monkeypatch, ranks, mapping):
    """A coarse matrix that missed the other ranks' links would still converge, but far more slowly."""
    monkeypatch.setenv("LAPHT_MAPPING", mapping)
    compute = {"solver": "multigrid", "precision": "mixed", "tolerance": 1e-9}
    sections = card(action={"light": {"mass": -0.15}}, dilution={"forward": "TF,SF,L1"}, compute=compute)
    expected = alone(lapht, sections)
    on_ranks(lapht, ranks, sections)
    assert set(attributes(lapht, "quarks", "solver")) == {"multigrid"}
    assert max(attributes(lapht, "quarks", "iterations")) <= max(attributes(expected, "quarks", "iterations")) + 1
    assert distance(lapht.raw("pion"), expected.raw("pion")) < 1e-5


@pytest.mark.long
def test_a_heavy_quark_is_right_far_from_its_source(lapht):
    sections = card(action={"light": {"mass": 300.0}}, dilution={"forward": "TF,SF,L1"}, compute={"tolerance": 1e-7})
    expected = alone(lapht, sections | {"compute": {"precision": "double", "tolerance": 1e-12}}).raw("pion")
    on_ranks(lapht, 2, sections)
    assert abs(expected).min() < 1e-18 * abs(expected).max()
    np.testing.assert_allclose(lapht.raw("pion"), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("ranks", "mapping", "keys"),
    [
        (2, "cpu", {"lattice": [4, 2, 6, 12], "xi_0": 2.0}),
        pytest.param(2, "cpu", {"lattice": [2, 2, 2, 4]}, marks=pytest.mark.long),
        pytest.param(3, "gpu", {"lattice": [4, 4, 6, 6], "gauge_action": "symanzik"}, marks=pytest.mark.long),
        pytest.param(
            4,
            "cpu",
            {"lattice": [4, 4, 4, 8], "gauge_action": "symanzik", "start": str(DATA / "gauge.nersc")},
            marks=pytest.mark.long,
        ),
    ],
)
def test_the_heat_bath_gives_the_same_links_on_any_number_of_ranks(lapht, monkeypatch, ranks, mapping, keys):
    """The ranks go on with a chain that one process began, and also make its lost first field."""
    monkeypatch.setenv("LAPHT_MAPPING", mapping)

    def chain(count):
        generate = {"beta": 5.7, "thermalize": 3, "separation": 2, "configurations": count} | keys
        return card({}, ensemble={"files": None, "generate": generate}, smearing=None)

    expected = alone(lapht, chain(4), "generate")
    lapht.run(chain(2), "generate")
    (lapht.output / json.loads((lapht.output / "run.json").read_text())["configurations"][0]["gauge"]).unlink()
    assert on_ranks(lapht, ranks, chain(4), "generate").count("generated 3 ") == 1
    assert attributes(lapht, "gauge", "content") == attributes(expected, "gauge", "content")
    np.testing.assert_allclose(lapht.array("plaquettes"), expected.array("plaquettes"), rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 4])
@pytest.mark.parametrize("name", REFERENCES)
def test_reference_card(lapht, name, ranks):
    finish(start(ranks, "-m", "lapht", "correlate", DATA / f"{name}.toml", "--output", lapht.output, "--mpi"))
    assert worst_deviation(lapht, name) < 1e-6


@pytest.mark.long
def test_a_job_array_of_mpi_jobs_that_start_together(lapht):
    expected = alone(lapht, study())
    words = ("-m", "lapht", "fit", lapht.write(study()), "--output", lapht.output, "--mpi", "--shard")
    for job in [start(2, *words, f"{index}/2") for index in range(2)]:
        finish(job)
    assert distance(lapht.raw("pion"), expected.raw("pion")) < 1e-9
    assert lapht.energies()


def test_mistakes_get_one_message(lapht):
    said = on_ranks(lapht, 3, card(), status=2)
    assert said.count("error:") == 1
    assert "3 ranks do not fit 8 time slices" in said
    assert "Use 1, 2 or 4" in said
    assert "Use 1, 2 or 4" in lapht("check", "card.toml", "--ranks", 8, status=2).err
    assert "--shard" in on_ranks(lapht, 1, card(), "run", "--workers", 2, status=2)


@pytest.mark.long
def test_a_failed_configuration_and_a_damaged_file_stop_no_other(lapht, links):
    sections = card(**SMALL, dilution={"forward": "TF,SF,L1"})
    said = on_ranks(lapht, 2, sections | {"compute": {"precision": "double", "max_iterations": 1}}, status=1)
    assert (said.count("the Dirac solver reached"), said.count("error:")) == (1, 1)
    (path,) = lapht.files("modes")
    damage(path, "eigenvectors", 6)  # which only the second rank reads
    assert on_ranks(lapht, 2, sections).count("is made again") == 1
    assert distance(lapht.raw("pion"), alone(lapht, sections).raw("pion")) < 1e-9


@pytest.mark.long
@pytest.mark.parametrize(("number", "victim"), [(signal.SIGKILL, "1"), (signal.SIGTERM, "1"), (signal.SIGTERM, "0")])
def test_a_kill_of_one_rank_ends_all_and_the_run_goes_on_with_another_number(lapht, number, victim):
    sections = card(**SMALL, dilution={"forward": "TF,SF,L1", "noises": 60})
    process = start(2, "-m", "lapht", "quarks", lapht.write(sections), "--output", lapht.output, "--mpi")
    while not lapht.files("quarks") and process.poll() is None:
        time.sleep(0.02)
    ranks = {own.environ().get("PMI_RANK"): own for own in psutil.Process(process.pid).children(recursive=True)}
    ranks[victim].send_signal(number)
    finish(process, None)
    assert not psutil.wait_procs([ranks["0"], ranks["1"]], 10)[1]
    done = {path: path.stat().st_mtime_ns for path in lapht.files("quarks")}
    lapht.run(sections, "quarks")
    assert 0 < len(done) < len(lapht.files("quarks"))
    assert done == {path: path.stat().st_mtime_ns for path in done}


@pytest.mark.long
def test_a_chain_that_was_killed_on_ranks_goes_on_alone_from_its_checkpoint(lapht):
    generate = {"lattice": [4, 4, 4, 8], "beta": 5.7, "thermalize": 1000, "configurations": 1}
    sections = card({}, ensemble={"files": None, "generate": generate}, smearing=None)
    process = start(2, "-m", "lapht", "generate", lapht.write(sections), "--output", lapht.output, "--mpi")
    while not lapht.files("checkpoints") and process.poll() is None:
        time.sleep(0.02)
    psutil.Process(process.pid).children(recursive=True)[-1].kill()
    finish(process, None)
    assert not lapht.files("gauge")
    lapht.run(sections, "generate")
    assert attributes(lapht, "gauge", "content") == attributes(alone(lapht, sections, "generate"), "gauge", "content")


@pytest.mark.long
def test_a_damaged_field_of_a_chain_is_made_again(lapht):
    lapht.run(study(), "generate")
    damage(lapht.output / json.loads((lapht.output / "run.json").read_text())["configurations"][0]["gauge"], "links", 1)
    assert on_ranks(lapht, 2, study()).count("is made again") == 1
    assert distance(lapht.raw("pion"), alone(lapht, study()).raw("pion")) < 1e-9


def test_a_failure_takes_the_others_out_of_any_wait():
    said = finish(start(3, ROOT / "tests" / "helpers" / "failing_ranks.py"))
    waits = ("everyones", "swapping", "funnel", "within a swap")
    assert json.loads(said) == [
        [f"on rank {rank}: {wait}" if rank else wait, [0, 1, 2]] for wait in waits for rank in range(3)
    ]


def test_the_plan_for_the_papers_largest_lattice(lapht):
    ensemble = {"files": ["elsewhere/*"], "lattice": [32, 32, 32, 256], "configurations": 1}
    sections = card(
        {"pion": [PION, "pion P=(0,0,0) A1um_1 SD_0"]},
        ensemble=ensemble,
        smearing={"eigenvectors": 264},
        dilution={"forward": "TF,SF,LI8"},
        compute={"precision": "mixed", "tolerance": None, "memory": 16},
    )
    assert "more ranks" in lapht.run(sections, "check", status=2).err
    facts = json.loads(lapht("check", "card.toml", "--ranks", 8, "--json").out)
    assert facts["memory_bytes"] < 16 * 2**30
    assert "multigrid" in facts["sources_at_once"]
    planned = lapht("check", ROOT / "runcards" / "paper_32_240.toml", "--ranks", 8, "--memory", 16)
    assert "on each rank" in planned.out
    assert "RHMC runs on one device" in planned.err
