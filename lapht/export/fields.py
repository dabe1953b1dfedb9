"""Gauge fields and modes out of a folder, in the layouts of docs/results.md."""

from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.errors import InputError
from lapht.export.files import save_array, save_csv
from lapht.formats import gauge
from lapht.formats.gauge_file import GaugeHeader
from lapht.results.fields import field_slices, stored_field
from lapht.results.folder import ResultsFolder
from lapht.results.history import History
from lapht.results.manifest import ConfigurationRecord


def _gauge_files(folder: ResultsFolder) -> list[str]:
    if folder.card.solved and not folder.card.ensemble:
        raise InputError(f"{folder.path} has no gauge fields: its card has [solved] and no [ensemble]")
    return folder.whole("gauge fields", [entry.gauge for entry in folder.configurations])


def plaquettes(folder: ResultsFolder) -> NDArray:
    if None in (values := list(map(folder.plaquette, folder.configurations))) or not values:
        _gauge_files(folder)  # raises, with the reason
    return np.array(values)


def write_history(folder: ResultsFolder, path: Path, file_format: str) -> None:
    table = History.load(folder).table
    if file_format == "csv":
        save_csv(path, [table.dtype.names or (), *table.tolist()])
    else:
        save_array(path, table)


def eigenvalues(folder: ResultsFolder) -> NDArray:
    if "modes" not in folder.manifest.stages:
        raise InputError(f"{folder.path} has no eigenvalues: its card has no [smearing]")
    if folder.card.solved and not folder.card.ensemble:
        raise InputError(f"{folder.path} has no eigenvalues: with [solved], they come from the fields of [ensemble]")
    values = []
    for name in folder.whole("modes", [entry.modes for entry in folder.configurations]):
        with folder.store.read(name) as reader:
            values.append(reader.array("eigenvalues"))
    return np.array(values)


def replica_folder(replica: str) -> str:
    return quote(replica, safe="").replace(".", "%2E")


def write_field(folder: ResultsFolder, entry: ConfigurationRecord, path: Path, file_format: str) -> None:
    field = stored_field(folder.store, entry.gauge)
    slices = partial(field_slices, folder.store, entry.gauge, entry.path, field)
    trace = np.mean([np.einsum("...aa", links).real.mean(dtype=float) / 3 for links in slices()])
    assert field.plaquette is not None
    gauge.write_gauge(
        path, file_format, GaugeHeader(field.lattice, field.plaquette, float(trace), entry.member.number), slices()
    )


def write_gauge(folder: ResultsFolder, target: Path, file_format: str) -> None:
    names, entries = _gauge_files(folder), folder.configurations
    positions = {entry.name: position for position, entry in enumerate(folder.manifest.configurations)}
    paths = [
        target / replica_folder(entry.replica) / f"cfg_{positions[entry.name]:04}.{file_format}" for entry in entries
    ]
    if clash := {path.resolve() for path in paths} & folder.inputs:
        raise InputError(f"that would overwrite {min(clash)}, a file of the ensemble itself. Name another folder")
    with progress.task("gauge files", len(names)) as advance:
        for entry, path in zip(entries, paths, strict=True):
            write_field(folder, entry, path, file_format)
            advance(1)
