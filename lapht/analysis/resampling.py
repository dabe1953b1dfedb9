"""The jackknife and the bootstrap, over bins of configurations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Resampling:
    """Equal fields give equal samples, which is what carries correlations from one channel to another."""

    configurations: int
    bin_size: int = 1
    bootstrap: int = 0  # the number of samples; 0 for the jackknife
    seed: int = 0

    @property
    def bins(self) -> int:
        return max(1, self.configurations // self.bin_size)

    @property
    def independent(self) -> float:
        """How many independent values an estimated covariance rests on. A bootstrap adds noise of its own."""
        return 1 + 1 / (1 / (self.bins - 1) + 1 / (self.bootstrap - 1)) if self.bootstrap else self.bins

    @cached_property
    def _counts(self) -> NDArray:
        """[sample, bin]. Raw bits, since NumPy does not promise that its distributions stay the same."""
        draws = np.random.Philox(self.seed).random_raw((self.bootstrap, self.bins)) % np.uint64(self.bins)
        return np.array([np.bincount(row.astype(int), minlength=self.bins) for row in draws], float)

    def samples(self, values: NDArray) -> NDArray:
        """[configuration, ...] to [sample, ...]. A single bin gives sample 0 alone."""
        mean, bins = values.mean(0, keepdims=True), self.bins
        if bins == 1:
            return mean
        offsets = values - mean
        if bins < len(values):
            # Configurations that are left over lengthen some bins, so that none is lost and the mean stays the same.
            offsets = np.add.reduceat(offsets, np.arange(bins) * len(values) // bins) * (bins / len(values))
        shifts = np.tensordot(self._counts / bins, offsets, 1) if self.bootstrap else offsets / (1 - bins)
        return np.concatenate([mean, mean + shifts])

    def deviations(self, samples: NDArray) -> NDArray:
        """Scaled so that their summed products are the covariance."""
        bins = self.bins
        variance = bins / ((bins - 1) * (self.bootstrap - 1)) if self.bootstrap else (bins - 1) / bins
        return (samples[1:] - samples[1:].mean(0)) * np.sqrt(variance)

    def error(self, samples: NDArray) -> NDArray:
        """NaN if there is no sample to tell it from."""
        if len(samples) == 1:
            return np.full(samples.shape[1:], np.nan)
        with np.errstate(invalid="ignore"):
            return np.hypot.reduce(abs(self.deviations(samples)), 0)  # squares could overflow

    def __str__(self) -> str:
        method = f"bootstrap with {self.bootstrap} samples" if self.bootstrap else "jackknife"
        return f"{method}, {self.configurations} configurations" + f" in {self.bins} bins" * (self.bin_size > 1)
