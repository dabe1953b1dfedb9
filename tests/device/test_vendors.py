"""The kernels on other OpenCL implementations, against the embedded one. `make test-vendors` runs these."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import dense
from sea import dynamical, rough_links
from support import ACTION, NUCLEON, PION, ROOT, card, distance, write_field

pytestmark = pytest.mark.vendors

CHANNELS = {
    "rho": ["pion P=(0,0,0) T1up_3 SD_0", "isotriplet_pion_pion T1up_3 [P=(0,0,1) A2m SS_0] [P=(0,0,-1) A2m SS_0]"],
    "nucleon": [NUCLEON, "nucleon P=(0,0,0) G1g_1 SD_0"],
    "scalar": ["eta P=(0,0,0) A1gp_1 SS_0", "glueball P=(0,0,0) A1gp_1 Loop"],
}
SMALL = {"pion": [PION, "pion P=(0,0,0) A1um_1 SD_0"], "nucleon": [NUCLEON], "glueball": CHANNELS["scalar"][1:]}


class Vendor:
    """Runs lapht with one more driver in sight."""

    def __init__(self, name, folder):
        self.name, self.log, self.prefix = name, folder / "oclgrind.log", []
        self.program = ["-m", "lapht"]
        self.environment = os.environ | {"OCL_ICD_VENDORS": str(folder), "RUSTICL_ENABLE": "llvmpipe"}
        libraries = {
            "intel": next((ROOT / ".venv" / "intel").rglob("libintelocl.so"), None),
            "rusticl": next(Path("/usr/lib").glob("*/libRusticlOpenCL.so.1"), None),
            "oclgrind": shutil.which("oclgrind"),
        }
        assert libraries[name], f"{name} is not installed; .ci/vendors installs it"
        if name == "oclgrind":
            self.prefix = ["oclgrind", "--data-races", "--log", self.log]
        else:
            (folder / f"{name}.icd").write_text(f"{libraries[name]}\n")

    def __call__(self, *words, status=0):
        command = [*self.prefix, sys.executable, *self.program, *map(str, words), "--device", self.name]
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        if self.prefix:
            assert not self.log.read_text()[:3000]
        return done


def compare(lapht, vendor, sections, accuracy):
    expected = lapht.measure(sections)
    lapht.output = lapht.folder / vendor.name
    vendor("correlate", "card.toml", "--output", lapht.output)
    for name, values in expected.items():
        assert distance(lapht.raw(name), values) < accuracy, name


@pytest.mark.parametrize("solver", ["krylov", "multigrid"])
def test_intel(lapht, solver):
    compute = {"precision": "mixed", "tolerance": 1e-9, "solver": solver}
    sections = card(CHANNELS, dilution={"forward": "TF,SF,LI2", "same_time": "TI2,SF,L1"}, compute=compute)
    compare(lapht, Vendor("intel", lapht.folder), sections, 1e-4)


def test_rusticl_which_has_no_doubles(lapht, links):
    vendor, files = Vendor("rusticl", lapht.folder), {"files": [write_field("field", links[:4])]}
    dilution, compute = {"forward": "TF,SF,L1", "same_time": "TI2,S1,L1"}, {"precision": "single", "tolerance": 1e-6}
    compare(lapht, vendor, card(CHANNELS, ensemble=files, dilution=dilution, compute=compute), 2e-3)
    refused = vendor("run", lapht.write(card()), status=2).stderr
    assert "needs doubles, and llvmpipe" in refused
    assert 'Use precision = "single"' in refused


def test_the_quick_starts_pipeline_without_doubles(lapht):
    """Its card, cut down to what a software renderer does in a minute."""
    sections = tomllib.loads((ROOT / "runcards" / "quickstart.toml").read_text())
    sections["ensemble"]["generate"] |= {
        "lattice": [4, 4, 4, 8],
        "thermalize": 10,
        "separation": 2,
        "configurations": 5,
    }
    sections["action"]["light"], sections["smearing"]["eigenvectors"] = {"kappa": 0.12}, 4
    sections["dilution"] = {"forward": "TF,SF,L1"}
    sections["fits"] = [sections["fits"][0] | {"range": [2, 4]}]
    Vendor("rusticl", lapht.folder)("run", lapht.write(sections), "--output", lapht.output)
    found, lapht.output = lapht.energies()["pion"], lapht.folder / "embedded"
    lapht.run(sections, "fit")
    expected = lapht.energies()["pion"]
    assert abs(found["energy"] - expected["energy"]) < 4 * np.hypot(found["error"], expected["error"]) < 0.8


@pytest.mark.parametrize("solver", ["krylov", "multigrid"])
def test_oclgrind_finds_no_race_and_no_bad_access(lapht, solver):
    links = dense.random_su3(np.random.default_rng(1), (2, 2, 2, 2, 4), 0.3)
    sections = card(
        SMALL if solver == "krylov" else None,
        ensemble={"files": [write_field("field", links)]},
        action=ACTION | {"light": {"mass": 4.0}},
        smearing={"eigenvectors": 3},
        dilution={"forward": "TF,SF,L1"},
        compute={"precision": "mixed", "tolerance": 1e-5, "solver": solver},
    )
    compare(lapht, Vendor("oclgrind", lapht.folder), sections, 1e-2)


ROUTES_OF_LARGE_STUDIES = """
from lapht import cli
from lapht.laph import momentum_sums, sweep
momentum_sums.METHODS = [momentum_sums.SeparableSums]
sweep.cheapest_plan = lambda *arguments: sweep.SweepPlan(*arguments[:4], apart=True)
cli.main()
"""


@pytest.mark.parametrize("name", ["intel", "rusticl", "oclgrind"])
def test_the_routes_that_only_large_studies_take(lapht, name):
    channels = {
        "nucleon": ["nucleon P=(1,0,0) G1_1 SS_0", "nucleon P=(1,0,0) G1_1 LSD_0"],
        "pipi": ["isoquintet_pion_pion A1gp_1 [P=(0,0,1) A2m SS_0] [P=(0,0,-1) A2m SS_0]"],
    }
    files = [write_field("field", dense.random_su3(np.random.default_rng(1), (2, 2, 2, 4, 4), 0.3))]
    compute, vendor = {"precision": "single", "tolerance": 1e-6}, Vendor(name, lapht.folder)
    expected = lapht.measure(card(channels, ensemble={"files": files}, smearing={"eigenvectors": 3}, compute=compute))
    shutil.rmtree(lapht.output / "correlators")
    vendor.program = ["-c", ROUTES_OF_LARGE_STUDIES]
    vendor("correlate", "card.toml", "--output", lapht.output)
    for channel, values in expected.items():
        assert distance(lapht.raw(channel), values) < 1e-4, channel


@pytest.mark.parametrize("name", ["intel", "oclgrind"])
@pytest.mark.parametrize("changes", [{}, {"lattice": [4, 6, 4, 2], "gauge_action": "symanzik", "overrelaxation": 0}])
def test_the_heat_bath_makes_the_same_chain(lapht, name, changes):
    generate = {"lattice": [2, 2, 2, 4], "beta": 5.7, "thermalize": 1, "separation": 1, "configurations": 1} | changes
    lapht.run({"ensemble": {"generate": generate}}, "generate")
    expected, lapht.output = lapht.array("plaquettes"), lapht.folder / name
    Vendor(name, lapht.folder)("generate", "card.toml", "--output", lapht.output)
    np.testing.assert_allclose(lapht.array("plaquettes"), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "lattice"), [("intel", [4, 4, 6, 8]), ("rusticl", [2, 2, 2, 4]), ("oclgrind", [2] * 4)]
)
def test_rhmc_makes_the_same_trajectory(lapht, name, lattice):
    write_field("field", rough_links(*lattice))
    heavy = {"stout": {"rho": 0.1, "steps": 1}, "light": {"mass": 6.0}, "strange": {"mass": 8.0}}
    short = {"thermalize": 0, "separation": 1, "configurations": 1, "steps": [1, 1, 1], "trajectory_length": 0.1}
    lapht.run(
        dynamical(heavy, lattice=lattice, start="field", tolerance=1e-6, force_tolerance=1e-4, **short), "generate"
    )
    expected, lapht.output = lapht.array("history"), lapht.folder / name
    said = Vendor(name, lapht.folder)("generate", "card.toml", "--output", lapht.output).stderr
    found = lapht.array("history")
    assert ("Metropolis step is in single precision" in said) == (name == "rusticl")
    assert found["accepted"] == expected["accepted"] == 1
    np.testing.assert_allclose(found["plaquette"], expected["plaquette"], atol=1e-6)
    np.testing.assert_allclose(found["delta_h"], expected["delta_h"], atol=2e-3)
