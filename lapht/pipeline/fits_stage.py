"""Fitting energies to the correlators of the whole ensemble."""

import hashlib
import json
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.correlators import Correlators
from lapht.analysis.effective import effective_energy
from lapht.analysis.fitting import fit_energy
from lapht.analysis.jackknife import error
from lapht.analysis.models import MODELS
from lapht.analysis.pivot import single_pivot
from lapht.card.models import Fit
from lapht.digest import digest
from lapht.errors import ComputationError
from lapht.laph.matrix import RAW
from lapht.pipeline.stored import Stored
from lapht.pipeline.study import Study
from lapht.store.manifest import Manifest
from lapht.store.results import Result, put


def import_result(values: NDArray) -> Result:
    content = hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()
    return Result("correlators", {"imported": content, "shape": values.shape})


def store_imported(study: Study) -> None:
    """A copy is kept, so that the folder stands alone."""
    for values in study.imported.values():
        if not study.store.has(result := import_result(values)):
            with study.store.write(result) as file:
                put(file, RAW, values)


def fit_result(study: Study, manifest: Manifest, fit: Fit) -> Result | None:
    """None while the correlators have no names yet."""
    names = Stored(study.store.folder, manifest).correlator_files(fit.channel)
    if None in names:
        return None
    inputs = {
        "correlators": digest(names),
        "time_extent": manifest.channels[fit.channel].time_extent,
        "fit": fit.model_dump(exclude={"name", "channel"}),
        "dt": study.card.analysis.dt,
    }
    return Result("fits", inputs)


def make_fits(study: Study, manifest: Manifest) -> list[str]:
    """Returns the names of those that failed."""
    failed = []
    stored = Stored(study.store.folder, manifest)
    correlators = lru_cache(maxsize=1)(stored.correlators)
    with progress.task("fits", len(study.card.fits)) as advance:
        for fit in study.card.fits:
            result, name = fit_result(study, manifest, fit), f"fit {fit.name}"
            manifest.failures.pop(name, None)
            if result and not study.store.has(result) and stored.is_complete(fit.channel):
                try:
                    _make_fit(study, fit, correlators(fit.channel), result)
                except ComputationError as failure:
                    manifest.failures[name] = str(failure)
                    progress.say(f"{name} failed: {failure}")
                    failed.append(name)
            advance(1)
    return failed


def level_samples(fit: Fit, correlators: Correlators) -> NDArray:
    """[sample, t] of the correlator that the fit is about."""
    vectors = np.ones((1, 1))
    if fit.gevp and correlators.size > 1:
        vectors = single_pivot(correlators.mean(fit.periodic), fit.gevp.t0, fit.gevp.td)
    return correlators.diagonal(vectors[:, [fit.level]], fit.periodic)[..., 0]


def _make_fit(study: Study, fit: Fit, correlators: Correlators, result: Result) -> None:
    samples, dt = level_samples(fit, correlators), study.card.analysis.dt
    period = correlators.time_extent if fit.periodic else None
    fitted = fit_energy(samples, MODELS[fit.model], range(fit.range[0], fit.range[1] + 1), period, fit.correlated)
    effective = effective_energy(samples, dt)
    summary = fitted.summary() | {
        "configurations": len(samples) - 1,
        "effective_energy": {"dt": dt, "value": _listed(effective[0]), "error": _listed(error(effective))},
    }
    with study.store.write(result) as file:
        file.create_dataset("summary", data=json.dumps(summary | result.inputs["fit"], allow_nan=False))
        put(file, "energy", fitted.energies)
        put(file, "correlator", samples)
        put(file, "curve", fitted.curve)


def _listed(values: NDArray) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]


def summaries(stored: Stored) -> dict[str, dict[str, Any]]:
    """Of the fits that succeeded."""
    found = {}
    for name, file in stored.manifest.fits.items():
        if file and stored.has(file):
            with stored.store.read(file) as reader:
                found[name] = json.loads(reader.array("summary").item())
    return found
