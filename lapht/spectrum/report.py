"""The report stage: the page and its figures, unless they are there already."""

import json
from dataclasses import astuple
from pathlib import Path

from lapht import progress
from lapht.atomic import write_text
from lapht.digest import digest
from lapht.report.citations import citations
from lapht.report.table import results_text
from lapht.results.folder import ResultsFolder
from lapht.results.history import History
from lapht.results.spectrum import Spectrum
from lapht.spectrum.derived import free_levels_of, spectrum_of
from lapht.text import by_message
from lapht.version import __version__

_PAGE = "index.html"
_LAYOUT = 3  # raise it when the page gains something, so that stored reports are written anew


def make_report(folder: ResultsFolder, _show: object) -> list[str]:
    target, manifest = folder.path / "report", folder.manifest
    channels = {
        name: [folder.sources(name), astuple(folder.rows[name].resampling)]
        for name in filter(folder.is_complete, manifest.channels)
    }
    fits = [
        file for file in [*manifest.fits.values(), *manifest.scattering.values(), manifest.samples] if folder.has(file)
    ]
    fields = [entry.gauge for entry in manifest.configurations if folder.card.generate and folder.has(entry.gauge)]
    has_chain = bool(fields) and fields[0] == manifest.configurations[0].gauge  # a copy for analysis has none
    spectrum, history = spectrum_of(folder), History.load(folder) if has_chain else None
    alerts = [f"{name} failed: {why}" for name, why in manifest.failures.items()] + by_message(spectrum.warnings)
    alerts += history.warnings() if history else []
    inputs = digest(
        [_LAYOUT, __version__, manifest.card, manifest.card_path.stem, alerts, spectrum.notes, fits, channels, fields]
    )
    index = target / "index.json"
    try:
        earlier = json.loads(index.read_bytes())
    except (OSError, ValueError):
        earlier = {"inputs": None, "files": []}
    if earlier["inputs"] != inputs or not all((target / name).is_file() for name in earlier["files"]):
        # A report that is cut off half way must not pass for the earlier card's.
        write_text(index, json.dumps(earlier | {"inputs": None}))
        files = _write(folder, spectrum, history, alerts, target)
        for path in target.glob("*"):
            if path.name in set(earlier["files"]) - set(files):
                path.unlink()
        write_text(index, json.dumps({"inputs": inputs, "files": files}))
    progress.say(f"report: {target / _PAGE}, with each figure beside it as PNG and PDF")
    return []  # nothing in it can fail on its own


def _write(
    folder: ResultsFolder, spectrum: Spectrum, history: History | None, alerts: list[str], target: Path
) -> list[str]:
    """Returns the names of the files."""
    from lapht.report.page import write_page
    from lapht.report.sections import Sections  # matplotlib is slow to import

    manifest, spectrum.free_levels = folder.manifest, free_levels_of(spectrum)
    sections = Sections(folder, spectrum, history, target)
    write_page(target / _PAGE, manifest.card_path.stem, alerts, list(sections), manifest.card, citations(folder))
    if folder.card.has_analysis:
        write_text(target / "energies.txt", results_text(spectrum))
    return [_PAGE, *sections.files, *["energies.txt"] * folder.card.has_analysis]
