"""A correlation matrix over an ensemble: vacuum subtraction, Hermitian averaging and folding."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.resampling import Resampling, mean_of, with_weights_absorbed

Vevs = tuple[NDArray, NDArray]
"""⟨Oi(t0 + t)⟩ [configuration, t, i] and ⟨Ōj(t0)⟩ [configuration, j]"""

_ALL = slice(None)


def adjoint(matrices: NDArray) -> NDArray:
    return matrices.conj().swapaxes(-1, -2)


def hermitian(matrices: NDArray) -> NDArray:
    total = matrices.swapaxes(-1, -2).astype(np.result_type(matrices, float), order="C")
    np.conjugate(total, out=total)  # in place, as these can take gigabytes
    total += matrices
    total /= 2
    return total


def undefined_times(values: NDArray) -> list[int]:
    """Of [configuration, t, sink, source]."""
    return np.flatnonzero(np.isnan(values[:1, :, 0, 0]).any(0)).tolist()


def with_backward(forward: NDArray, partners: NDArray, antiperiodic: bool) -> NDArray:
    """The mean of Cij(t) and its parity partners' ±C'ji(Nt - t), both [configuration, t, sink, source]."""
    averaged = forward.copy()
    averaged[:, 1:] = (forward[:, 1:] + (1 if antiperiodic else -1) * partners[:, :0:-1].swapaxes(2, 3)) / 2
    return averaged


@dataclass(frozen=True)
class Matrix:
    """Hermitian, and perhaps folded. The vacuum term is subtracted on every sample."""

    values: NDArray  # [configuration, t, sink, source]
    vacuum: list[Vevs]  # the Hermitian part of their summed products is the vacuum term
    weights: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    @property
    def times(self) -> int:
        return self.values.shape[1]

    @cached_property
    def mean(self) -> NDArray:
        """[t, sink, source]"""
        vevs = [[mean_of(own, self.weights) for own in pair] for pair in self.vacuum]
        return mean_of(self.values, self.weights) - sum(hermitian(sink[:, :, None] * source) for sink, source in vevs)

    def project(self, left: NDArray, right: NDArray, resampling: Resampling, times: slice = _ALL) -> NDArray:
        """[sample, t, a, b] of left[:, a]† C right[:, b]. It is quickest with few columns on the right."""
        samples = resampling.samples(_times(_times(self.values[:, times], right).swapaxes(2, 3), left.conj()))
        samples = samples.swapaxes(2, 3)
        for vevs in self.vacuum:
            sink, source = resampling.samples(vevs[0][:, times]), resampling.samples(vevs[1])[:, None]
            for first, second in ((sink, source), (source.conj(), sink.conj())):
                samples = samples - (first @ left.conj())[..., None] * (second @ right)[..., None, :] / 2
        return samples

    def diagonal(self, vectors: NDArray, resampling: Resampling, times: slice = _ALL) -> NDArray:
        """[sample, t, n] of v† C v for each column v."""
        samples = resampling.samples((vectors.conj() * _times(self.values[:, times], vectors)).sum(2).real)
        for sink, source in self.vacuum:
            at_sink, at_source = sink[:, times] @ vectors.conj(), source @ vectors
            samples = samples - (resampling.samples(at_sink) * resampling.samples(at_source)[:, None]).real
        return samples

    def at(self, t: int, resampling: Resampling) -> NDArray:
        """[sample, sink, source]"""
        samples = resampling.samples(self.values[:, t])
        for sink, source in self.vacuum:
            product = resampling.samples(sink[:, t])[:, :, None] * resampling.samples(source)[:, None]
            samples = samples - hermitian(product)
        return samples


def _times(tensor: NDArray, matrix: NDArray) -> NDArray:
    """As one product, which is far quicker than a stack of them."""
    return (tensor.reshape(-1, len(matrix)) @ matrix).reshape(*tensor.shape[:-1], -1)


@dataclass(frozen=True)
class Correlators:
    """As measured. At a time for which a file has no data, all values are NaN."""

    values: NDArray  # [configuration, t, sink, source]
    time_extent: int | None
    time_reversal: NDArray  # [operator]: ±1, so that Cij(Nt - t) = ηi ηj Cij(t)
    vevs: Vevs | None = None
    weights: tuple[float, ...] = ()
    image_sign: int = 1  # a further factor in that relation: -1 for a sinh

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    @cached_property
    def undefined(self) -> list[int]:
        return undefined_times(self.values)

    @property
    def mirror_signs(self) -> NDArray:
        return self.image_sign * np.outer(self.time_reversal, self.time_reversal)

    @property
    def mirrored_times(self) -> list[tuple[int, int]]:
        """(t, Nt - t) where the data have both."""
        extent, times = self.time_extent or 0, self.values.shape[1]
        pairs = [(t, extent - t) for t in range(max(1, extent - times + 1), extent // 2 + 1)]
        return [pair for pair in pairs if set(pair).isdisjoint(self.undefined)]

    def matrix(self, fold: bool) -> Matrix:
        values, vacuum, signs = hermitian(self.values), [self.vevs] if self.vevs else [], self.time_reversal
        if not fold:
            return Matrix(values, vacuum, self.weights)
        for t, mirror in self.mirrored_times:
            values[:, t] = (values[:, t] + self.mirror_signs * values[:, mirror]) / 2
            values[:, mirror] = self.mirror_signs * values[:, t]
        if self.vevs:
            sink, source = self.vevs
            direct, reflected = sink.copy(), np.zeros_like(sink)
            for pair in map(list, self.mirrored_times):
                direct[:, pair], reflected[:, pair] = sink[:, pair] / 2, signs * sink[:, pair[::-1]] / 2
            vacuum = [(direct, source), (reflected, self.image_sign * signs * source)]
        return Matrix(values, vacuum, self.weights)

    def with_weights_absorbed(self) -> "Correlators":
        """For programs that take plain means."""
        values, *vevs = (with_weights_absorbed(own, self.weights) for own in (self.values, *(self.vevs or ())))
        return replace(self, values=values, vevs=(vevs[0], vevs[1]) if vevs else None, weights=())

    def per_configuration(self) -> NDArray:
        """Hermitian, and with the ensemble's vacuum values taken from each operator: the mean is the connected one."""
        own = self.with_weights_absorbed()
        if own.vevs is None:
            return hermitian(own.values)
        sink, source = own.vevs[0][..., None], own.vevs[1][:, None, None, :]
        return hermitian(own.values - sink * source.mean(0) - sink.mean(0) * (source - source.mean(0)))
