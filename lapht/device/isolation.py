"""Trying something in a process of its own, so that a driver's crash or hang does not take the run with it."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from lapht.device.environment import cache_folder
from lapht.digest import digest
from lapht.version import __version__

_SECONDS = 180


def fault_in(code: str, environment: Mapping[str, str] = {}) -> str | None:
    """Runs the Python code, and says what went wrong if anything did."""
    # The child imports what this process would, whatever is in the current folder.
    settings = {**os.environ, **environment, "PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", code],
            env=settings,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return f"it did not finish in {_SECONDS} s"
    lines = done.stderr.decode(errors="replace").strip().splitlines()
    last = next((line for line in lines if "ERROR" in line), lines[-1] if lines else "").strip()[:400]
    if done.returncode < 0:
        return f"its driver crashed ({signal.strsignal(-done.returncode)})" + f": {last}" * bool(last)
    return (last or f"it ended with status {done.returncode}") if done.returncode else None


def _record(identity: object) -> Path:
    return cache_folder() / "lapht" / f"passed-{digest([__version__, identity])}"


def has_passed(identity: object) -> bool:
    return os.path.exists(_record(identity))


def note_passed(identity: object) -> None:
    """Failures are not noted: their cause may be gone by the next run."""
    with suppress(OSError):
        _record(identity).parent.mkdir(parents=True, exist_ok=True)
        _record(identity).touch()
