"""`lapht status` and `lapht export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, DeviceName, Folder, print_json
from lapht.errors import ComputationError, InputError
from lapht.report.table import aligned


def _some(names: list[str]) -> str:
    return ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)


def status(folder: Folder, as_json: AsJson = False) -> None:
    """Show what is done, missing or failed."""
    from dataclasses import asdict

    from lapht.pipeline.status import stage_status
    from lapht.pipeline.stored import Stored

    stored = Stored(folder)
    stages, failures = stage_status(stored), stored.manifest.failures
    if as_json:
        print_json({"stages": {stage: asdict(own) for stage, own in stages.items()}, "failures": failures})
        return
    rows = [("card", str(stored.manifest.card_path))]
    for stage, own in stages.items():
        text = f"{len(own.done)} of {len(own.done + own.missing + own.not_needed)} done"
        text += f"; missing: {_some(own.missing)}" * bool(own.missing)
        rows.append((stage, text + f"; {len(own.not_needed)} no longer needed" * bool(own.not_needed)))
    print(aligned(rows), end="")
    for name, reason in failures.items():
        print(f"{name} failed: {reason}")


class Item(StrEnum):
    gauge = "gauge"
    plaquettes = "plaquettes"
    eigenvalues = "eigenvalues"
    correlators = "correlators"
    energies = "energies"


class GaugeFormat(StrEnum):
    nersc = "nersc"
    ildg = "ildg"


def export(
    folder: Folder,
    item: Annotated[Item, typer.Argument(metavar="WHAT", help=", ".join(Item))],
    to: Annotated[Path, typer.Option(help="A folder for gauge, a .json file for energies, else a .npy file.")],
    channel: Annotated[str | None, typer.Option(help="Whose correlators.")] = None,
    raw: Annotated[bool, typer.Option("--raw", help="As measured: not Hermitian, no vacuum term subtracted.")] = False,
    file_format: Annotated[GaugeFormat, typer.Option("--format", help="Of gauge files.")] = GaugeFormat.nersc,
    device: DeviceName = None,
) -> None:
    """Write results as NumPy arrays, JSON or gauge files."""
    from lapht.pipeline import export as results
    from lapht.pipeline.stored import Stored

    stored = Stored(folder)
    if item != Item.correlators and (channel or raw):
        raise InputError(f"--channel and --raw go with correlators, not with {item}")
    if to.exists() and to.is_dir() != (item == Item.gauge):
        raise InputError(f"--to must name a {'folder' if item == Item.gauge else 'file'}, and {to} is not one")
    match item:
        case Item.gauge:
            results.write_gauge(stored, to, file_format, device)
        case Item.plaquettes:
            results.save_array(to, results.plaquettes(stored))
        case Item.eigenvalues:
            results.save_array(to, results.eigenvalues(stored))
        case Item.correlators:
            results.save_array(to, results.correlators(stored, channel, raw))
        case Item.energies:
            if lacking := results.write_energies(stored, to):
                raise ComputationError(f"{to} lacks the fits that have no result: {_some(lacking)}")
