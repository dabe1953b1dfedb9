"""The datasets of an HDF5 file, each read only if it is asked for."""

from collections.abc import Iterator, Mapping

import h5py
import numpy as np
from numpy.typing import NDArray

_COMPLEX_FIELDS = (("re", "im"), ("real", "imag"), ("r", "i"))


class Datasets(Mapping[str, NDArray]):
    def __init__(self, file: h5py.File) -> None:
        self._file, self._names = file, list[str]()
        file.visititems(lambda name, item: self._names.append(name) if getattr(item, "ndim", 0) else None)

    def __getitem__(self, name: str) -> NDArray:
        values = np.asarray(self._file[name][()])
        fields = values.dtype.names or ()
        if tuple(field.lower() for field in fields) in _COMPLEX_FIELDS:
            return values[fields[0]] + 1j * values[fields[1]]
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
