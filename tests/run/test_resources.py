"""Memory limits, batch sizes and tuning."""

import json

import numpy as np
import pytest

from lapht.bench import tune
from lapht.device import memory
from lapht.extents import Lattice
from lapht.lattice.tuning import Tuning
from lapht.run import campaign

from support import card, snapshot


def generated(lattice, **compute):
    ensemble = {"files": None, "generate": {"lattice": lattice, "beta": 6.0, "configurations": 1}}
    return card(ensemble=ensemble, dilution={"forward": "TF,SF,LI2"}, compute={"precision": "mixed"} | compute)


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_card_that_cannot_fit_is_refused_before_any_work(lapht, command):
    outcome = lapht.run(generated([256, 256, 256, 512]), command, status=2)
    assert "GiB of memory" in outcome.err
    assert not lapht.output.exists()


def test_batches_shrink_to_the_stated_memory(lapht):
    facts = [
        json.loads(lapht("check", lapht.write(generated([24, 24, 24, 128], memory=gib)), "--json").out)
        for gib in (100, 12)
    ]
    assert facts[0]["sources_at_once"].keys() == {"krylov", "multigrid"}
    assert facts[1]["sources_at_once"] == {"krylov": 4}
    assert max(facts[1]["memory"].values()) < 12 * 2**30
    assert "`memory` has 4 GiB" in lapht.run(generated([24, 24, 24, 128], memory=4), "check", status=2).err


def test_a_batch_jobs_limit_counts_only_for_unfinished_stages(lapht, monkeypatch):
    lapht.run(card())
    before = snapshot(lapht.output)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    lapht.run(card())
    assert "this job has" in lapht.run(card(action={"light": {"mass": 0.3}}), status=2).err
    assert snapshot(lapht.output) == before


def test_a_containers_limit_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    (tmp_path / "memory.max").write_text("max\n")
    assert memory.job_bytes() is None
    (tmp_path / "memory").mkdir()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        (tmp_path / name).write_text(f"{2**28}\n")
    assert memory.job_bytes() == 2**28


def test_a_long_run_tunes_once_and_tuning_changes_no_result(lapht, device, monkeypatch):
    sections = card(compute={"precision": "mixed", "tolerance": 1e-9})
    monkeypatch.setenv("XDG_CACHE_HOME", str(lapht.folder / "cache"))
    plain = lapht.measure(sections)["pion"]
    assert Tuning.cached(device) is None

    def four_are_quickest(_matrix, tunings):
        return {own: abs(own.lanes - 4) + 1 / own.groups_per_unit for own in tunings}

    monkeypatch.setattr(tune, "_seconds_a_source", four_are_quickest)
    monkeypatch.setattr(campaign, "_SITES_WORTH_TUNING", 0)
    monkeypatch.setattr(campaign, "tune", lambda own: tune.tune(own, Lattice(4, 4, 4, 4)))
    lapht.output = lapht.folder / "tuned"
    np.testing.assert_array_equal(lapht.measure(sections)["pion"], plain)
    assert (Tuning.cached(device).lanes, Tuning.cached(device).groups_per_unit) == (4, 1024)
    before, lapht.output = snapshot(lapht.folder / "cache" / "lapht"), lapht.folder / "again"
    lapht.run(sections)
    assert snapshot(lapht.folder / "cache" / "lapht") == before


@pytest.mark.parametrize("text", ["", "[1]", '{"lanes": 7, "groups_per_unit": 16, "stream": true}', '{"lanes": 8}'])
def test_a_damaged_tuning_is_ignored(device, tmp_path, monkeypatch, text):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    Tuning.default(device).save(device)
    assert Tuning.cached(device) == Tuning.default(device)
    next(tmp_path.rglob("*.json")).write_text(text)
    assert Tuning.cached(device) is None
