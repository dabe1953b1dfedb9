"""One export, from its arguments to its file."""

from collections.abc import Callable
from pathlib import Path

from lapht.atomic import write_text
from lapht.card.card_text import card_text
from lapht.errors import InputError
from lapht.export import correlators, energies, fields, files, perambulators
from lapht.export.items import FOLDERS, format_of
from lapht.results.folder import ResultsFolder
from lapht.results.spectrum import Spectrum


def export(
    folder: ResultsFolder,
    spectrum: Callable[[], Spectrum],
    item: str,
    to: Path,
    channel: str | None,
    raw: bool,
    asked: str | None,
) -> None:
    file_format = format_of(item, asked, to.suffix.lower())
    if (raw and item != "correlators") or (channel and item not in ("correlators", "rescaled", "configurations")):
        raise InputError(f"--channel and --raw go with correlators, not with {item}")
    if to.exists() and to.is_dir() != (item in FOLDERS):
        raise InputError(f"--to must name a {'folder' if item in FOLDERS else 'file'}, and {to} is not one")
    if to.resolve() in folder.inputs:
        raise InputError(f"that would overwrite {to}, which these results rest on. Name another file")
    match item:
        case "gauge":
            fields.write_gauge(folder, to, file_format)
        case "perambulators":
            perambulators.write_perambulators(folder, to)
        case "card":
            write_text(to, card_text(folder.card, spectrum().fits))
        case "configurations":
            correlators.write_configurations(folder, channel, to, file_format)
        case "plaquettes":
            files.save_array(to, fields.plaquettes(folder))
        case "history":
            fields.write_history(folder, to, file_format)
        case "eigenvalues":
            files.save_array(to, fields.eigenvalues(folder))
        case "correlators":
            correlators.write_correlators(folder, folder.chosen(channel), raw, to, file_format)
        case "rescaled":
            correlators.write_rescaled(folder, folder.chosen(channel), to)
        case "scattering":
            energies.write_scattering(folder, spectrum(), to, file_format)
        case _:
            energies.write_fitted(folder, spectrum(), item, to, file_format)
