"""A fitted amplitude's result, and its file."""

import json
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from lapht.results.folder import ResultsFolder
from lapht.results.store import ResultFile, Store


@dataclass(frozen=True)
class ScatteringResult:
    summary: dict[str, Any]  # as docs/scattering.md has it
    curves: list[dict[str, Any]]  # of each wave, for the report
    samples: NDArray  # [sample, parameter]

    def write(self, store: Store, result: ResultFile) -> None:
        with store.write(result) as file:
            for name in ("summary", "curves"):
                file.put_text(name, json.dumps(getattr(self, name), allow_nan=False))
            file.put("parameters", self.samples)


def scattering_in(folder: ResultsFolder) -> dict[str, ScatteringResult]:
    """Those that succeeded."""
    found = {}
    for name, file in folder.manifest.scattering.items():
        if file and folder.has(file):
            with folder.store.read(file) as reader:
                summary, curves = (json.loads(reader.array(key).item()) for key in ("summary", "curves"))
                found[name] = ScatteringResult(summary, curves, reader.array("parameters"))
    return found
