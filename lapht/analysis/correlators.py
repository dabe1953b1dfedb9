"""A correlation matrix over an ensemble: vacuum subtraction, Hermitian averaging and folding."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.jackknife import resample


def hermitian(matrices: NDArray) -> NDArray:
    return (matrices + matrices.conj().swapaxes(-1, -2)) / 2


def with_backward(forward: NDArray, partners: NDArray, antiperiodic: bool) -> NDArray:
    """The mean of Cij(t) and its parity partners' ±C'ji(Nt - t), both [configuration, t, sink, source]."""
    averaged = forward.copy()
    averaged[:, 1:] = (forward[:, 1:] + (1 if antiperiodic else -1) * partners[:, :0:-1].swapaxes(2, 3)) / 2
    return averaged


@dataclass(frozen=True)
class Correlators:
    values: NDArray  # [configuration, t, sink, source]
    time_extent: int | None
    time_reversal: NDArray  # [operator]: ±1, so that Cij(Nt - t) = ηi ηj Cij(t)
    vevs: tuple[NDArray, NDArray] | None = None  # ⟨Oi(t0 + t)⟩ [configuration, t, i], ⟨Ōj(t0)⟩ [configuration, j]

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    def _folded(self, forward: NDArray, reflected: NDArray) -> NDArray:
        """Along the first axis. A time whose mirror image is not in the data stays as it is."""
        assert self.time_extent is not None
        times = np.arange(max(1, self.time_extent - len(forward) + 1), len(forward))
        folded = forward.copy()
        folded[times] = (forward[times] + reflected[self.time_extent - times]) / 2
        return folded

    def mean(self, fold: bool) -> NDArray:
        """Hermitian [t, sink, source]"""
        mean = self.values.mean(0)
        if self.vevs:
            mean = mean - self.vevs[0].mean(0)[:, :, None] * self.vevs[1].mean(0)
        return hermitian(self._folded(mean, mean * np.outer(self.time_reversal, self.time_reversal)) if fold else mean)

    def per_configuration(self) -> NDArray:
        """Hermitian, and with the ensemble's vacuum values taken from each operator, so that the mean is `mean`."""
        if self.vevs is None:
            return hermitian(self.values)
        sink, source = self.vevs[0][..., None], self.vevs[1][:, None, None, :]
        return hermitian(self.values - sink * source.mean(0) - sink.mean(0) * (source - source.mean(0)))

    def diagonal(self, vectors: NDArray, fold: bool) -> NDArray:
        """[sample, t, n] of Re v† C v for each column v of `vectors`, the vacuum term subtracted on every sample."""
        samples = self._projected(vectors)
        if not fold:
            return samples
        reflected = self._projected(self.time_reversal[:, None] * vectors)
        return self._folded(samples.swapaxes(0, 1), reflected.swapaxes(0, 1)).swapaxes(0, 1)

    def _projected(self, vectors: NDArray) -> NDArray:
        samples = resample(np.einsum("in,ctin->ctn", vectors.conj(), self.values @ vectors))
        if self.vevs:
            samples = samples - resample(self.vevs[0] @ vectors.conj()) * resample(self.vevs[1] @ vectors)[:, None]
        return samples.real
