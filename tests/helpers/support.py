"""Writing cards and running commands as a user would, but in this process."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from lapht.cli import main
from lapht.extents import Lattice
from lapht.formats import nersc
from lapht.formats.gauge import candidates, read_slices
from lapht.formats.gauge_file import GaugeHeader

from dense import plaquette

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
EXACT = {"forward": "TF,SF,LF", "same_time": "TF,SF,LF"}
ACTION = {
    "xi_0": 2.0,
    "nu": 1.1,
    "clover_s": 1.2,
    "clover_t": 0.9,
    "stout": {"rho": 0.12, "steps": 1},
    "light": {"mass": 0.2},
    "strange": {"mass": 0.35},
}
PION = "pion P=(0,0,0) A1um_1 SS_0"
NUCLEON = "nucleon P=(0,0,0) G1g_1 SS_0"


def public(name):
    path = ROOT.parent / "shared" / "public" / name
    if not path.exists():
        pytest.skip(f"{name} is another program's file, and is not part of the project")
    return path


def card(channels=None, **changes):
    """An exact calculation in double precision. A change is merged into its section; None removes a key."""
    sections = {
        "ensemble": {"files": [str(DATA / "gauge.nersc")]},
        "action": ACTION,
        "smearing": {"stout": {"rho": 0.1, "steps": 2}, "eigenvectors": 4},
        "dilution": EXACT,
        "compute": {"precision": "double", "tolerance": 1e-12},
        "operators": {"meson_length": 1, "baryon_length": 1},
        "channels": {
            name: {"operators": own} if isinstance(own, list) else own
            for name, own in ({"pion": [PION]} if channels is None else channels).items()
        },
    }
    for name, change in changes.items():
        sections[name] = sections.get(name, {}) | change if isinstance(change, dict) else change
    return sections


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(_pairs(value)) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def _pairs(table):
    return [f"{json.dumps(key)} = {toml(value)}" for key, value in table.items() if value is not None]


def lattice_of(links):
    return Lattice(*links.shape[3::-1])


def read_field(path):
    return np.array(list(read_slices(Path(path), candidates(Path(path))[0])))


def write_field(path, links):
    with open(path, "wb") as file:
        trace = np.einsum("...aa", links).real.mean() / 3
        nersc.write(file, GaugeHeader(lattice_of(links), plaquette(links), trace, 0), links)
    return str(path)


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class Runner:
    def __init__(self, folder):
        self.folder, self.output = folder, folder / "out"

    def __call__(self, *words, status=0):
        out, err = io.StringIO(), io.StringIO()
        with (
            mock.patch.object(sys, "argv", ["lapht", *map(str, words)]),
            redirect_stdout(out),
            redirect_stderr(err),
            pytest.raises(SystemExit) as exit_,
        ):
            main()
        assert "a number left its range" not in err.getvalue(), err.getvalue()
        assert status in (None, exit_.value.code), err.getvalue()
        return Outcome(status, out.getvalue(), err.getvalue())

    def write(self, sections, name="card.toml"):
        (self.folder / name).write_text("\n".join(_pairs(sections)) + "\n")
        return self.folder / name

    def run(self, sections, command="correlate", status=0):
        return self(command, self.write(sections), "--output", self.output, status=status)

    def array(self, *words):
        self("export", self.output, *words, "--to", self.folder / "array.npy")
        return np.load(self.folder / "array.npy")

    def raw(self, channel):
        return self.array("correlators", "--channel", channel, "--raw")

    def measure(self, sections):
        """[configuration, t, sink, source] for each channel."""
        self.run(sections)
        return {name: self.raw(name) for name in sections["channels"]}

    def json(self, item):
        self("export", self.output, item, "--to", self.folder / f"{item}.json")
        return json.loads((self.folder / f"{item}.json").read_text())

    def energies(self):
        return self.json("energies")

    def files(self, stage):
        return set((self.output / stage).glob("*.h5"))


def distance(matrices, expected):
    """The largest difference of two [..., t, sink, source], each entry relative to its operators' size at that t."""
    sizes = np.sqrt(abs(expected).max(-1))[..., None] * np.sqrt(abs(expected).max(-2))[..., None, :]
    assert sizes.max() > 1e-15, "this would compare rounding errors"
    return (abs(matrices - expected) / sizes).max()
