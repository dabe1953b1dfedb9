"""Effective energies."""

import numpy as np
from numpy.typing import NDArray


def effective_energy(correlator: NDArray, dt: int) -> NDArray:
    """-ln[C(t + dt) / C(t)] / dt, Eq. (27) of arXiv:1303.6816, for [t] or [sample, t, ...]. NaN if the sign changes."""
    along_time = np.moveaxis(correlator, min(1, correlator.ndim - 1), 0)
    with np.errstate(all="ignore"):
        energies = np.log(along_time[:-dt] / along_time[dt:]) / dt
    return np.moveaxis(np.where(np.isfinite(energies), energies, np.nan), 0, min(1, correlator.ndim - 1))


def cosh_energy(correlator: NDArray, dt: int, extent: int, image_sign: int = 1) -> NDArray:
    """The E for which cosh E(Nt/2 - t), or sinh, falls from t to t + dt as the correlator does, or else NaN."""
    plain = effective_energy(correlator, dt)
    axis = min(1, plain.ndim - 1)
    times = np.arange(plain.shape[axis]).reshape(-1, *[1] * (plain.ndim - 1 - axis))
    before, after = abs(extent / 2 - times), abs(extent / 2 - times - dt)

    def logarithm(x: NDArray) -> NDArray:
        return np.logaddexp(x, -x) if image_sign > 0 else x + np.log(-np.expm1(-2 * x))

    with np.errstate(all="ignore"):
        # The images take between 0 and ln 2 from the fall, which brackets E.
        low = np.where(before != after, plain * dt / (before - after), np.nan)
        high = low + np.log(2) / abs(before - after)
        exists = plain * (before - after) > 0
        if image_sign < 0:  # these add to it, and even at E = 0 it falls as a straight line does
            low, high = 0 * low, low
            is_one_side = (extent / 2 - times) * (extent / 2 - times - dt) > 0
            exists &= is_one_side & (abs(plain * dt) > abs(np.log(before / after)))
        for _ in range(48):
            middle = (low + high) / 2
            fall = logarithm(middle * before) - logarithm(middle * after)
            is_low = abs(fall) < abs(plain * dt)
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return np.where(exists, (low + high) / 2, np.nan)
