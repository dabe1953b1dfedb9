"""A fit's result, and its file."""

import json
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

from numpy.typing import NDArray

from lapht.analysis.estimate import Estimate
from lapht.analysis.resampling import Resampling
from lapht.results.folder import ResultsFolder
from lapht.results.store import ResultFile, Store

_ARRAYS = {"energy": "energies", "correlator": "correlator", "unbinned": "unbinned", "curve": "curve"}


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
            file.note(resampling=json.dumps(asdict(self.resampling)), systematics=json.dumps(self.systematics))
            for dataset, field in _ARRAYS.items():
                file.put(dataset, getattr(self, field))

    @staticmethod
    def read(store: Store, name: str) -> "FitResult":
        with store.read(name) as reader:
            return FitResult(
                json.loads(reader.array("summary").item()),
                Resampling(**json.loads(reader.attributes["resampling"])),
                json.loads(reader.attributes["systematics"]),
                **{field: reader.array(dataset) for dataset, field in _ARRAYS.items()},
            )


def fits_in(folder: ResultsFolder) -> dict[str, FitResult]:
    """The fits that succeeded."""
    files, spoiled_times = folder.manifest.fits, cache(folder.spoiled_times)
    found = {name: FitResult.read(folder.store, file) for name, file in files.items() if file and folder.has(file)}
    for fit in folder.card.fits:
        if fit.name in found and "spoiled" not in found[fit.name].summary and folder.is_complete(fit.channel):
            found[fit.name].summary["spoiled"] = asdict(spoiled_times(fit.channel))  # earlier fits did not record it
    return found
