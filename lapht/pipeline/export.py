"""Results out of a folder, in the layouts of docs/results.md."""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.device import Device
from lapht.errors import InputError
from lapht.formats.gauge import WRITERS
from lapht.lattice.gauge import GaugeField
from lapht.pipeline.ensemble import read_links, stored_field
from lapht.pipeline.fits_stage import summaries
from lapht.pipeline.stored import Stored
from lapht.store.atomic import replacing, write_text


def save_array(path: Path, values: NDArray) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.save(file, values)


def _gauge_files(stored: Stored) -> list[str]:
    return stored.whole("gauge fields", [entry.gauge for entry in stored.manifest.configurations])


def plaquettes(stored: Stored) -> NDArray:
    return np.array([stored_field(stored.store, name).plaquette for name in _gauge_files(stored)])


def eigenvalues(stored: Stored) -> NDArray:
    if "modes" not in stored.manifest.stages:
        raise InputError(f"{stored.store.folder} has no eigenvalues: its card has no [smearing]")
    values = []
    for name in stored.whole("modes", [entry.modes for entry in stored.manifest.configurations]):
        with stored.store.read(name) as reader:
            values.append(reader.array("eigenvalues"))
    return np.array(values)


def correlators(stored: Stored, channel: str | None, raw: bool) -> NDArray:
    channels = list(stored.manifest.channels)
    if channel is None and len(channels) != 1:
        raise InputError(f"name a channel with --channel; {stored.store.folder} has: {', '.join(channels) or '(none)'}")
    channel = channels[0] if channel is None else channel
    return stored.raw(channel) if raw else stored.correlators(channel).per_configuration()


def write_energies(stored: Stored, path: Path) -> list[str]:
    """Returns the names of the fits that have no result, and are left out."""
    found = summaries(stored)
    if not found:
        why = "`lapht status` shows why" if stored.manifest.fits else "its card has no [[fits]]"
        raise InputError(f"{stored.store.folder} has no fitted energy; {why}")
    write_text(path, json.dumps(found, indent=1, ensure_ascii=False) + "\n")
    return [name for name in stored.manifest.fits if name not in found]


def write_gauge(stored: Stored, folder: Path, file_format: str, device_name: str | None) -> None:
    names, entries = _gauge_files(stored), stored.manifest.configurations
    paths = [folder / f"cfg_{i:04}.{file_format}" for i in range(len(names))]
    if clash := {path.resolve() for path in paths} & {entry.path for entry in entries}:
        raise InputError(f"that would overwrite {min(clash)}, a file of the ensemble itself. Name another folder")
    device = Device(device_name)
    with progress.task("gauge files", len(names)) as advance:
        for name, entry, path in zip(names, entries, paths, strict=True):
            links = read_links(stored.store, name, entry.path, stored_field(stored.store, name))
            measured = GaugeField.upload(device, links, device.widest).measure()
            with replacing(path) as temporary, temporary.open("wb") as file:
                WRITERS[file_format](file, links, measured.plaquette, measured.link_trace)
            advance(1)
