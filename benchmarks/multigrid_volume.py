"""Multigrid's time for a site and iteration on 24³ x 128, beside that on 16³ x 32: `make bench-multigrid`."""

import resource
import subprocess
import sys
import time
import tomllib
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from shutil import rmtree
from unittest import mock

import tomli_w

import lapht
from lapht.bench.commands import CARDS
from lapht.lattice.tuning import Tuning
from lapht.solvers.defect_correction import DiracSolver

FOLDER = Path(sys.argv[1] if sys.argv[1:] else "results/bench")
GIB = 20  # in which 24³ x 128 has room for four sources at once


def prepare(folder: Path, lattice: list[int], sweeps: int) -> Path:
    """The card of `solves.toml` with 16 solves, beside its field."""
    field, card = (tomllib.loads((CARDS / f"{name}.toml").read_text()) for name in ("field", "solves"))
    field["ensemble"]["generate"].update(lattice=lattice, thermalize=sweeps)
    card["smearing"]["eigenvectors"], card["dilution"]["forward"] = 8, "TF,SF,LI2"
    card["compute"].update(solver="multigrid", memory=GIB)
    folder.mkdir(parents=True, exist_ok=True)
    for name, own in (("field", field), ("multigrid", card)):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(own))
    if not (folder / "field").exists():
        lapht.run(folder / "field.toml", folder / "chain", stage="generate")
        subprocess.run(
            [sys.executable, "-m", "lapht", "export", "chain", "gauge", "--to", "field"], cwd=folder, check=True
        )
    return folder / "multigrid.toml"


def measure(card: Path, lanes: int) -> None:
    seconds, reports, default = defaultdict[str, float](float), [], Tuning.default

    def timed(name: str):
        original = getattr(DiracSolver, name)

        def method(solver, *arguments):
            start = time.perf_counter()
            result = original(solver, *arguments)
            seconds[name] += time.perf_counter() - start
            if result:
                reports.append((result.iterations, solver.matrix.lanes, solver.matrix.lattice.volume, result.method))
            return result

        return mock.patch.object(DiracSolver, name, method)

    rmtree(card.parent / "multigrid" / "quarks", ignore_errors=True)
    tuning = mock.patch.object(Tuning, "current", lambda device: replace(default(device), lanes=lanes))
    with timed("__init__"), timed("solve"), tuning:
        lapht.run(card, card.parent / "multigrid", stage="quarks")
    iterations, (lanes, *_), (sites, *_), methods = zip(*reports, strict=True)
    print(
        f"{sites} sites, {lanes} sources at once by {'/'.join(set(methods))}: set-up {seconds['__init__']:.0f} s, "
        f"iterations {iterations}, {1e6 * seconds['solve'] / sum(iterations) / sites:.2f} µs a site and iteration, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GiB so far",
        flush=True,
    )


small, large = prepare(FOLDER, [16, 16, 16, 32], 60), prepare(FOLDER / "large", [24, 24, 24, 128], 40)
for case in ((small, 8), (small, 4), (large, 4), (small, 4)):
    measure(*case)
