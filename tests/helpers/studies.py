"""A tiny study with every stage, and running it in a process of its own."""

import subprocess
import sys

from support import card, snapshot

STAGES = ["gauge", "modes", "quarks", "hadrons", "correlators", "fits"]
GENERATE = {"lattice": [2, 2, 2, 8], "beta": 5.7, "thermalize": 5, "separation": 1, "configurations": 4}
FIT = {"name": "$\\m<", "channel": "pion", "range": [1, 3], "periodic": True}


def study(channels=None, count=4, **changes):
    ensemble = {"files": None, "generate": GENERATE | {"configurations": count}}
    defaults = {"ensemble": ensemble, "dilution": {"forward": "TF,SF,L1"}, "fits": [FIT]}
    return card(channels, **(defaults | {"action": {"light": {"mass": 1.0}}} | changes))


def started(lapht, sections, *options, command="fit", **arguments):
    path = lapht.folder / "card.toml" if sections is None else lapht.write(sections)
    words = [sys.executable, "-m", "lapht", command, path, "--output", lapht.output, *options]
    return subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **arguments)


def ended(process, status=0):
    with process:
        printed = process.stderr.read()
    assert "Traceback" not in printed, printed
    assert process.returncode == status, printed
    return printed


def finished(folder):
    return {path: stamp for path, stamp in snapshot(folder).items() if path.suffix == ".h5"}
