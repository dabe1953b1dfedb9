"""`lapht run` and the single stages."""

from collections.abc import Callable
from pathlib import Path

import typer

from lapht.cli.arguments import CardPath, DeviceName, Output, some
from lapht.errors import ComputationError

_SINGLE_STAGES = {
    "generate": ("gauge", "Generate the gauge fields, or verify the card's files."),
    "modes": ("modes", "Compute the lowest Laplacian modes of every time slice."),
    "quarks": ("quarks", "Solve for the quark lines."),
    "hadrons": ("hadrons", "Compute the hadron sources and sinks."),
    "correlate": ("correlators", "Contract the correlation matrices."),
    "fit": ("fits", "Fit the energies."),
    "report": ("report", "Write the report: one HTML page, and its figures as PNG and PDF."),
}


def _execute(card: Path, output: Path | None, device: str | None, goal: str | None) -> None:
    from threadpoolctl import threadpool_limits

    from lapht import progress
    from lapht.device import driver_errors
    from lapht.pipeline.report_stage import make_report
    from lapht.pipeline.run import Run
    from lapht.pipeline.spectrum import Spectrum
    from lapht.pipeline.stored import Stored
    from lapht.pipeline.study import Study
    from lapht.report.table import by_message, energy_table

    # The host's algebra is small, and idle BLAS threads spin on the cores that a CPU device needs.
    with threadpool_limits(1), driver_errors():
        study = Study(card, output, device)
        job = Run(study, goal)
        stored = Stored(study.store.folder, job.execute())
        if job.reaches("fits"):
            spectrum = Spectrum(stored)
            print(energy_table(list(stored.manifest.fits), spectrum.summaries, spectrum.facts()), end="", flush=True)
            for warning in by_message(spectrum.warnings):
                progress.warn(warning)
        if job.goal == "report":
            make_report(stored)
    if job.failed:
        raise ComputationError(
            f"{some(job.failed)} failed; all else is stored. `lapht status {study.store.folder}` has the reasons"
        )
    progress.say(f"done; the results are in {study.store.folder}")


def run(card: CardPath, output: Output = None, device: DeviceName = None) -> None:
    """Run every stage that the card calls for and the results folder lacks."""
    _execute(card, output, device, None)


def _single_stage(goal: str) -> Callable[..., None]:
    def command(card: CardPath, output: Output = None, device: DeviceName = None) -> None:
        _execute(card, output, device, goal)

    return command


def add_single_stages(app: typer.Typer) -> None:
    for name, (goal, summary) in _SINGLE_STAGES.items():
        app.command(name, help=f"{summary}\n\nWhat it needs of earlier stages is made first.")(_single_stage(goal))
