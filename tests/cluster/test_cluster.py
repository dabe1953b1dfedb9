"""Workers and shards, as real processes on the loopback interface. Their results are a serial run's, bit for bit."""

import json
import os

import distributed
import numpy as np
import psutil
import pytest

import dense
from studies import ended, started, study
from support import card, snapshot, write_field


def serial(lapht, sections):
    expected = lapht.measure(sections)["pion"]
    lapht.output = lapht.folder / "shared"
    return expected


@pytest.mark.long
def test_the_task_of_a_killed_worker_is_redone(lapht):
    expected = serial(lapht, study(count=24))
    process = started(lapht, study(count=24, cluster={"workers": 2}))
    victim = None
    while victim is None and process.poll() is None:
        if len(lapht.files("correlators")) > 1:
            victim = next((int(path.suffixes[-2][1:]) for path in lapht.output.glob("quarks/*.partial")), None)
    assert victim not in (None, process.pid), ended(process)
    psutil.Process(victim).kill()
    assert "cfg_23" in ended(process)
    np.testing.assert_array_equal(lapht.raw("pion"), expected)
    assert lapht.energies()
    assert not list(lapht.output.rglob("*.partial"))
    before = snapshot(lapht.output)
    lapht("fit", "card.toml", "--output", lapht.output)
    assert snapshot(lapht.output) == before


def test_a_running_scheduler_whose_workers_have_threads_and_outlive_runs(lapht, links):
    expected = serial(lapht, study())
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(lapht.folder)}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        lapht("fit", "card.toml", "--output", lapht.output, "--scheduler", cluster.scheduler_address)
        np.testing.assert_array_equal(lapht.raw("pion"), expected)
        files = [write_field("singular", dense.unit_links(4, 4, 4, 2)), write_field("fine", links[:2])]
        sections = card(ensemble={"files": files}, smearing={"eigenvectors": 3}, compute={"max_iterations": 300})
        sections["action"] = {"light": {"mass": 0.0}, "time_boundary": "periodic"}
        sections["cluster"] = {"scheduler": cluster.scheduler_address}
        assert "singular failed" in lapht.run(sections, status=1).err
        status = json.loads(lapht("status", lapht.output, "--json").out)
        assert (status["stages"]["correlators"]["done"], list(status["failures"])) == (["fine"], ["singular"])
        sections["compute"] |= {"device": "abacus"}  # which only the workers look for
        lapht.run(sections, "check")
        assert "no OpenCL device matches" in lapht.run(sections, status=2).err


@pytest.mark.parametrize("first", [0, 1])
def test_shards_cover_the_ensemble_and_the_last_one_fits(lapht, first):
    expected = serial(lapht, study(count=5))
    for index in range(first, first + 3):
        assert not lapht.files("fits")
        printed = lapht("fit", "card.toml", "--output", lapht.output, "--shard", f"{index}/3").err
        assert ("still missing" in printed) == (index < first + 2)
    np.testing.assert_array_equal(lapht.raw("pion"), expected)
    assert lapht.energies()


def test_results_do_not_depend_on_the_number_of_cores(lapht):
    found = []
    for cores in "13":
        lapht.output = lapht.folder / cores
        environment = os.environ | {"POCL_MAX_PTHREAD_COUNT": cores}
        ended(started(lapht, card(dilution={"forward": "TF,SF,LI2"}), command="correlate", env=environment))
        found.append(lapht.raw("pion"))
    np.testing.assert_array_equal(*found)


def test_mistakes(lapht, monkeypatch):
    run = ("fit", lapht.write(study()), "--output", lapht.output)
    for shard in ("3/2", "1/0", "two"):
        assert "--shard takes I/N" in lapht(*run, "--shard", shard, status=2).err
    assert "neither HOST:PORT nor a file" in lapht(*run, "--scheduler", "missing.json", status=2).err
    assert "does not go with" in lapht.run(study(cluster={"queue": "long"}), status=2).err
    refusing = lapht.folder / "sbatch"
    refusing.write_text("#!/bin/sh\necho invalid partition >&2; exit 1\n")
    refusing.chmod(0o700)
    monkeypatch.setenv("PATH", f"{lapht.folder}:{os.environ['PATH']}")
    assert "invalid partition" in lapht.run(study(cluster={"kind": "slurm", "interface": "lo"}), status=2).err
