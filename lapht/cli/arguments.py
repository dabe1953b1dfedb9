"""Arguments that several commands share."""

import json
from pathlib import Path
from typing import Annotated

import typer

CardPath = Annotated[Path, typer.Argument(metavar="CARD", help="The run card.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="The results folder; results/CARD if not given.")
]
DeviceName = Annotated[
    str | None, typer.Option("--device", metavar="NAME", help="A number or part of a name from `lapht devices`.")
]
ChannelName = Annotated[str | None, typer.Option(metavar="NAME", help="Which channel, if there are several.")]
PARTIAL = "Use the configurations that are done, and measure none."
Partial = Annotated[bool, typer.Option("--partial", help=PARTIAL)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def print_json(value: object) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def size_text(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} TiB"
