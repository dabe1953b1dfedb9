"""Effective energies."""

import numpy as np
from numpy.typing import NDArray


def effective_energy(correlator: NDArray, dt: int) -> NDArray:
    """-ln[C(t + dt) / C(t)] / dt, Eq. (27) of arXiv:1303.6816, for [t] or [sample, t, ...]. NaN if the sign changes."""
    along_time = np.moveaxis(correlator, min(1, correlator.ndim - 1), 0)
    with np.errstate(all="ignore"):
        energies = np.log(along_time[:-dt] / along_time[dt:]) / dt
    return np.moveaxis(np.where(np.isfinite(energies), energies, np.nan), 0, min(1, correlator.ndim - 1))


def cosh_energy(correlator: NDArray, dt: int, extent: int) -> NDArray:
    """The E for which cosh E(Nt/2 - t) falls from t to t + dt as the correlator does. NaN if there is none."""
    plain = effective_energy(correlator, dt)
    axis = min(1, plain.ndim - 1)
    times = np.arange(plain.shape[axis]).reshape(-1, *[1] * (plain.ndim - 1 - axis))
    before, after = abs(extent / 2 - times), abs(extent / 2 - times - dt)
    with np.errstate(all="ignore"):
        # The images take between 0 and ln 2 from the fall, which brackets E.
        low = np.where(before != after, plain * dt / (before - after), np.nan)
        high = low + np.log(2) / abs(before - after)
        for _ in range(48):
            middle = (low + high) / 2
            fall = np.logaddexp(middle * before, -middle * before) - np.logaddexp(middle * after, -middle * after)
            is_low = abs(fall) < abs(plain * dt)
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.where(plain * (before - after) > 0, (low + high) / 2, np.nan)
