"""Gauge fields and modes out of a folder, in the layouts of docs/results.md."""

from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.device import open_device
from lapht.errors import InputError
from lapht.formats import gauge
from lapht.lattice.gauge import measure_slices
from lapht.pipeline.ensemble import field_slices, stored_field
from lapht.pipeline.export.files import save_array, save_csv
from lapht.pipeline.history import History
from lapht.pipeline.stored import ResultsFolder


def _gauge_files(stored: ResultsFolder) -> list[str]:
    return stored.whole("gauge fields", [entry.gauge for entry in stored.manifest.configurations])


def plaquettes(stored: ResultsFolder) -> NDArray:
    return np.array([stored_field(stored.store, name).plaquette for name in _gauge_files(stored)])


def write_history(stored: ResultsFolder, path: Path, file_format: str) -> None:
    table = History.load(stored).table
    if file_format == "csv":
        save_csv(path, [table.dtype.names or (), *table.tolist()])
    else:
        save_array(path, table)


def eigenvalues(stored: ResultsFolder) -> NDArray:
    if "modes" not in stored.manifest.stages:
        raise InputError(f"{stored.store.folder} has no eigenvalues: its card has no [smearing]")
    values = []
    for name in stored.whole("modes", [entry.modes for entry in stored.manifest.configurations]):
        with stored.store.read(name) as reader:
            values.append(reader.array("eigenvalues"))
    return np.array(values)


def write_gauge(stored: ResultsFolder, folder: Path, file_format: str, device_name: str | None) -> None:
    names, entries = _gauge_files(stored), stored.manifest.configurations
    paths = [folder / f"cfg_{i:04}.{file_format}" for i in range(len(names))]
    if clash := {path.resolve() for path in paths} & stored.inputs:
        raise InputError(f"that would overwrite {min(clash)}, a file of the ensemble itself. Name another folder")
    device = open_device(device_name)
    with progress.task("gauge files", len(names)) as advance:
        for number, (name, entry, path) in enumerate(zip(names, entries, paths, strict=True)):
            field = stored_field(stored.store, name)
            slices = partial(field_slices, stored.store, name, entry.path, field)
            if entry.path:
                number = gauge.number_of(entry.path, gauge.candidates(entry.path, field.lattice)[0], number)
            gauge.write_gauge(path, file_format, field.lattice, slices(), measure_slices(device, slices()), number)
            advance(1)
