"""Which device is taken, on which processor, and what happens when one is broken."""

import os
import platform
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from lapht.device import DeviceInfo, choice, embedded, isolation
from lapht.errors import InputError

from support import DATA, card, snapshot


def info(name, kind="GPU", doubles=True, **more):
    return DeviceInfo(name, name, "a platform", kind, doubles, 2**33, 2**31, **more)


CPU = info("cpu", "CPU", speed=16 * 16 * 4000)
DISCRETE, ARC = info("discrete"), info("arc", doubles=False)
IRIS = info("iris", doubles=False, integrated=True, speed=10**8)
SMALL, LARGE = (info(name, integrated=True, speed=n * 64 * 2000) for name, n in (("small", 2), ("large", 228)))
EMULATOR = info("emulator", emulated=True)


def test_the_order_of_devices():
    found = [EMULATOR, IRIS, SMALL, CPU, ARC, LARGE, DISCRETE]
    assert choice.ranked(found) == [DISCRETE, LARGE, ARC, CPU, SMALL, IRIS]


def test_a_failed_device_gives_way_unless_it_was_named(monkeypatch, capsys):
    monkeypatch.setattr(choice, "find_devices", lambda: [EMULATOR, CPU, DISCRETE])
    monkeypatch.setattr(choice, "fault_of", lambda own: "it crashed" if own == DISCRETE else None)
    assert choice.choose() == CPU
    assert "discrete (discrete, a platform) failed on a small known problem: it crashed. cpu" in capsys.readouterr().err
    with pytest.raises(InputError, match="it crashed"):
        choice.choose("discrete")
    assert choice.choose("emulator") == EMULATOR
    monkeypatch.setattr(choice, "find_devices", lambda: [EMULATOR])
    with pytest.raises(InputError, match=r"only OpenCL devices are emulators.*install"):
        choice.choose()


@pytest.mark.parametrize(
    ("name", "floats", "has_avx2", "target"),
    [
        ("generic", 16, True, "skylake-avx512"),  # Zen 5
        ("znver3", 16, True, "skylake-avx512"),  # Zen 4
        ("goldmont", 8, True, "haswell"),  # Raptor Lake
        ("cascadelake", 8, True, "haswell"),  # a virtual machine that hides AVX-512
        ("generic", 8, False, "sandybridge"),
        ("generic", 4, False, "x86-64"),
        ("goldmont", 4, False, "goldmont"),
        ("znver3", 8, True, "znver3"),
        ("sapphirerapids", 16, True, "sapphirerapids"),
    ],
)
def test_the_target_has_the_processors_vector_width(name, floats, has_avx2, target):
    assert embedded.target_for(name, floats, has_avx2) == target


def test_a_crash_a_hang_and_an_error_are_survived(monkeypatch):
    assert isolation.fault_in("pass") is None
    assert "crashed (Segmentation fault)" in isolation.fault_in("import ctypes; ctypes.string_at(0)")
    assert isolation.fault_in("raise SystemExit('no licence')") == "no licence"
    monkeypatch.setattr(isolation, "_SECONDS", 0.2)
    assert "did not finish" in isolation.fault_in("import time; time.sleep(60)")


def command(folder, *words, prefix=(), status=0, **environment):
    done = subprocess.run(
        [*prefix, sys.executable, "-m", "lapht", *map(str, words)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.parametrize(("options", "cause"), [("-Dget_group_id=get_local_id", "wrong by"), ("-Dkernel=@", "error")])
def test_a_device_that_miscompiles_is_refused_before_any_work(lapht, options, cause):
    said = command(lapht.folder, "run", lapht.write(card()), status=2, PYOPENCL_BUILD_OPTIONS=options).stderr
    assert cause in said
    assert "install" in said
    assert not (lapht.folder / "results").exists()


def test_a_device_is_tried_once_and_named_by_every_run(lapht):
    sections = card({}, smearing=None)
    command(lapht.folder, "devices", XDG_CACHE_HOME=lapht.folder / "cache")
    before = snapshot(lapht.folder / "cache" / "lapht")
    said = command(lapht.folder, "run", lapht.write(sections), XDG_CACHE_HOME=lapht.folder / "cache").stderr
    assert len(before) >= 1
    assert snapshot(lapht.folder / "cache" / "lapht") == before
    assert said.startswith("device: ")
    assert command(lapht.folder, "modes", lapht.write(card())).stderr.startswith("device: ")
    assert command(lapht.folder, "modes", "card.toml").stderr.startswith("device: ")  # though nothing is missing


@pytest.mark.skipif(not shutil.which("cc"), reason="it builds a broken driver")
def test_a_driver_that_crashes_as_it_loads_is_left_out(tmp_path):
    (tmp_path / "bad.c").write_text("__attribute__((constructor)) void start(void) { *(volatile int *)0 = 0; }")
    subprocess.run(["cc", "-shared", "-fPIC", "bad.c", "-o", "bad.so"], cwd=tmp_path, check=True)
    (tmp_path / "bad.icd").write_text(f"{tmp_path / 'bad.so'}\n")
    done = command(tmp_path, "inspect", DATA / "two_rows.ildg", OCL_ICD_VENDORS=tmp_path)
    assert "bad.icd is left out, since its driver crashed" in done.stderr
    assert "0.72684279993" in done.stdout


@pytest.mark.parametrize("broken", ["POCL_CACHE_DIR", "XDG_CACHE_HOME", "a subfolder"])
def test_a_cache_that_cannot_be_written_is_replaced(tmp_path, broken):
    (tmp_path / "pocl").write_text("a file, which not even root can write into")
    setting = {"XDG_CACHE_HOME": tmp_path} if broken == "a subfolder" else {broken: tmp_path / "pocl" / "cache"}
    done = command(tmp_path, "inspect", DATA / "two_rows.ildg", **setting)
    assert "0.72684279993" in done.stdout
    assert [line[:8] for line in done.stderr.splitlines() if "cannot hold compiled kernels" in line] == ["warning:"]


def test_a_folder_filled_in_single_precision_goes_on_in_it(lapht, device, monkeypatch):
    sections = card() | {"compute": {}}
    with monkeypatch.context() as patch:
        patch.setattr(device, "info", replace(device.info, doubles=False))
        lapht.run(sections)
    before = snapshot(lapht.output)
    assert "single precision, so that is kept" in lapht.run(sections).err
    assert snapshot(lapht.output) == before


@pytest.mark.vendors
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the embedded driver is for x86-64")
@pytest.mark.parametrize("processor", ["EPYC-Milan,family=26,model=68", "Haswell,model=92"])
def test_processors_that_the_embedded_driver_misnames(tmp_path, processor):
    """Zen 5, and a processor with AVX2 that passes for an Atom, as Raptor Lake does."""
    prefix = ["qemu-x86_64-static", "-cpu", processor]
    assert shutil.which(prefix[0]), "QEMU is not installed; .ci/vendors installs it"
    # Called directly, since a child process would not be emulated.
    code = "from lapht.device import trial; [own] = trial.find_devices(); trial.main(own.identifier); print(own.target)"
    environment = os.environ | {"OCL_ICD_VENDORS": str(tmp_path)}
    done = subprocess.run([*prefix, sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stdout == "haswell\n", done.stderr
