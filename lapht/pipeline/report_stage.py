"""Writing the energy table and the plots of a results folder."""

import json
from collections.abc import Iterator

import numpy as np

from lapht import __version__, progress
from lapht.analysis.effective import effective_energy
from lapht.analysis.jackknife import error
from lapht.card.models import Card
from lapht.digest import digest
from lapht.errors import ComputationError
from lapht.pipeline.fits_stage import level_samples, summaries
from lapht.pipeline.stored import Stored
from lapht.report.panels import Band, Panel, Series
from lapht.report.table import energy_table
from lapht.store.atomic import write_text

_MOST_OPERATORS = 8


def make_report(card: Card, stored: Stored) -> None:
    folder, manifest = stored.store.folder / "report", stored.manifest
    channels = [name for name in manifest.channels if stored.is_complete(name)]
    fits = summaries(stored)
    inputs = digest(
        [__version__, manifest.fits, list(fits), card.analysis.dt, [[c, stored.correlator_files(c)] for c in channels]]
    )
    index = folder / "index.json"
    try:
        earlier = json.loads(index.read_bytes())
    except (OSError, ValueError):
        earlier = {"inputs": None, "files": []}
    files = earlier["files"]
    if earlier["inputs"] != inputs or not all((folder / name).is_file() for name in files):
        from lapht.report.plots import write_pages  # matplotlib is slow to import

        files = write_pages(folder, "energies", list(_fit_panels(card, stored, fits)))
        files += write_pages(folder, "channels", [_channel_panel(card, stored, name) for name in channels])
        if card.fits:
            write_text(folder / "energies.txt", energy_table(list(manifest.fits), fits))
            files.append("energies.txt")
        for path in folder.glob("*"):
            if path.name in set(earlier["files"]) - set(files):
                path.unlink()
        write_text(index, json.dumps({"inputs": inputs, "files": files}))
    if files:
        progress.say("report: " + ", ".join(str(folder / name) for name in files))


def _fit_panels(card: Card, stored: Stored, fits: dict[str, dict]) -> Iterator[Panel]:
    dt = card.analysis.dt
    for fit in card.fits:
        band = None
        if fit.name in fits:
            with stored.store.read(stored.manifest.fits[fit.name] or "") as reader:
                samples, curve = reader.array("correlator"), effective_energy(reader.array("curve"), dt)
            band = Band(fits[fit.name]["energy"], fits[fit.name]["error"], fit.range[0], fit.range[1], curve)
        elif stored.is_complete(fit.channel):
            try:  # the data of a failed fit help to mend it
                samples = level_samples(fit, stored.correlators(fit.channel))
            except ComputationError:
                continue
        else:
            continue
        effective = effective_energy(samples, dt)
        last = max(fit.range[1], _half(stored, fit.channel, len(samples[0])))
        series = Series("", effective[0, : last + 1], error(effective)[: last + 1])
        yield Panel(fit.name if band else f"{fit.name} (the fit failed)", dt, [series], band)


def _half(stored: Stored, channel: str, times: int) -> int:
    """Past the middle of the lattice a correlator shows what travels backwards."""
    extent = stored.manifest.channels[channel].time_extent
    return extent // 2 if extent else times


def _channel_panel(card: Card, stored: Stored, channel: str) -> Panel:
    correlators, dt = stored.correlators(channel), card.analysis.dt
    shown = min(correlators.size, _MOST_OPERATORS)
    effective = effective_energy(correlators.diagonal(np.eye(correlators.size)[:, :shown], fold=False), dt)
    effective = effective[:, : max(1, _half(stored, channel, effective.shape[1] + dt) - dt + 1)]
    labels = stored.manifest.channels[channel].operators or [f"operator {i}" for i in range(shown)]
    series = [Series(labels[i], effective[0, :, i], error(effective)[:, i]) for i in range(shown)]
    return Panel(channel + f" (first {shown} of {correlators.size})" * (shown < correlators.size), dt, series, None)
