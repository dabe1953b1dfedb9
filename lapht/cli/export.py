"""`lapht export`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lapht.cli.arguments import ChannelName, DeviceName, Folder
from lapht.errors import ComputationError, InputError
from lapht.text import some

if TYPE_CHECKING:
    from lapht.pipeline.stored import ResultsFolder

Item = StrEnum("Item", "gauge plaquettes history eigenvalues correlators rescaled energies samples spectrum")
Format = StrEnum("Format", "nersc ildg npy json csv pyerrors sigmond")

# The formats of each item, its default first, with the endings that choose them.
_FORMATS: dict[str, dict[str, tuple[str, ...]]] = {
    "gauge": {"nersc": (), "ildg": ()},
    "plaquettes": {"npy": (".npy",)},
    "history": {"csv": (".csv",), "npy": (".npy",)},
    "eigenvalues": {"npy": (".npy",)},
    "correlators": {"npy": (".npy",), "csv": (".csv",), "pyerrors": (".json", ".gz"), "sigmond": (".h5", ".hdf5")},
    "rescaled": {"json": (".json",)},
    "energies": {"json": (".json",), "csv": (".csv",), "pyerrors": (".gz",)},
    "samples": {"json": (".json",), "csv": (".csv",), "npy": (".npy",)},
    "spectrum": {"json": (".json",)},
}


def _format_of(item: str, asked: str | None, ending: str) -> str:
    formats = _FORMATS[item]
    known = item != "gauge" and any(ending in own for others in _FORMATS.values() for own in others.values())
    chosen = asked or next((name for name, own in formats.items() if ending in own or not known), ending)
    if chosen not in formats:
        raise InputError(f"{item} cannot be written as {chosen}; --format may be {', '.join(formats)}")
    return str(chosen)


def export(
    folder: Folder,
    item: Annotated[Item, typer.Argument(metavar="WHAT", help=", ".join(Item))],
    to: Annotated[Path, typer.Option(help="A folder for gauge, else a file.")],
    channel: ChannelName = None,
    raw: Annotated[bool, typer.Option("--raw", help="As measured: not Hermitian, no vacuum term subtracted.")] = False,
    asked: Annotated[Format | None, typer.Option("--format", help="Without it, the ending of --to decides.")] = None,
    device: DeviceName = None,
) -> None:
    """Write results for NumPy, spreadsheets, pyerrors, sigmond and other lattice codes."""
    from lapht.pipeline.export import correlators, fields, files
    from lapht.pipeline.stored import ResultsFolder

    stored, file_format = ResultsFolder(folder), _format_of(item, asked, to.suffix.lower())
    if (raw and item != Item.correlators) or (channel and item not in (Item.correlators, Item.rescaled)):
        raise InputError(f"--channel and --raw go with correlators, not with {item}")
    if to.exists() and to.is_dir() != (item == Item.gauge):
        raise InputError(f"--to must name a {'folder' if item == Item.gauge else 'file'}, and {to} is not one")
    if to.resolve() in stored.inputs:
        raise InputError(f"that would overwrite {to}, which these results rest on. Name another file")
    match item:
        case Item.gauge:
            fields.write_gauge(stored, to, file_format, device)
        case Item.plaquettes:
            files.save_array(to, fields.plaquettes(stored))
        case Item.history:
            fields.write_history(stored, to, file_format)
        case Item.eigenvalues:
            files.save_array(to, fields.eigenvalues(stored))
        case Item.correlators:
            correlators.write_correlators(stored, stored.chosen(channel), raw, to, file_format)
        case Item.rescaled:
            correlators.write_rescaled(stored, stored.chosen(channel), to)
        case _:
            _export_fitted(stored, item, to, file_format)


def _export_fitted(stored: "ResultsFolder", item: Item, to: Path, file_format: str) -> None:
    from lapht.pipeline.export import energies

    spectrum = energies.spectrum_of(stored)
    lacking = [name for name in stored.manifest.fits if name not in spectrum.fitted]
    if item == Item.spectrum:
        energies.write_spectrum(spectrum, to)
        lacking += spectrum.failures
    else:
        (energies.write_energies if item == Item.energies else energies.write_samples)(spectrum, to, file_format)
    if lacking:
        raise ComputationError(f"{to} lacks the fits that have no result: {some(lacking)}")
