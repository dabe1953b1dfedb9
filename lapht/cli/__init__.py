"""The `lapht` command: parse, call, print. Commands import what they need when they run, so that --help is quick."""

import errno
import os
import sys
from typing import Annotated

import typer

from lapht import library_warnings
from lapht.cli import cards, export, gauge_files, levels, machine, operators, prune, signals, stages, status
from lapht.errors import ComputationError, InputError
from lapht.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (cards.init, cards.schema, cards.check):
    app.command()(command)
stages.add_stages(app)
for other in (
    status.status,
    export.export,
    prune.prune,
    gauge_files.inspect,
    gauge_files.convert,
    operators.operators,
    levels.levels,
    machine.devices,
    machine.tune,
    machine.bench,
):
    app.command()(other)

_WRONG_PATH = {
    errno.EACCES,
    errno.EPERM,
    errno.EROFS,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.EEXIST,
    errno.ENAMETOOLONG,
    errno.ELOOP,
}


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


def _fail(message: object, status: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    signals.install()
    library_warnings.install()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="lapht")
    except InputError as error:
        _fail(error, 2)
    except ComputationError as error:
        _fail(error, 1)
    except MemoryError:
        _fail("out of memory; `lapht check` shows what is needed", 1)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        where = f"{error.filename2 or error.filename}: " if error.filename else ""
        if error.errno in _WRONG_PATH:
            _fail(f"{where}{reason}. Check the path and its permissions", 2)
        _fail(f"{where}{reason}. Finished results are kept; run again once that is mended", 1)
