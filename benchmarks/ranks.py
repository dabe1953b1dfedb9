"""`lapht correlate` on two ranks of one core beside one process of two, with each one's memory: `make bench-ranks`."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from lapht.bench.commands import CARDS

FOLDER = Path(sys.argv[1] if sys.argv[1:] else "results/bench")
LAPHT = [sys.executable, "-m", "lapht"]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}") or "mpiexec"


def lapht(*words: str) -> str:
    return subprocess.run([*LAPHT, *words], cwd=FOLDER, check=True, stdout=subprocess.PIPE, text=True).stdout


def measure(ranks: int) -> float:
    """From the modes on."""
    for stage in ("quarks", "correlators"):
        shutil.rmtree(FOLDER / "ranks" / stage, ignore_errors=True)
    predicted = json.loads(lapht("check", "solves.toml", "--output", "ranks", "--ranks", str(ranks), "--json"))
    command = [*LAPHT, "correlate", "solves.toml", "--output", "ranks"]
    command = [MPIEXEC, "-n", str(ranks), *command, "--mpi"] if ranks > 1 else command
    start, memory = time.perf_counter(), 0
    with psutil.Popen(command, cwd=FOLDER, env=os.environ | {"POCL_MAX_PTHREAD_COUNT": str(2 // ranks)}) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                memory = max(memory, *(own.memory_info().rss for own in [process, *process.children(recursive=True)]))
            time.sleep(0.2)
    if process.returncode:
        sys.exit(process.returncode)
    seconds, expected = time.perf_counter() - start, predicted["memory_bytes"]
    print(f"{ranks} ranks: {seconds:.1f} s, {memory / 2**30:.2f} GiB each, {expected / 2**30:.2f} GiB predicted")
    return seconds


FOLDER.mkdir(parents=True, exist_ok=True)
for card in ("field.toml", "solves.toml"):
    shutil.copyfile(CARDS / card, FOLDER / card)
if not (FOLDER / "field").exists():
    lapht("generate", "field.toml", "--output", "chain")
    lapht("export", "chain", "gauge", "--to", "field")
lapht("modes", "solves.toml", "--output", "ranks")
print(f"two ranks take {measure(2) / measure(1):.2f} times as long")
