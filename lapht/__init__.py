"""Hadron spectroscopy in lattice QCD by the stochastic LapH method (Morningstar et al., arXiv:1303.6816).

    results = lapht.run("rho.toml", output="results")   # as the command does
    results = lapht.open("results")                     # needs no device
    results.energies["rho"].energy

The names in `__all__` are the Python interface. The package's modules are internal.
"""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lapht.errors import ComputationError, InputError, plain_errors, repairing
from lapht.version import __version__

if TYPE_CHECKING:
    from lapht.interface.energies import Energies, Energy
    from lapht.interface.results import Results
    from lapht.interface.scattering import ScatteringFit
    from lapht.scattering.box import box_matrix

__all__ = [
    "ComputationError",
    "Energies",
    "Energy",
    "InputError",
    "Results",
    "ScatteringFit",
    "__version__",
    "box_matrix",
    "open",
    "run",
]

# A package binds its name here when it is first loaded. Loaded later, this one would displace the function `run`.
import_module("lapht.run")


def __getattr__(name: str) -> Any:
    """These need NumPy, which `lapht --help` does not wait for."""
    if name in ("Energies", "Energy", "Results", "ScatteringFit"):
        return getattr(import_module("lapht.interface.results"), name)
    if name == "box_matrix":
        return import_module("lapht.scattering.box").box_matrix
    raise AttributeError(f"module 'lapht' has no attribute '{name}'")


def open(folder: str | os.PathLike[str], *, partial: bool = False) -> "Results":
    """The results of the card that ran last in that folder. It needs no device, no card and no gauge file.

    With `partial`, a channel that lacks configurations gives those that are done, and is not refused.
    """
    from lapht.interface.results import Results

    return Results(folder, partial=partial)


@plain_errors()
def run(
    card: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    stage: str | None = None,
    device: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    shard: str | None = None,
    mpi: bool = False,
    partial: bool = False,
    print_table: bool = False,
) -> "Results":
    """Run every stage that the card calls for and the folder `output` lacks, as `lapht run` does.

    `stage` stops after that one, and is named like its command: "quarks", "correlate", "fit" and so on. The next six
    are the command's options. `print_table` prints the energies as soon as they are fitted. With `mpi`, every
    rank must make this call, and each returns or raises the same.

    Bad input raises InputError. If a configuration or a fit fails, the others are finished first, and then
    ComputationError is raised, or InputError if only files were at fault; `lapht.open` gives what succeeded.
    """
    from threadpoolctl import threadpool_limits

    from lapht import errors, interrupts, progress, text
    from lapht.card.load import load_card
    from lapht.cluster.mpi import launched_ranks, world
    from lapht.cluster.placement import Placement
    from lapht.run.execute import Run

    def show(table: str) -> None:
        print(table * print_table, end="", flush=True)

    def lead() -> Path:
        file = load_card(Path(card))
        folder = file.default_output if output is None else Path(output)
        placement = Placement.of(file.card, device, workers, scheduler, shard, mpi)
        if not (mpi or shard) and launched_ranks() > 1:
            progress.warn(f"{launched_ranks()} ranks were started, and each does all the work. Add --mpi to share it")
        if failed := repairing(lambda: Run(file, folder, stage, placement, partial).execute(show), progress.warn):
            kind = InputError if all(isinstance(name, errors.Refusal) for name in failed) else ComputationError
            raise kind(f"{text.some(failed)} failed; all else is stored. `lapht status {folder}` has the reasons")
        progress.say(f"done; the results are in {folder}")
        return folder

    # The host's algebra is small, and idle BLAS threads spin on the cores that a CPU device needs.
    with threadpool_limits(1), interrupts.deferring():
        return open(world().run(lead) if mpi else lead(), partial=partial)
