"""The integrated autocorrelation time, and what it asks of the bins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member, by_replica, numbered, places

_WINDOW_FACTOR = 2.0  # how much slower than τ the slowest mode is taken to be
_ENOUGH = 0.8  # of the variance, which leaves the error a tenth too small


@dataclass(frozen=True)
class Autocorrelation:
    """In units of configurations; τ is ½ for independent ones."""

    tau: float
    error: float
    significant: bool

    def captured(self, bin_size: int) -> float:
        """The share of the true variance that bins of this size see, if the autocorrelation decays exponentially."""
        decay = max(0.0, (2 * self.tau - 1) / (2 * self.tau + 1))
        return 1 - 2 * decay * (1 - decay**bin_size) / (bin_size * (1 - decay**2))

    def is_too_short(self, bin_size: int) -> bool:
        return self.significant and self.captured(bin_size) < _ENOUGH

    @property
    def advised_bin_size(self) -> int:
        return next(size for size in range(1, 10**7) if self.captured(size) >= (1 + _ENOUGH) / 2)


def autocorrelation(series: NDArray, members: Sequence[Member] = ()) -> Autocorrelation:
    """The Γ method: the sum stops where its noise outgrows what is left out.

    Only pairs within one chain count, each at the distance that its numbers give.
    """
    count, offsets, members = len(series), series - series.mean(), members or numbered(len(series))
    longest = max(map(len, by_replica(members).values()), default=0)
    if longest < 4 or not offsets.any():
        return Autocorrelation(0.5, 0.5, False)
    where, windows = places(members), np.arange(1, longest // 2 + 1)
    line = np.zeros((2, 2 * where.max() + 2))
    line[:, where] = offsets / abs(offsets).max(), np.ones(count)
    sums, pairs = np.fft.irfft(abs(np.fft.rfft(line)) ** 2)[:, : len(windows) + 1]
    gamma = sums / np.maximum(1, np.rint(pairs))
    taus = np.maximum(0.5 + np.cumsum(gamma[1:]) / gamma[0], 0.5 + 1e-9)
    slowest = _WINDOW_FACTOR / np.log((2 * taus + 1) / (2 * taus - 1))
    ends = np.exp(-windows / slowest) < slowest / np.sqrt(windows * count)
    window = int(windows[np.argmax(ends) if ends.any() else -1])
    tau = float(taus[window - 1] * (1 + (2 * window + 1) / count))  # the factor undoes the subtracted mean's bias
    # Without autocorrelation each term of the sum scatters by 1/√N.
    significant = ((taus[:window] - 0.5) * np.sqrt(count / windows[:window])).max() > 2.5
    return Autocorrelation(tau, tau * float(np.sqrt((4 * window + 2) / count)), bool(significant))
