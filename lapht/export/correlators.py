"""Correlation matrices, for NumPy, spreadsheets, pyerrors and sigmond."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lapht import progress
from lapht.analysis.correlators import hermitian, undefined_times
from lapht.analysis.members import is_regular
from lapht.atomic import replacing
from lapht.errors import InputError
from lapht.export.files import pyerrors_origin, save_array, save_csv, save_json, save_pyerrors, say_made_up
from lapht.export.sigmond_labels import sigmond_labels
from lapht.formats.correlators import pyerrors_json, sigmond_bins
from lapht.formats.correlators.sigmond_operators import kind_of
from lapht.results.channel import ChannelMatrices
from lapht.results.folder import ResultsFolder
from lapht.results.reading import read_array, read_correlators, warn_of
from lapht.results.spectrum import listed


def write_correlators(folder: ResultsFolder, channel: str, raw: bool, path: Path, file_format: str) -> None:
    warn_of(folder, channel, not raw)
    if file_format == "sigmond":
        if raw:
            raise InputError("sigmond's bins hold the Hermitian part, with the vacuum term left in; leave --raw out")
        _write_sigmond(folder, channel, path)
        return
    values, members = read_array(folder, channel, raw), folder.members(channel, not raw)
    # Any weights are in the values already.
    resampling = replace(folder.rows[channel].resampling, configurations=len(members), members=members, weights=())
    if file_format == "pyerrors":
        save_pyerrors(path, pyerrors_json.correlator(channel, values, pyerrors_origin(resampling.plain_jackknife)))
        say_made_up([resampling.ensemble])
    elif file_format == "csv":
        labels = folder.manifest.channels[channel].operators
        rows: list[list] = [["t", "sink", "source", "real", "imaginary", "real_error", "imaginary_error"]]
        for t in sorted(set(range(values.shape[1])) - set(undefined_times(values))):
            parts = resampling.samples(np.stack([values[:, t].real, values[:, t].imag], -1))
            cells = listed(np.concatenate([parts[0], resampling.error(parts)], -1))
            rows += [[t, labels[i], labels[j], *cells[i][j]] for i, j in np.ndindex(values.shape[2:])]
        save_csv(path, rows)
    else:
        save_array(path, values)


def _write_sigmond(folder: ResultsFolder, channel: str, path: Path) -> None:
    correlators, entry = read_correlators(folder, channel).with_weights_absorbed(), folder.manifest.channels[channel]
    extents = folder.card.box(folder.manifest.lattice) or (1, 1, 1)
    lattice = (*extents, entry.time_extent or correlators.values.shape[1])
    vevs = correlators.vevs[0].mean(1) if correlators.vevs else None
    kinds = [kind_of(label) for label in entry.operators] if entry.imported else [None]
    if all(kinds):  # they came from sigmond
        labels = [sigmond_bins.Label(label, str(kind)) for label, kind in zip(entry.operators, kinds, strict=True)]
    else:
        labels = sigmond_labels(folder.card, entry)
    resampling = folder.rows[channel].resampling
    name = (
        "lapht"
        if resampling.ensemble.startswith("lapht_")
        else re.sub(r"[^\w.+-]", "_", resampling.ensemble, flags=re.ASCII)
    )
    with replacing(path) as temporary:
        sigmond_bins.write(temporary, hermitian(correlators.values), vevs, labels, name, lattice)
    if not is_regular(resampling.members):
        progress.warn("sigmond's bins have no numbers or replicas. `lapht export DIR configurations` lists its rows")


def write_rescaled(folder: ResultsFolder, channel: str, path: Path) -> None:
    warn_of(folder, channel)
    data = ChannelMatrices(folder, channel)
    found = data.rescaled()
    arrays = {
        "condition_numbers": found.condition_numbers,
        "real": found.values.real,
        "imaginary": found.values.imag,
        "real_error": found.real_errors,
        "imaginary_error": found.imaginary_errors,
    }
    save_json(path, {"operators": data.labels, "time": found.time} | {key: listed(own) for key, own in arrays.items()})


def write_configurations(folder: ResultsFolder, channel: str | None, path: Path, file_format: str) -> None:
    """The rows of a channel's correlators as they are analysed, or else those of the ensemble."""
    if channel is None and not folder.manifest.channels:
        rows = [(own.name, own.replica, own.number, 1.0) for own in folder.configurations]
    else:
        if channel is None and len({own.resampling for own in folder.rows.values()}) == 1:
            channel = next(iter(folder.rows))
        resampling, names = folder.rows[channel := folder.chosen(channel)].resampling, folder.names_of_rows(channel)
        weights = resampling.weights or [1.0] * len(names)
        rows = [(name, *own, weight) for name, own, weight in zip(names, resampling.members, weights, strict=True)]
    header = ("name", "replica", "number", "weight")
    if file_format == "csv":
        save_csv(path, [header, *rows])
    else:
        save_json(path, [dict(zip(header, row, strict=True)) for row in rows])
