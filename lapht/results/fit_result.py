"""A fit's result, and its file."""

import json
from dataclasses import asdict, dataclass
from functools import cache, partial
from typing import Any

from numpy.typing import NDArray

from lapht.analysis.estimate import Estimate
from lapht.analysis.resampling import Resampling
from lapht.results.folder import ResultsFolder
from lapht.results.reading import spoiled_times
from lapht.results.store import ResultFile, Store

_ARRAYS = {"energy": "energies", "correlator": "correlator", "unbinned": "unbinned", "curve": "curve"}


def _method(resampling: Resampling) -> dict[str, int]:
    return {key: getattr(resampling, key) for key in ("configurations", "bin_size", "bootstrap", "seed")}


@dataclass(frozen=True)
class FitResult:
    summary: dict[str, Any]  # as docs/results.md has it
    resampling: Resampling
    systematics: dict[str, float]  # by the key of the fit whose windows spread so
    energies: NDArray  # [sample]
    correlator: NDArray  # [sample, t]
    unbinned: NDArray  # the same on the plain jackknife
    curve: NDArray  # [t]

    @property
    def energy(self) -> Estimate:
        estimate = Estimate.of(self.energies, self.resampling)
        for source, size in self.systematics.items():
            estimate = estimate.with_systematic(source, size)
        return estimate

    def write(self, store: Store, result: ResultFile) -> None:
        with store.write(result) as file:
            file.put_text("summary", json.dumps(self.summary, allow_nan=False))
            file.note(resampling=json.dumps(_method(self.resampling)), systematics=json.dumps(self.systematics))
            for dataset, field in _ARRAYS.items():
                file.put(dataset, getattr(self, field))

    @staticmethod
    def read(store: Store, name: str, expected: Resampling) -> "FitResult":
        """The file says how it was resampled, and the folder on which configurations."""
        with store.read(name) as reader:
            method = json.loads(reader.attributes["resampling"])
            return FitResult(
                json.loads(reader.array("summary").item()),
                expected if method == _method(expected) else Resampling(**method),
                json.loads(reader.attributes["systematics"]),
                **{field: reader.array(dataset) for dataset, field in _ARRAYS.items()},
            )


def fits_in(folder: ResultsFolder) -> dict[str, FitResult]:
    """The fits that succeeded."""
    found, spoiled = {}, cache(partial(spoiled_times, folder))
    for fit in folder.card.fits:
        if (file := folder.manifest.fits.get(fit.name)) and folder.has(file):
            found[fit.name] = own = FitResult.read(folder.store, file, folder.rows[fit.channel].resampling)
            if "spoiled" not in own.summary and folder.is_complete(fit.channel):
                own.summary["spoiled"] = asdict(spoiled(fit.channel))  # earlier fits did not record it
    return found
