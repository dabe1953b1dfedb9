"""sigmond's HDF5 bins file. It looks records up by their exact text."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

ROOT = "lapht"


@dataclass(frozen=True)
class Label:
    text: str
    kind: str  # "BL" within sigmond's grammar of hadrons, "GI" for a free-named operator


def write(
    path: Path, values: NDArray, vevs: NDArray | None, labels: Sequence[Label], name: str, lattice: Sequence[int]
) -> None:
    """`values` is Hermitian [configuration, t, sink, source], with the vacuum term left in."""
    count = len(values)
    ensemble = "|".join(map(str, [name, count, 1, *lattice]))
    header = (
        f"<SigmondBinsFile><MCBinsInfo><MCEnsembleInfo>{ensemble}</MCEnsembleInfo>"
        f"<NumberOfMeasurements>{count}</NumberOfMeasurements><NumberOfBins>{count}</NumberOfBins>"
        "</MCBinsInfo></SigmondBinsFile>"
    )
    texts = {"Info/FIdentifier": "Sigmond--BinsFile", "Info/Endianness": "L"}
    with h5py.File(path, "w", locking=False) as file:
        for dataset, text in (texts | {f"{ROOT}/Header": header, f"{ROOT}/IncludeCKS": "N"}).items():
            file[dataset] = np.array(text.encode(), f"S{len(text) + 1}")
        group = file.create_group(f"{ROOT}/Values")

        def put(observable: str, bins: NDArray) -> None:
            for part, own in (("Re", bins.real), ("Im", bins.imag)):
                key = f"<MCObservable>{observable}<Arg>{part}</Arg></MCObservable>"
                group[key.replace("/", "|")] = own.astype("<f8")

        for (i, sink), (j, source) in combinations_with_replacement(enumerate(labels), 2):
            pair = f"{sink.kind}{{{sink.text}}} {source.kind}{{{source.text}}}"
            for t in np.flatnonzero(np.isfinite(values[0, :, i, j])):
                put(f"<CorrT>{pair} time={t} HermMat</CorrT>", values[:, t, i, j])
        if vevs is not None:
            for label, bins in zip(labels, vevs.T, strict=True):
                put(f"<VEV><{label.kind}OperatorString>{label.text}</{label.kind}OperatorString></VEV>", bins)
