"""The `lapht` command: parse, call, print. Commands import what they need when they run, so that --help is quick."""

import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated

import typer

from lapht import library_warnings
from lapht.cli import (
    cards,
    check,
    clean,
    export,
    gauge_files,
    levels,
    machine,
    operators,
    prune,
    signals,
    stages,
    status,
)
from lapht.errors import ComputationError, InputError, plain_errors
from lapht.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: list[list[Callable[..., None]]] = [
    [cards.init, cards.schema, check.check, *stages.COMMANDS],
    [status.status, export.export, prune.prune, clean.clean, gauge_files.inspect, gauge_files.convert],
    [operators.operators, levels.levels, machine.devices, machine.tune, machine.bench],
]
for command in chain(*_COMMANDS):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lapht {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Hadron spectroscopy in lattice QCD by the stochastic LapH method. Start with `lapht init quickstart`."""


def main() -> None:
    signals.install()
    library_warnings.install()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with plain_errors():
            app(prog_name="lapht")
    except (InputError, ComputationError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
