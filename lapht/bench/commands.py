"""Whole commands on cards of real studies, each in a process of its own, as a user would run them."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import psutil

from lapht import progress
from lapht.errors import ComputationError

CARDS = Path(__file__).parent / "cards"
CASES = {
    "field": "generate",
    "solves": "quarks",
    "campaign": "correlate",
    "meson_baryon": "correlate",
    "isoscalar": "correlate",
    "exact": "correlate",
    "two_pions": "correlate",
    "three_pions": "correlate",
    "deuteron": "correlate",
    "planning": "check",
    "planning_three_pions": "check",
}
"""Each card, and the command that is timed on it."""

_FIELD = "field"
_SECONDS_BETWEEN_LOOKS = 0.05


@dataclass(frozen=True)
class Usage:
    seconds: float
    memory_bytes: int
    disk_bytes: int  # of the whole results folder


def measure_commands(names: Sequence[str], folder: Path, device: str | None) -> dict[str, dict[str, Any]]:
    """The field, the modes and the quark lines stay in the folder, and are made only if it lacks them."""
    folder.mkdir(parents=True, exist_ok=True)
    options, results = ["--device", device] if device else [], {}
    for name in (_FIELD, *names):
        shutil.copyfile(CARDS / f"{name}.toml", folder / f"{name}.toml")

    def run(command: str, name: str) -> Usage:
        output = "chain" if name == _FIELD else name
        return watched([command, f"{name}.toml", "--output", output, *options], folder, folder / output)

    for name in names:
        solving = quarks = None
        if CASES[name] in ("quarks", "correlate") and not any((folder / _FIELD).glob("*.nersc")):
            progress.say("generating the field")
            run("generate", _FIELD)
            watched(["export", "chain", "gauge", "--to", _FIELD], folder, folder / _FIELD)
        if CASES[name] == "quarks":
            run("modes", name)
            shutil.rmtree(folder / name / "quarks", ignore_errors=True)
        elif CASES[name] == "correlate":
            progress.say(f"{name}: modes and quark lines")
            is_new, modes, lines = not (folder / name).exists(), run("modes", name), run("quarks", name)
            solving, quarks = (modes.seconds + lines.seconds, lines.seconds) if is_new else (None, None)
            for stage in ("correlators", "checkpoints"):
                shutil.rmtree(folder / name / stage, ignore_errors=True)
        elif name == _FIELD:
            shutil.rmtree(folder / "chain", ignore_errors=True)
        progress.say(f"{name}: lapht {CASES[name]}")
        results[name] = {"command": CASES[name], **asdict(usage := run(CASES[name], name)), "solving_seconds": solving}
        results[name] |= {"quarks_seconds": quarks, "ratio": quarks and usage.seconds / quarks}
    return results


def watched(words: Sequence[str], folder: Path, output: Path) -> Usage:
    """Runs lapht in the folder, and notes the most that it takes."""
    memory = disk = 0
    start = time.perf_counter()
    with (
        tempfile.TemporaryFile() as said,
        subprocess.Popen([sys.executable, "-m", "lapht", *words], cwd=folder, stdout=said, stderr=said) as process,
    ):
        try:
            while process.poll() is None:
                with suppress(psutil.Error, FileNotFoundError):  # it has just ended, or renamed a file
                    memory = max(memory, psutil.Process(process.pid).memory_info().rss)
                    disk = max(disk, sum(path.stat().st_size for path in output.glob("*/*")))
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        finally:
            process.terminate()
        if process.returncode:
            said.seek(0)
            raise ComputationError(f"`lapht {' '.join(words)}` failed: {said.read().decode(errors='replace')[-2000:]}")
    return Usage(time.perf_counter() - start, memory, max(disk, sum(own.stat().st_size for own in output.glob("*/*"))))
