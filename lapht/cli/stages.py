"""`lapht run` and the single stages."""

from collections.abc import Callable
from typing import Annotated

import typer

import lapht
from lapht.cli.arguments import CardPath, DeviceName, Output
from lapht.run.stages import STAGES

_WORKERS = "Local processes, or the batch jobs of [cluster]; 0 for none."


def _stage(goal: str | None) -> Callable[..., None]:
    def command(
        card: CardPath,
        output: Output = None,
        device: DeviceName = None,
        workers: Annotated[int | None, typer.Option(metavar="N", help=_WORKERS)] = None,
        scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")] = None,
        shard: Annotated[
            str | None, typer.Option(metavar="I/N", help="Every Nth configuration, for job arrays.")
        ] = None,
    ) -> None:
        lapht.run(
            card, output, stage=goal, device=device, workers=workers, scheduler=scheduler, shard=shard, print_table=True
        )

    return command


def add_stages(app: typer.Typer) -> None:
    app.command("run", help="Run every stage that the card calls for and the results folder lacks.")(_stage(None))
    for entry in STAGES:
        summary = f"{entry.summary}\n\nWhat it needs of earlier stages is made first."
        app.command(entry.command, help=summary)(_stage(entry.name))
