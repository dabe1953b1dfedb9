"""Seconds for each accepted unit of trajectory: `make bench-rhmc`, or `python benchmarks/rhmc.py [CARD [FOLDER]]`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from lapht.bench.timing import yardstick
from lapht.generate.adaptation import expected_acceptance
from lapht.results.folder import ResultsFolder
from lapht.results.history import History


def measure(card: Path, folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "lapht", "generate", card, "--output", folder], check=True)
    history = History.load(ResultsFolder(folder))
    seconds, acceptance = np.mean(history.kept["seconds"]), expected_acceptance(history.kept["delta_h"])
    cost, rate = seconds / (acceptance * history.section.trajectory_length), yardstick()
    print(f"{seconds:.2f} s a trajectory at {acceptance:.0%} acceptance: {cost:.2f} s for each accepted unit")
    print(f"that is the time of {cost * rate:.0f} Gflop of the yardstick, which ran at {rate:.0f} Gflop/s")


with tempfile.TemporaryDirectory() as scratch:
    defaults = [Path(__file__).with_suffix(".toml"), Path(scratch)]
    given = [Path(argument) for argument in sys.argv[1:3]]
    measure(*given, *defaults[len(given) :])
