"""Energies, their samples, and what is derived from them."""

from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from lapht import progress
from lapht.errors import ComputationError, InputError
from lapht.export.files import (
    pyerrors_offsets,
    pyerrors_origin,
    save_array,
    save_csv,
    save_json,
    save_pyerrors,
    say_made_up,
)
from lapht.formats.correlators import pyerrors_json
from lapht.results.fit_result import FitResult
from lapht.results.folder import ResultsFolder
from lapht.results.spectrum import Spectrum
from lapht.text import by_message, some

_COLUMNS = ("channel", "level", "energy", "error", "chi2", "dof", "p_value", "model")
_PAIRS = ("energy_cm", "mev", "shift")


def write_fitted(folder: ResultsFolder, spectrum: Spectrum, item: str, path: Path, file_format: str) -> None:
    if not (spectrum.results or (spectrum.sampled and item == "spectrum")):
        why = "`lapht status` shows why" if folder.manifest.fits else "its card has no [[fits]]"
        raise InputError(f"{folder.path} has no fitted energy; {why}")
    for warning in by_message(spectrum.warnings):  # most formats have no place for them
        progress.warn(warning)
    lacking = [name for name in folder.manifest.fits if name not in spectrum.results]
    if item == "spectrum":
        save_json(path, spectrum.facts() | {"free_levels": spectrum.free_facts()})
        lacking += spectrum.failures
    else:
        (_write_energies if item == "energies" else _write_samples)(spectrum, path, file_format)
    if lacking:
        raise ComputationError(f"{path} lacks the fits that have no result: {some(lacking)}")


def _write_energies(spectrum: Spectrum, path: Path, file_format: str) -> None:
    if file_format == "pyerrors":
        save_pyerrors(path, [_observable(name, own) for name, own in spectrum.results.items()])
        say_made_up(own.resampling.ensemble for own in spectrum.results.values())
    elif file_format == "csv":
        rows = [
            [
                "name",
                *_COLUMNS,
                "t_min",
                "t_max",
                *(key + end for key in _PAIRS for end in ("", "_error")),
                "t0",
                "td",
                "configurations",
            ]
        ]
        for name, own in spectrum.summaries.items():
            pairs = [value for key in _PAIRS for value in own.get(key) or ("", "")]
            pivot = [own["gevp"][key] if "rotation" in own else "" for key in ("t0", "td")]
            rows.append([name, *(own[key] for key in _COLUMNS), *own["window"], *pairs, *pivot, own["configurations"]])
        save_csv(path, rows)
    else:
        save_json(path, spectrum.summaries)


def _observable(name: str, fitted: FitResult) -> dict[str, Any]:
    resampling, samples = fitted.resampling, fitted.energies
    offsets = pyerrors_offsets(resampling, samples[1:])
    return pyerrors_json.observable(name, samples[0], offsets, pyerrors_origin(resampling), fitted.systematics)


def _write_samples(spectrum: Spectrum, path: Path, file_format: str) -> None:
    samples = {name: own.energies.tolist() for name, own in spectrum.results.items()}
    if file_format == "json":
        methods = {name: str(own.resampling) for name, own in spectrum.results.items()}
        save_json(path, {name: {"resampling": methods[name], "samples": own} for name, own in samples.items()})
    elif file_format == "csv":
        rows = ((i, *row) for i, row in enumerate(zip_longest(*samples.values(), fillvalue="")))
        save_csv(path, [["sample", *samples], *rows])
    elif len(set(map(len, samples.values()))) > 1:
        raise InputError("the fits differ in their number of samples, so they make no array. Name a .json or .csv file")
    else:  # a failed fit keeps its column, so that none is taken for another
        lacking = [np.nan] * len(next(iter(samples.values())))
        save_array(path, np.transpose([samples.get(fit.name, lacking) for fit in spectrum.card.fits]))


def write_scattering(folder: ResultsFolder, spectrum: Spectrum, path: Path, file_format: str) -> None:
    """A table has the parameters' samples alone."""
    if not spectrum.scattering:
        why = "`lapht status` shows why" if folder.card.scattering else "its card has no [scattering.NAME]"
        raise InputError(f"{folder.path} has no fitted amplitude; {why}")
    warnings = {name: spectrum.warnings[f"scattering {name}"] for name in spectrum.scattering}
    samples = {
        name: dict(zip(own.summary["parameters"], own.samples.T.tolist(), strict=True))
        for name, own in spectrum.scattering.items()
    }
    for warning in by_message(warnings):
        progress.warn(warning)
    if file_format == "csv":
        columns = {f"{name} {key}": own for name, parameters in samples.items() for key, own in parameters.items()}
        rows = ((i, *row) for i, row in enumerate(zip_longest(*columns.values(), fillvalue="")))
        save_csv(path, [["sample", *columns], *rows])
    else:
        more = {name: {"warnings": warnings[name], "samples": samples[name]} for name in samples}
        save_json(path, {name: own.summary | more[name] for name, own in spectrum.scattering.items()})
    if lacking := [name for name in folder.card.scattering if name not in spectrum.scattering]:
        raise ComputationError(f"{path} lacks the amplitudes that have no result: {some(lacking)}")
