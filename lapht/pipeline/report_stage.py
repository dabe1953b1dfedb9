"""Writing the report of a results folder, unless it is there already."""

import json

from lapht import progress
from lapht.atomic import write_text
from lapht.digest import digest
from lapht.pipeline.history import History
from lapht.pipeline.spectrum import Spectrum
from lapht.pipeline.stored import ResultsFolder
from lapht.report.table import by_message, energy_table
from lapht.version import __version__

_PAGE = "index.html"


def make_report(stored: ResultsFolder) -> None:
    folder, manifest = stored.store.folder / "report", stored.manifest
    channels = {name: stored.correlator_files(name) for name in manifest.channels if stored.is_complete(name)}
    fits = [file for file in manifest.fits.values() if stored.has(file)]
    fields = [entry.gauge for entry in manifest.configurations if stored.card.generate]
    spectrum, history = Spectrum(stored), History.load(stored) if stored.card.generate else None
    alerts = [f"{name} failed: {why}" for name, why in manifest.failures.items()] + by_message(spectrum.warnings)
    alerts += history.warnings() if history else []
    inputs = digest([__version__, manifest.card, manifest.card_path.stem, alerts, fits, channels, fields])
    index = folder / "index.json"
    try:
        earlier = json.loads(index.read_bytes())
    except (OSError, ValueError):
        earlier = {"inputs": None, "files": []}
    if earlier["inputs"] != inputs or not all((folder / name).is_file() for name in earlier["files"]):
        # A report that is cut off half way must not pass for the earlier card's.
        write_text(index, json.dumps(earlier | {"inputs": None}))
        files = _write(stored, spectrum, history, alerts, list(channels))
        for path in folder.glob("*"):
            if path.name in set(earlier["files"]) - set(files):
                path.unlink()
        write_text(index, json.dumps({"inputs": inputs, "files": files}))
    progress.say(f"report: {folder / _PAGE}, with each figure beside it as PNG and PDF")


def _write(
    stored: ResultsFolder, spectrum: Spectrum, history: History | None, alerts: list[str], channels: list[str]
) -> list[str]:
    """Returns the names of the files."""
    from lapht.pipeline.report_sections import Sections  # matplotlib is slow to import
    from lapht.report.page import write_page

    manifest, folder = stored.manifest, stored.store.folder / "report"
    sections = Sections(stored, spectrum, channels, history, folder)
    write_page(folder / _PAGE, manifest.card_path.stem, alerts, list(sections), manifest.card)
    if manifest.fits:
        write_text(folder / "energies.txt", energy_table(list(manifest.fits), spectrum.summaries, spectrum.facts()))
    return [_PAGE, *sections.files, *["energies.txt"] * bool(manifest.fits)]
