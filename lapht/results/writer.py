"""Writing one HDF5 file, whatever the disk or a signal does meanwhile."""

import io
import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.interrupts import uninterrupted

_CHUNK_BYTES = 2**19


class _Shield(io.FileIO):
    """After a failed write HDF5 may lose the error, or crash on closing. So it never sees one: the error waits here."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            while done < len(view) and not self.error:
                done += super().write(view[done:])
        except OSError as error:
            self.error = OSError(error.errno, error.strerror, os.path.dirname(str(self.name)))
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def _close(file: h5py.File, shield: _Shield, _datasets: object) -> None:
    with shield:
        file.close()


class Writer:
    """Every call into HDF5 goes through `_calling`, since HDF5 calls back into Python to write."""

    def __init__(self, path: Path) -> None:
        with uninterrupted:
            self._shield, self._datasets = _Shield(path, "w+"), dict[str, h5py.Dataset]()
            # This version of the file format checksums attributes and indices too, and lets attributes be large.
            self._file = h5py.File(self._shield, "w", libver=("v110", "v110"))
            # Even if a signal skips `close`, the file is closed in order, and before HDF5 shuts down.
            self._close = weakref.finalize(self, _close, self._file, self._shield, self._datasets)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        with uninterrupted:
            try:
                yield
            finally:
                if self._shield.error:
                    raise self._shield.error from None

    def close(self) -> None:
        with self._calling():
            self._close()

    def note(self, **attributes: object) -> None:
        with self._calling():
            self._file.attrs.update(attributes)

    def create(self, name: str, shape: tuple[int, ...], dtype: DTypeLike, split: int = 0, **attributes: object) -> None:
        """A dataset with checksums, in chunks that are cut at least along the first `split` axes."""
        chunks = [1] * split + list(shape[split:])
        for axis in range(split, len(shape)):
            while chunks[axis] > 1 and np.prod(chunks) * np.dtype(dtype).itemsize > _CHUNK_BYTES:
                chunks[axis] = -(-chunks[axis] // 2)
        with self._calling():
            self._datasets[name] = self._file.create_dataset(name, shape, dtype, chunks=tuple(chunks), fletcher32=True)
            self._datasets[name].attrs.update(attributes)

    def fill(self, name: str, index: Any, values: NDArray) -> None:
        with self._calling():
            self._datasets[name][index] = values

    def put(self, name: str, values: NDArray, split: int = 0) -> None:
        self.create(name, values.shape, values.dtype, split)
        self.fill(name, ..., values)

    def put_text(self, name: str, text: str) -> None:
        with self._calling():
            self._datasets[name] = self._file.create_dataset(name, data=text)
