"""Correlators measured elsewhere, as NumPy arrays."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError


def read_correlators(path: Path) -> NDArray:
    """[configuration, t, sink, source]; a single correlator may leave out the last two axes."""
    try:
        with path.open("rb") as file:
            values = np.lib.format.read_array(file, allow_pickle=False)
    except OSError as error:
        raise InputError(f"correlator file {path}: {error.strerror}. Check the path and its permissions") from None
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"correlator file {path}: not a whole .npy file of numbers ({error})") from None
    shape = values.shape
    if values.ndim == 2:
        values = values[:, :, None, None]
    if values.dtype.kind not in "fciu" or values.ndim != 4 or values.shape[2] != values.shape[3] or not values.size:
        raise InputError(
            f"correlator file {path}: it holds {values.dtype} of shape {shape}, but numbers of shape "
            "[configuration, t, sink, source] are needed, with as many sinks as sources"
        )
    if len(bad := np.argwhere(~np.isfinite(values))):
        raise InputError(
            f"correlator file {path}: a NaN or an infinity on configuration {bad[0][0]} at t = {bad[0][1]}"
        )
    return values.astype(complex)
