"""`lapht clean` and `keep_modes` delete only what has served."""

import json
import os
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest

from lapht.solvers.defect_correction import DiracSolver

from studies import finished, study
from support import PION, ROOT, snapshot

KAON = "kaon P=(0,0,0) A1u_1 SS_0"
STAGES = ("gauge", "modes", "quarks", "hadrons", "correlators")


def counts(lapht):
    return [len(lapht.files(stage)) for stage in STAGES]


def small(channels=None, **compute):
    return study(channels, count=2, fits=None, compute=compute)


def test_it_lists_first_and_spares_unfinished_configurations(lapht):
    lapht.run(small(keep_hadrons=True), "hadrons")
    assert "nothing can be deleted" in lapht("clean", lapht.output, "--yes").out
    lapht("correlate", "card.toml", "--output", lapht.output, "--shard", "0/2")
    before = snapshot(lapht.output)
    assert counts(lapht) == [2, 2, 4, 2, 1]
    assert lapht("clean", lapht.output).out.count(".h5") == 4
    assert snapshot(lapht.output) == before
    lapht("clean", lapht.output, "--keep", "modes", "quarks", "--yes")
    assert counts(lapht) == [2, 2, 4, 1, 1]
    lapht("clean", lapht.output, "--yes")
    assert counts(lapht) == [2, 1, 2, 1, 1]
    said = lapht("correlate", "card.toml", "--output", lapht.output).err
    assert [line.split()[:2] for line in said.splitlines() if line.startswith("cfg")] == [["cfg_1:", "correlators"]]
    assert "did you mean 'quarks'" in lapht("clean", lapht.output, "--keep", "quark", status=2).err


def test_what_another_card_or_job_needs_stays(lapht):
    other = lapht.write(small({"kaon": [KAON]}), "other.toml")
    lapht("modes", other, "--output", lapht.output)
    lapht.run(small())
    assert "some files stay for" in lapht("clean", lapht.output, "--yes").out
    assert counts(lapht)[1:3] == [2, 2]  # the kaon takes one of each two light lines
    holder = next(path for path in lapht.output.glob("claims/*.card") if "other.toml" in path.read_text())
    job = holder.rename(holder.with_name(f"{socket.gethostname()}.{os.getppid()}.job"))
    lapht("clean", lapht.output, "--yes")
    assert counts(lapht)[1:3] == [2, 2]
    job.rename(job.with_name(f"{socket.gethostname()}.{2**22 + 1}.job"))  # no process has that number
    lapht("clean", lapht.output, "--yes")
    assert counts(lapht)[1:3] == [0, 0]


def test_lines_that_were_never_used_stay_with_their_modes(lapht):
    lapht.run(small({"kaon": [KAON]}), "quarks")
    strange = lapht.files("quarks")
    lapht.run(small())
    light = {Path(lapht.output, name) for own in records(lapht) for name in own["quarks"]}
    for _ in range(2):
        lapht("clean", lapht.output, "--yes")
        assert lapht.files("quarks") == strange - light != set()
        assert len(lapht.files("modes")) == 2
        shutil.rmtree(lapht.output / "claims", ignore_errors=True)  # as in a folder of an earlier release


def records(lapht):
    return json.loads((lapht.output / "run.json").read_text())["configurations"]


def test_a_damaged_correlator_keeps_what_it_is_made_from(lapht):
    lapht.run(small())
    path = lapht.output / records(lapht)[0]["correlators"]["pion"]
    path.write_bytes(path.read_bytes()[:-200])
    assert "damaged" in lapht("clean", lapht.output, "--yes").err
    assert counts(lapht)[1:3] == [1, 2]


def test_dropped_modes_come_back_for_a_new_channel_without_a_solve(lapht, monkeypatch):
    channels = {"pion": [PION], "rho": ["pion P=(0,0,0) T1up_1 SS_0"]}
    expected, lapht.output = lapht.measure(small(channels)), lapht.folder / "lean"
    lapht.run(small(keep_modes=False), "quarks")
    assert len(lapht.files("modes")) == 2
    lapht.run(small(keep_modes=False))
    assert not lapht.files("modes")
    before = finished(lapht.output)
    lapht.run(small(keep_modes=False))
    assert finished(lapht.output) == before
    monkeypatch.setattr(DiracSolver, "solve", None)
    assert np.array_equal(lapht.measure(small(channels, keep_modes=False))["rho"], expected["rho"])
    assert not lapht.files("modes")


def test_a_released_folder_can_be_cleaned_and_still_fitted(lapht):
    shutil.copytree(ROOT / "tests" / "released" / "be5c1bd", lapht.folder, dirs_exist_ok=True)
    assert "nothing can be deleted" in lapht("clean", "files", "--yes").out
    lapht.output = Path("chain")
    expected = lapht.energies()
    lapht("clean", "chain", "--yes")
    assert counts(lapht)[:4] == [5, 0, 0, 0]
    shutil.rmtree("chain/gauge")
    shutil.rmtree("chain/fits")
    lapht("fit", "chain.toml", "--output", "chain")
    for name, own in lapht.energies().items():
        assert own["energy"] == pytest.approx(expected.pop(name)["energy"], rel=1e-7)
    assert not expected
    assert not lapht.files("gauge")
