"""Effective energies."""

import numpy as np
from numpy.typing import NDArray


def effective_energy(correlator: NDArray, dt: int) -> NDArray:
    """-ln[C(t + dt) / C(t)] / dt, Eq. (27) of arXiv:1303.6816, for [t] or [sample, t, ...]. NaN if the sign changes."""
    along_time = np.moveaxis(correlator, min(1, correlator.ndim - 1), 0)
    with np.errstate(all="ignore"):
        energies = np.log(along_time[:-dt] / along_time[dt:]) / dt
    return np.moveaxis(np.where(np.isfinite(energies), energies, np.nan), 0, min(1, correlator.ndim - 1))
