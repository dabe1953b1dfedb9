"""The jackknife and the bootstrap, over bins of configurations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member, by_replica, numbered

UNKNOWN = 10**9
"""The number of configurations behind a bootstrap that was made elsewhere."""


@dataclass(frozen=True)
class Resampling:
    """Equal fields give equal samples, which is what carries correlations from one channel to another."""

    configurations: int
    bin_size: int = 1
    bootstrap: int = 0  # the number of samples; 0 for the jackknife
    seed: int = 0
    ensemble: str = ""
    members: tuple[Member, ...] = ()  # by default one chain without gaps
    weights: tuple[float, ...] = ()  # reweighting factors, of either sign

    @cached_property
    def binned(self) -> list[list[int]]:
        """The positions in each bin. Configurations that a chain has left over lengthen some of its bins."""
        if self.bin_size == 1:
            return [[position] for position in range(self.configurations)]
        found = []
        for chain in by_replica(self.members or numbered(self.configurations)).values():
            count = max(1, len(chain) // self.bin_size)
            found += [chain[n * len(chain) // count : (n + 1) * len(chain) // count] for n in range(count)]
        return found

    @property
    def bins(self) -> int:
        return self.configurations if self.bin_size == 1 else len(self.binned)

    @property
    def plain_jackknife(self) -> "Resampling":
        return replace(self, bin_size=1, bootstrap=0, seed=0)

    @property
    def unweighted(self) -> "Resampling":
        return replace(self, weights=())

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
        if not self.weights:
            return self._means(values)
        weights = np.reshape(self.weights, (-1, *[1] * (values.ndim - 1)))
        return self._means(weights * values) / self._means(weights)

    def _means(self, values: NDArray) -> NDArray:
        mean, bins = values.mean(0, keepdims=True), self.bins
        if bins == 1:
            return mean
        offsets = values - mean
        if bins < len(values):
            # Sums, so that a longer bin counts for more and the mean stays the same.
            starts = np.cumsum([0, *map(len, self.binned[:-1])])
            offsets = np.add.reduceat(offsets[np.concatenate(self.binned)], starts) * (bins / len(values))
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
        if self.configurations == UNKNOWN:
            return method
        replicas = len({own.replica for own in self.members})
        details = f" of {replicas} replicas" * (replicas > 1) + f" in {self.bins} bins" * (self.bin_size > 1)
        return f"{method}, {self.configurations} configurations{details}" + ", reweighted" * bool(self.weights)


def mean_of(values: NDArray, weights: tuple[float, ...]) -> NDArray:
    return np.tensordot(np.divide(weights, sum(weights)), values, 1) if weights else values.mean(0)


def with_weights_absorbed(values: NDArray, weights: tuple[float, ...]) -> NDArray:
    """Values for each configuration whose plain mean is the reweighted one, and so is its error to first order."""
    if not weights:
        return values
    mean, shares = mean_of(values, weights), np.divide(weights, np.mean(weights))
    return mean + shares.reshape(-1, *[1] * (values.ndim - 1)) * (values - mean)
