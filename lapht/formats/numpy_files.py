"""NumPy's own files. Nothing is ever unpickled."""

from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats.limits import check_array

MARK = b"\x93NUMPY"


def shape_in(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    try:
        shape, _, dtype = (npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0)(
            file
        )
    except TokenError:
        raise InputError("its header is damaged") from None
    return shape, dtype


def array_in(file: IO[bytes], size: int) -> NDArray:
    """`size` is the most bytes that the file can have."""
    shape, dtype = shape_in(file)
    if dtype.hasobject:
        raise InputError("it holds Python objects, whose loading could run code. Save an array of numbers")
    check_array(shape, dtype.itemsize, size)
    if file.tell() + prod(shape) * dtype.itemsize > size:
        raise InputError(f"it is cut off: it has too few bytes for the shape {shape}")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def load(path: Path) -> NDArray:
    with path.open("rb") as file:
        return array_in(file, path.stat().st_size)
