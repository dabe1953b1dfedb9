"""The product as a newcomer meets it."""

import json
import os
import pty
import subprocess
import sys
import tomllib

import pytest

from support import ROOT, card


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_lapht_runs_the_quick_start_from_any_folder(tmp_path, origin):
    def run(program, *words):
        done = subprocess.run([program, *map(str, words)], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "venv", "environment")
    pip, lapht = (tmp_path / "environment" / "bin" / name for name in ("pip", "lapht"))
    if origin == "wheel":
        run(pip, "wheel", "--no-deps", ROOT)
    run(pip, "install", *(tmp_path.glob("*.whl") if origin == "wheel" else [f"git+{ROOT.as_uri()}"]))
    run(lapht, "init", "quickstart")
    assert "nucleon" in run(lapht, "run", "quickstart.toml")
    run(lapht, "export", "results/quickstart", "energies", "--to", "energies.json")
    fits = json.loads((tmp_path / "energies.json").read_text())
    assert 0 < fits["pion"]["energy"] < fits["rho"]["energy"] < fits["nucleon"]["energy"] < 3 * fits["pion"]["energy"]


@pytest.mark.slow
def test_a_longer_quick_start_gives_the_known_masses(lapht):
    """Those of quenched Wilson quarks at β = 5.7 and κ = 0.16. Twenty configurations give too rough an error."""
    sections = tomllib.loads((ROOT / "runcards" / "quickstart.toml").read_text("utf-8"))
    sections["ensemble"]["generate"]["configurations"] = 100
    lapht.run(sections, "run")
    fits = lapht.energies()
    for name, mass in {"pion": 0.69, "rho": 0.81, "nucleon": 1.33}.items():
        assert abs(fits[name]["energy"] - mass) < 3 * fits[name]["error"] + 0.02 * mass


def test_a_terminal_gets_a_bar_with_the_time_left(lapht):
    generate = {"lattice": [4, 4, 4, 4], "beta": 5.7, "configurations": 1}
    path = lapht.write(card({}, ensemble={"files": None, "generate": generate}, smearing=None))
    reader, writer = pty.openpty()
    command, shown = [sys.executable, "-m", "lapht", "run", path], b""
    with subprocess.Popen(command, stderr=writer, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(writer)
        with open(reader, "rb", buffering=0) as terminal:
            try:
                while part := terminal.read(4096):
                    shown += part
            except OSError:  # how Linux ends a terminal
                pass
    assert process.returncode == 0
    assert b"heat-bath sweeps" in shown
    assert b"left" in shown
    assert b"\x1b[" in shown


def test_help_loads_no_heavy_library():
    script = "import sys, lapht.cli; print(*{'numpy', 'pyopencl', 'h5py', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def test_bench_reports_a_ratio_to_the_yardstick(lapht):
    """Only the shape of the report; speed is not a test's business."""
    own = json.loads(lapht("bench", "laplacian", "--json").out)["laplacian"]
    assert own["ratio"] == pytest.approx(own["gflops"] / own["yardstick_gflops"])
