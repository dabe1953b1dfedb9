"""`lapht run` and the single stages."""

from collections.abc import Callable
from typing import Annotated

import typer

import lapht
from lapht.cli.arguments import CardPath, DeviceName, Output
from lapht.run.stages import STAGES

_WORKERS = "Local processes, or the batch jobs of [cluster]; 0 for none."


def _command(name: str, goal: str | None, summary: str) -> Callable[..., None]:
    def command(
        card: CardPath,
        output: Output = None,
        device: DeviceName = None,
        workers: Annotated[int | None, typer.Option(metavar="N", help=_WORKERS)] = None,
        scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")] = None,
        shard: Annotated[str | None, typer.Option(metavar="I/N", help="Every Nth configuration only.")] = None,
    ) -> None:
        lapht.run(
            card, output, stage=goal, device=device, workers=workers, scheduler=scheduler, shard=shard, print_table=True
        )

    command.__name__, command.__doc__ = name, summary
    return command


COMMANDS = [
    _command("run", None, "Run every stage that the card calls for and the results folder lacks."),
    *(_command(own.command, own.name, f"{own.summary}\n\nEarlier stages run first, as needed.") for own in STAGES),
]
