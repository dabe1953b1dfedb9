"""`lapht run` and the single stages."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lapht.cli.arguments import CardPath, DeviceName, Output
from lapht.errors import ComputationError, repairing
from lapht.text import some

if TYPE_CHECKING:
    from lapht.pipeline.run import Run

_WORKERS = "Local processes, or the batch jobs of [cluster]; 0 for none."
_SINGLE_STAGES = {
    "generate": ("gauge", "Generate the gauge fields, or verify the card's files."),
    "modes": ("modes", "Compute the lowest Laplacian modes of every time slice."),
    "quarks": ("quarks", "Solve for the quark lines."),
    "hadrons": ("hadrons", "Compute the hadron sources and sinks."),
    "correlate": ("correlators", "Contract the correlation matrices."),
    "fit": ("fits", "Fit the energies."),
    "report": ("report", "Write the report: one HTML page, and its figures as PNG and PDF."),
}


def _execute(
    card: Path,
    output: Path | None,
    device: str | None,
    goal: str | None,
    workers: int | None,
    scheduler: str | None,
    shard: str | None,
) -> None:
    from threadpoolctl import threadpool_limits

    from lapht import progress
    from lapht.device import driver_errors
    from lapht.pipeline.placement import Shard, cluster_for
    from lapht.pipeline.run import Run
    from lapht.pipeline.study import Study

    # The host's algebra is small, and idle BLAS threads spin on the cores that a CPU device needs.
    with threadpool_limits(1), driver_errors():
        placement = partial(cluster_for, workers=workers, scheduler=scheduler, shard=shard is not None)
        study = Study(card, output, device, placement=placement)
        job = Run(study, goal, None if shard is None else Shard.parse(shard))
        repairing(partial(_finish, job), progress.warn)
    if job.failed:
        raise ComputationError(
            f"{some(job.failed)} failed; all else is stored. `lapht status {study.store.folder}` has the reasons"
        )
    progress.say(f"done; the results are in {study.store.folder}")


def _finish(job: "Run") -> None:
    from lapht import progress
    from lapht.pipeline.report_stage import make_report
    from lapht.pipeline.spectrum import Spectrum
    from lapht.pipeline.stored import ResultsFolder
    from lapht.report.table import by_message, energy_table

    stored = ResultsFolder(job.study.store.folder, job.execute())
    if job.reaches("fits"):
        spectrum = Spectrum(stored)
        print(energy_table(list(stored.manifest.fits), spectrum.summaries, spectrum.facts()), end="", flush=True)
        for warning in by_message(spectrum.warnings):
            progress.warn(warning)
    if job.goal == "report":
        make_report(stored)


def _stage(goal: str | None) -> Callable[..., None]:
    def command(
        card: CardPath,
        output: Output = None,
        device: DeviceName = None,
        workers: Annotated[int | None, typer.Option(metavar="N", min=0, max=10**4, help=_WORKERS)] = None,
        scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")] = None,
        shard: Annotated[
            str | None, typer.Option(metavar="I/N", help="Every Nth configuration, for job arrays.")
        ] = None,
    ) -> None:
        _execute(card, output, device, goal, workers, scheduler, shard)

    return command


def add_stages(app: typer.Typer) -> None:
    app.command("run", help="Run every stage that the card calls for and the results folder lacks.")(_stage(None))
    for name, (goal, summary) in _SINGLE_STAGES.items():
        app.command(name, help=f"{summary}\n\nWhat it needs of earlier stages is made first.")(_stage(goal))
