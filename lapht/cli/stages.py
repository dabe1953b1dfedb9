"""`lapht run` and the single stages."""

from collections.abc import Callable
from typing import Annotated

import typer

import lapht
from lapht.cli.arguments import PARTIAL, CardPath, DeviceName, Output
from lapht.errors import ComputationError, InputError
from lapht.run.stages import STAGES

_WORKERS = "Local processes, or the batch jobs of [cluster]; 0 for none."


def _command(name: str, goal: str | None, summary: str, analyses: bool) -> Callable[..., None]:
    def command(
        card: CardPath,
        output: Output = None,
        device: DeviceName = None,
        workers: Annotated[int | None, typer.Option(metavar="N", help=_WORKERS)] = None,
        scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")] = None,
        shard: Annotated[str | None, typer.Option(metavar="I/N", help="Every Nth configuration only.")] = None,
        mpi: Annotated[bool, typer.Option("--mpi", help="Split each configuration over the ranks of mpiexec.")] = False,
        partial: Annotated[bool, typer.Option("--partial", help=PARTIAL, hidden=not analyses)] = False,
    ) -> None:
        places = {"device": device, "scheduler": scheduler, "shard": shard}
        try:
            lapht.run(card, output, stage=goal, workers=workers, mpi=mpi, partial=partial, print_table=True, **places)
        except (InputError, ComputationError):
            from lapht.cluster.mpi import is_follower

            if not (mpi and is_follower()):  # the leader gives the message and the exit status
                raise

    command.__name__, command.__doc__ = name, summary
    return command


COMMANDS = [
    _command("run", None, "Run every stage that the card calls for and the results folder lacks.", True),
    *(
        _command(own.command, own.name, f"{own.summary}\n\nEarlier stages run first, as needed.", not own.measures)
        for own in STAGES
    ),
]
