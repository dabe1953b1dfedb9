"""Reading other programs' HDF5 files, which may claim any size."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats.apart import allow_for, apart, watched
from lapht.formats.limits import BEST_PACKING, MOST_NAMES, check_array, check_count
from lapht.formats.reading import split_root

T = TypeVar("T")


def guarded(path: Path, action: Callable[[], T]) -> T:
    """For any action that may open the file, or others of its kind."""
    is_hdf5 = False
    with suppress(OSError):  # the action says what is wrong
        is_hdf5 = (path := split_root(path)[0]).is_file() and h5py.is_hdf5(path)
    return apart(action) if is_hdf5 else action()


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    with watched(path), h5py.File(path, "r", locking=False) as file:
        yield file


def dataset_names(file: h5py.File) -> list[str]:
    """Without opening each, which would take most of the time."""
    names = list[str]()

    def note(name: bytes, info: Any) -> bool | None:
        if info.type == h5py.h5o.TYPE_DATASET:
            names.append(name.decode())
        return len(names) > MOST_NAMES or None

    h5py.h5o.visit(file.id, note, info=True)
    check_count(len(names), MOST_NAMES, "datasets")
    return names


def array_of(dataset: h5py.Dataset) -> NDArray:
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None or dataset.dtype.hasobject:
        raise InputError(f"'{dataset.name}' is no array of numbers")
    if dataset.nbytes > 2**16:
        stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
        # Other filters than deflate pack better, but not numbers that are worth fitting.
        backing = stored * (BEST_PACKING if dataset.chunks else 1)
        check_array(dataset.shape, dataset.dtype.itemsize, None if dataset.is_virtual or dataset.external else backing)
        allow_for(dataset.nbytes)
    return np.asarray(dataset[()])


def text_in(file: h5py.File, name: str) -> str:
    """Empty if there is no such string."""
    dataset = file.get(name)
    if not isinstance(dataset, h5py.Dataset) or dataset.size != 1 or not h5py.check_string_dtype(dataset.dtype):
        return ""
    check_array((1,), dataset.dtype.itemsize, file.id.get_filesize())
    return bytes(np.ravel(dataset[()])[0]).decode(errors="replace")


def sigmond_roots(names: list[str]) -> list[str]:
    return list(dict.fromkeys(name.rpartition("Values/")[0].rstrip("/") for name in names if "Values/<" in name))
