"""`lapht export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import lapht
from lapht.cli.arguments import ChannelName, Folder, Partial
from lapht.export.items import FORMATS

Item = StrEnum("Item", list(FORMATS))  # type: ignore[misc]
Format = StrEnum("Format", "nersc ildg npy json csv pyerrors sigmond toml easydistillation")


def export(
    folder: Folder,
    item: Annotated[Item, typer.Argument(metavar="WHAT", help=", ".join(Item))],
    to: Annotated[Path, typer.Option(help="A folder for gauge and perambulators, else a file.")],
    channel: ChannelName = None,
    raw: Annotated[bool, typer.Option("--raw", help="As measured: not Hermitian, no vacuum term subtracted.")] = False,
    asked: Annotated[Format | None, typer.Option("--format", help="Without it, the ending of --to decides.")] = None,
    partial: Partial = False,
    device: Annotated[str | None, typer.Option(hidden=True)] = None,  # still taken, though no export needs one
) -> None:
    """Write results for NumPy, spreadsheets, pyerrors, sigmond and other lattice codes."""
    lapht.open(folder, partial=partial).export(item, to, channel=channel, raw=raw, format=asked)
