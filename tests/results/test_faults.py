"""Kills, full disks, damaged results and rival runs: nothing finished is lost, and nothing half-written is read."""

import json
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import psutil
import pytest

import dense
from studies import STAGES, ended, finished, started, study
from support import NUCLEON, PION, card, snapshot, write_field


@pytest.mark.parametrize("stage", STAGES[:5])
@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_a_damaged_result_is_never_used(lapht, stage, damage):
    sections = study(count=1, fits=[], compute={"keep_hadrons": True})
    expected = lapht.measure(sections)["pion"]
    for later in STAGES[STAGES.index(stage) + 1 : 5]:
        shutil.rmtree(lapht.output / later)
    path = min(lapht.files(stage))
    with h5py.File(path) as file:
        name = {"gauge": "links", "modes": "eigenvectors", "quarks": "sink", "correlators": "raw"}.get(stage)
        position = (file[name] if name else next(iter(file["source"].values()))).id.get_chunk_info(0).byte_offset
    raw = bytearray(path.read_bytes())
    raw[position] ^= 1
    path.write_bytes(raw if damage == "flip" else raw[: len(raw) // 2])
    assert "damaged" in lapht.run(sections, "run").err
    np.testing.assert_array_equal(lapht.raw("pion"), expected)
    assert path.with_suffix(".damaged").exists()


def test_one_failed_configuration_does_not_stop_the_others(lapht, links):
    files = [write_field("singular", dense.unit_links(4, 4, 4, 2)), write_field("fine", links[:2])]
    sections = card(ensemble={"files": files}, smearing={"eigenvectors": 3}, compute={"max_iterations": 300})
    sections["action"] = {"light": {"mass": 0.0}, "time_boundary": "periodic"}
    assert "true residual" in lapht.run(sections, "run", status=1).err
    lapht("run", "card.toml", "--output", lapht.output, "--shard", "1/2")  # another shard forgets no failure
    status = json.loads(lapht("status", lapht.output, "--json").out)
    assert status["stages"]["correlators"]["done"] == ["fine"]
    assert list(status["failures"]) == ["singular"]
    assert "1 of 2" in lapht("export", lapht.output, "correlators", "--to", "c.npy", status=2).err


@pytest.mark.long
def test_a_run_that_is_killed_in_every_stage_goes_on_to_the_same_result(lapht):
    sections = study(count=30, compute={"keep_hadrons": True})
    expected = lapht.measure(sections)["pion"]
    lapht.output, kept = lapht.folder / "killed", {}
    for stage, how in zip(
        STAGES, [signal.SIGKILL, signal.SIGTERM, *[signal.SIGKILL] * 2, signal.SIGTERM], strict=False
    ):
        before = len(lapht.files(stage))
        with started(lapht, sections) as process:
            # While it writes that stage's next file but one.
            while process.poll() is None and len(list(lapht.output.glob(f"{stage}/*"))) < before + 2:
                time.sleep(0.001)
            process.send_signal(how)
            printed = process.stderr.read()
        assert "Traceback" not in printed, printed
        assert process.returncode in (-how, 128 + how)
        assert how == signal.SIGKILL or not list(lapht.output.rglob("*.partial"))
        assert kept.items() <= (kept := finished(lapht.output)).items()
        assert "missing" in lapht("status", lapht.output).out
    np.testing.assert_array_equal(lapht.measure(sections)["pion"], expected)
    assert kept.items() <= snapshot(lapht.output).items()
    assert not list(lapht.output.rglob("*.partial"))


@pytest.mark.parametrize("stage", ["hadrons", "correlators"])
def test_a_channel_lost_between_two_renames_comes_back_bit_for_bit(lapht, stage):
    channels = {
        "pion": [PION],
        "rho": ["pion P=(0,0,0) T1up_1 SD_*"],
        "n": [NUCLEON],
        "moving": ["nucleon P=(0,0,1) G1_1 SS_*"],
    }
    sections = card(channels, dilution={"forward": "TF,SF,LI2"}, compute={"keep_hadrons": stage == "hadrons"})
    expected = lapht.measure(sections)
    for lost in sorted(lapht.files(stage)):
        for path in {lost} | (lapht.files("correlators") if stage == "hadrons" else set()):
            path.unlink()
        np.testing.assert_equal(lapht.measure(sections), expected)


@pytest.fixture
def small_disk(tmp_path):
    """Gives a function that sets the size of a real file system, in KiB."""
    (folder := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4k", "none", folder], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield lambda size: subprocess.run(["mount", "-o", f"remount,size={size}k", folder], check=True)
    subprocess.run(["umount", folder], check=True)


@pytest.mark.long
def test_a_disk_that_fills_again_and_again(lapht, small_disk):
    sections = study(count=4, compute={"keep_hadrons": True})
    expected = lapht.measure(sections)["pion"]
    lapht.output, kept = lapht.folder / "disk" / "out", {}
    for size in (8, 100, 230, 260, 300, 350):
        small_disk(size)
        assert "No space left on device. Finished results are kept" in ended(started(lapht, sections), 1)
        assert kept.items() <= (kept := finished(lapht.output)).items()
        assert not list(lapht.output.rglob("*.partial"))
    small_disk(5000)
    np.testing.assert_array_equal(lapht.measure(sections)["pion"], expected)
    assert kept.items() <= finished(lapht.output).items()


@pytest.mark.long
def test_two_runs_on_one_folder_that_delete_each_others_tensors(lapht):
    expected = lapht.measure(study(count=30, compute={"keep_hadrons": False}))["pion"]
    lapht.output = lapht.folder / "contested"
    lapht("hadrons", "card.toml", "--output", lapht.output)
    for process in [started(lapht, None) for _ in range(2)]:
        ended(process)
    np.testing.assert_array_equal(lapht.raw("pion"), expected)
    assert lapht.energies()


@pytest.mark.long
def test_memory_stays_flat_over_hundreds_of_configurations(lapht):
    sizes = {}
    with started(lapht, study(count=220, compute={"keep_hadrons": False}), command="correlate") as process:
        for line in process.stderr:
            if line.startswith(("cfg_50:", "cfg_200:")):
                sizes[line[:7]] = psutil.Process(process.pid).memory_info().rss
    assert process.returncode == 0
    assert sizes["cfg_200"] - sizes["cfg_50:"] < 8 * 2**20
