"""Times shell commands that take turns on the machine, so that a drift in its speed slows them alike.

python benchmarks/in_turns.py 'OLD COMMAND' 90 'NEW COMMAND' 60

Each number is the command's expected time. Turns last in proportion, a second at most, so that all end together.
"""

import sys
import time
from contextlib import suppress

import psutil


def signal_all(process: psutil.Process, action: str) -> None:
    with suppress(psutil.NoSuchProcess):
        for own in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                getattr(own, action)()


def in_turns(shares: dict[str, float]) -> dict[str, float]:
    """The seconds of each command."""
    seconds, started = dict.fromkeys(shares, 0.0), dict[str, psutil.Popen]()
    while waiting := [name for name in shares if name not in started or started[name].poll() is None]:
        for command in waiting:
            start = time.perf_counter()
            if command not in started:
                started[command] = psutil.Popen(command, shell=True)
            signal_all(process := started[command], "resume")
            while process.poll() is None and time.perf_counter() - start < shares[command] / max(shares.values()):
                time.sleep(0.02)
            signal_all(process, "suspend")
            seconds[command] += time.perf_counter() - start
    if failed := [command for command, process in started.items() if process.returncode]:
        sys.exit(f"failed: {failed}")
    return seconds


if __name__ == "__main__":
    words = sys.argv[1:]
    found = in_turns(dict(zip(words[::2], map(float, words[1::2]), strict=True)))
    for command, own in found.items():
        print(f"{own:7.1f} s  {own / next(iter(found.values())):.3f}  {command}")
