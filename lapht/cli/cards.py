"""`lapht init` and `lapht schema`."""

from pathlib import Path
from typing import Annotated

import typer

from lapht.cli.arguments import print_json
from lapht.errors import InputError, suggest
from lapht.resources import RUNCARDS
from lapht.text import aligned


def init(name: Annotated[str | None, typer.Argument(help="Which card; without it they are listed.")] = None) -> None:
    """Write one of the shipped run cards into the current folder."""
    from lapht import progress
    from lapht.atomic import write_text

    cards = {path.stem: path.read_text(encoding="utf-8") for path in sorted(RUNCARDS.glob("*.toml"))}
    if name is None:
        print(aligned([(stem, text.splitlines()[0].removeprefix("# ")) for stem, text in cards.items()]), end="")
        return
    name = name.removesuffix(".toml")
    if name not in cards:
        raise InputError(f"there is no card '{name}'; {suggest(name, cards)}")
    target = Path(f"{name}.toml")
    if target.exists() and target.read_bytes() != cards[name].encode():
        raise InputError(f"{target} is already here, and differs. Move it away first")
    write_text(target, cards[name])
    progress.say(f"wrote {target}; next: lapht run {target}")


def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the manual's page of keys instead.")] = False,
) -> None:
    """Print the card's JSON Schema, for editors."""
    from lapht.card.reference import json_schema, manual_page

    if markdown:
        print(manual_page(), end="")
    else:
        print_json(json_schema())
