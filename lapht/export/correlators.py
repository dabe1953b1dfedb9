"""Correlation matrices, for NumPy, spreadsheets, pyerrors and sigmond."""

from pathlib import Path

import numpy as np

from lapht.analysis.correlators import hermitian
from lapht.analysis.resampling import Resampling
from lapht.atomic import replacing
from lapht.errors import InputError
from lapht.export.files import pyerrors_ensemble, save_array, save_csv, save_json, save_pyerrors
from lapht.export.sigmond_labels import sigmond_labels
from lapht.formats.correlators import pyerrors_json, sigmond_bins
from lapht.results.channel import ChannelMatrices
from lapht.results.folder import ResultsFolder
from lapht.results.spectrum import listed


def write_correlators(folder: ResultsFolder, channel: str, raw: bool, path: Path, file_format: str) -> None:
    folder.warn_if_spoiled(channel)
    if file_format == "sigmond":
        if raw:
            raise InputError("sigmond's bins hold the Hermitian part, with the vacuum term left in; leave --raw out")
        _write_sigmond(folder, channel, path)
        return
    values = folder.array(channel, raw)
    if file_format == "pyerrors":
        save_pyerrors(path, pyerrors_json.correlator(channel, values, pyerrors_ensemble(Resampling(len(values)))))
    elif file_format == "csv":
        resampling = folder.card.analysis.resampling_of(len(values))
        labels = folder.manifest.channels[channel].operators
        rows: list[list] = [["t", "sink", "source", "real", "imaginary", "real_error", "imaginary_error"]]
        for t in range(values.shape[1]):
            parts = resampling.samples(np.stack([values[:, t].real, values[:, t].imag], -1))
            cells = listed(np.concatenate([parts[0], resampling.error(parts)], -1))
            rows += [[t, labels[i], labels[j], *cells[i][j]] for i, j in np.ndindex(values.shape[2:])]
        save_csv(path, rows)
    else:
        save_array(path, values)


def _write_sigmond(folder: ResultsFolder, channel: str, path: Path) -> None:
    correlators, entry = folder.correlators(channel), folder.manifest.channels[channel]
    extents = folder.card.box(folder.manifest.lattice) or (1, 1, 1)
    lattice = (*extents, entry.time_extent or correlators.values.shape[1])
    vevs = correlators.vevs[0].mean(1) if correlators.vevs else None
    labels = sigmond_labels(folder.card, entry)
    with replacing(path) as temporary:
        sigmond_bins.write(temporary, hermitian(correlators.values), vevs, labels, "lapht", lattice)


def write_rescaled(folder: ResultsFolder, channel: str, path: Path) -> None:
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
