"""Resampled numbers as those of pyerrors and gvar. Whatever one converter makes is correlated as it was here."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.estimate import Estimate, Source
from lapht.analysis.members import by_replica
from lapht.analysis.resampling import Resampling
from lapht.errors import InputError
from lapht.export.files import pyerrors_offsets, pyerrors_origin
from lapht.formats.correlators.pyerrors_json import chain_name


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}: pip install {name}") from None


class Converter:
    def __init__(self) -> None:
        self._units: dict[Source, Any] = {}

    def to_gvar(self, estimate: Estimate) -> Any:
        """Each sample gets an independent variable of unit error, and a number is a sum of those."""
        gvar, total = library("gvar"), estimate.value
        for source in estimate.variations:
            deviations = np.ascontiguousarray(estimate.deviations(source), float)
            if source not in self._units:
                self._units[source] = gvar.gvar(np.zeros(len(deviations)), np.ones(len(deviations)))
            total = total + gvar.wsum_gvar(deviations, self._units[source])
        return total

    def to_pyerrors(self, estimate: Estimate) -> Any:
        pyerrors = library("pyerrors")
        total: Any = estimate.value
        for source, samples in estimate.variations.items():
            if isinstance(source, str):
                total = total + float(samples[0] - estimate.value) * pyerrors.cov_Obs(
                    0.0, 1.0, source.replace("|", " ")
                )
            else:
                offsets, (ensemble, members) = pyerrors_offsets(source, samples), pyerrors_origin(source)
                chains = by_replica(members)
                names = [chain_name(ensemble, replica) for replica in chains]
                numbers = [[members[i].number for i in own] for own in chains.values()]
                total = total + pyerrors.Obs([offsets[own] for own in chains.values()], names, idl=numbers)
        total.gamma_method(S=0)  # the error that lapht gives: bins, and no window, account for autocorrelation
        return total

    def each(self, samples: NDArray, resampling: Resampling, name: str) -> NDArray:
        """[sample, ...] as an array of that library's numbers, and NaN where it is undefined."""
        convert, found = getattr(self, f"to_{name}"), np.full(samples.shape[1:], np.nan, object)
        for index in map(tuple, np.argwhere(np.isfinite(samples[0]))):
            found[index] = convert(Estimate.of(samples[:, *index], resampling))
        return found
