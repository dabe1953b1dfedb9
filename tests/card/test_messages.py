"""One mistake gives one message, and no library's warning reaches a user raw."""

import copy
import subprocess
import sys

import numpy as np
import pytest

from lapht.card.load import load_card
from lapht.card.mistakes import CardError
from lapht.cluster.placement import Placement
from lapht.run.execute import Run

from studies import GENERATE, study
from support import NUCLEON, PION, card
from synthetic import TIMES, file_card, moving_hadrons, noisy


def from_files():
    channels, fits = moving_hadrons(np.random.default_rng(0))
    channels["pion_0"]["time_extent"], fits[0]["periodic"] = 64, True
    fits.append({"name": "pair", "channel": "pion_0", "range": [2, 9], "ratio": ["pion(0)", "pion(1)"]})
    return file_card(
        channels,
        fits,
        analysis={"extent": 24, "scale": {"fit": "pion(0)"}, "hadrons": {"pion": "pion(0)"}, "bin_size": 2},
        dispersions=[{"name": "d", "fits": ["pion(0)", "pion(1)"]}],
        derived=[{"name": "x", "difference": ["pion(1)", "pion(0)"]}],
    )


def measured():
    channels = {"pion": [PION], "k": ["kaon P=(0,0,1) A2_1 SS_0"], "n": [NUCLEON]}
    sections = study(channels, analysis={"xi": 2.0, "hadrons": {"kaon": "k"}}, cluster={"kind": "slurm", "queue": "q"})
    sections["ensemble"] = {"generate": GENERATE | {"xi_0": 2.0, "lattice": [4, 4, 4, 8], "algorithm": "rhmc"}}
    sections["fits"] = [*sections["fits"], {"name": "k", "channel": "k", "range": [1, 3]}]
    return sections


def places(value, path=()):
    for key, own in value.items() if isinstance(value, dict) else enumerate(value):
        yield (*path, key)
        if isinstance(own, dict | list):
            yield from places(own, (*path, key))


def mistaken(sections):
    """Each value in turn is of the wrong type, too large or misspelt, and each key misspelt or left out."""
    for *path, key in places(sections):
        for how in ("type", "value", "key", "lost"):
            holder = changed = copy.deepcopy(sections)
            for part in path:
                holder = holder[part]
            value = holder[key]
            if how == "type":
                holder[key] = 7 if isinstance(value, str | dict | list) else "7"
            elif how == "value" and type(value) in (str, int, float):
                holder[key] = value + ("x" if isinstance(value, str) else 1000)
            elif how in ("key", "lost") and isinstance(key, str):
                del holder[key]
                holder |= {key + "x": value} if how == "key" else {}
            yield (*path, key, how), changed


@pytest.mark.parametrize("make", [from_files, measured])
def test_no_single_mistake_gives_two_messages(lapht, capsys, make):
    refused = 0
    for change, sections in mistaken(make()):
        try:
            file = load_card(lapht.write(sections))
            Run(file, lapht.output, None, Placement.of(file.card, None))
        except CardError as error:
            refused += 1
            assert len(error.problems) == 1, change
            assert "warning" not in capsys.readouterr().err, change
        capsys.readouterr()
    assert refused > 100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[channels.c]\nfile = "c.npy"\ntime_extent = "32"\n', "time_extent: should be a whole number"),
        ('[channels.c]\nfile = "c.npy"\nname = "E"\nchannel = "c"\nrange = [4, 14]\n', "it belongs in [fits]"),
        ('[channels.c]\nfile = "c.npy"\n[fits]\nname = "E"\n', "[[fits]], in double brackets"),
        ('[channels.c]\nfile = "c.npy"\n[[fits]]\nname = "E"\nchannel = "c"\nrange = ["4", "9"]', "whole number"),
    ],
)
def test_mistakes_of_layout(lapht, text, message):
    np.save("c.npy", noisy(np.exp(-0.3 * TIMES), np.random.default_rng(0)))
    (lapht.folder / "card.toml").write_text(text)
    said = lapht("fit", "card.toml", status=2).err
    assert message in said
    assert said.count("\n") == 1


def test_a_key_in_the_wrong_section_is_not_missed_in_the_right_one(lapht):
    said = lapht.run(card(action={"eigenvectors": 4}, smearing={"eigenvectors": None}), status=2).err
    assert said.endswith("action.eigenvectors: unknown key here; it belongs in [smearing]\n")
    assert said.count("\n") == 1


def test_libraries_speak_in_plain_lines_or_not_at_all(lapht):
    values = noisy(np.exp(-0.3 * TIMES), np.random.default_rng(0))
    path = lapht.write(file_card({"c": values}, [{"name": "介子", "channel": "c", "range": [4, 12]}]))
    (lapht.folder / "file").touch()
    unwritable = {name: str(lapht.folder / "file" / "x") for name in ("HOME", "MPLCONFIGDIR", "XDG_CACHE_HOME")}
    done = subprocess.run([sys.executable, "-m", "lapht", "run", path], env=unwritable, capture_output=True, text=True)
    assert done.returncode == 0
    assert done.stderr.count("font lacks some letters") == 1
    assert all(line.startswith(("warning: ", "report: ", "done")) for line in done.stderr.splitlines()), done.stderr
    assert "Warning" not in done.stderr
