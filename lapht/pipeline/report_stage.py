"""Writing the report of a results folder, unless it is there already."""

import json
from pathlib import Path

from lapht import __version__, progress
from lapht.digest import digest
from lapht.pipeline.history import History
from lapht.pipeline.spectrum import Spectrum
from lapht.pipeline.stored import Stored
from lapht.report.table import by_message, energy_table
from lapht.store.atomic import write_text

_PAGE = "index.html"


def make_report(stored: Stored) -> None:
    folder, manifest = stored.store.folder / "report", stored.manifest
    channels = {name: stored.correlator_files(name) for name in manifest.channels if stored.is_complete(name)}
    fits = [file for file in manifest.fits.values() if stored.has(file)]
    fields = [entry.gauge for entry in manifest.configurations if stored.card.generate]
    inputs = digest([__version__, manifest.card, manifest.card_path.stem, manifest.failures, fits, channels, fields])
    index = folder / "index.json"
    try:
        earlier = json.loads(index.read_bytes())
    except (OSError, ValueError):
        earlier = {"inputs": None, "files": []}
    if earlier["inputs"] != inputs or not all((folder / name).is_file() for name in earlier["files"]):
        # A report that is cut off half way must not pass for the earlier card's.
        write_text(index, json.dumps(earlier | {"inputs": None}))
        files = _write(stored, list(channels), folder)
        for path in folder.glob("*"):
            if path.name in set(earlier["files"]) - set(files):
                path.unlink()
        write_text(index, json.dumps({"inputs": inputs, "files": files}))
    progress.say(f"report: {folder / _PAGE}, with each figure beside it as PNG and PDF")


def _write(stored: Stored, channels: list[str], folder: Path) -> list[str]:
    """Returns the names of the files."""
    from lapht.pipeline.report_sections import Sections  # matplotlib is slow to import
    from lapht.report.page import write_page

    manifest, spectrum = stored.manifest, Spectrum(stored)
    alerts = [f"{name} failed: {why}" for name, why in manifest.failures.items()] + by_message(spectrum.warnings)
    history = History.load(stored) if stored.card.generate else None
    alerts += history.warnings() if history else []
    sections = Sections(stored, spectrum, channels, history, folder)
    write_page(folder / _PAGE, manifest.card_path.stem, alerts, list(sections), manifest.card)
    if manifest.fits:
        write_text(folder / "energies.txt", energy_table(list(manifest.fits), spectrum.summaries, spectrum.facts()))
    return [_PAGE, *sections.files, *["energies.txt"] * bool(manifest.fits)]
