"""Whether the data have the symmetries that are averaged over."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.correlators import Correlators, adjoint

_CHANCE = 1e-6  # of a false alarm
_NEGLIGIBLE = 0.01  # of the diagonal entries
_LEAST_BINS = 8
_MOST_BINS = 25  # so few that they are independent even if the configurations are not


@dataclass(frozen=True)
class Violation:
    t: int
    sink: int
    source: int
    sigmas: float


def not_hermitian(correlators: Correlators, times: Iterable[int]) -> Violation | None:
    return _worst(correlators, [(t, t) for t in times])


def not_periodic(correlators: Correlators, times: range) -> Violation | None:
    return _worst(correlators, [(t, mirror) for t, mirror in correlators.mirrored_times if t in times and t != mirror])


def _connected(correlators: Correlators, t: int, bins: int) -> NDArray:
    values = correlators.values[:, t]
    if correlators.vevs:
        sink, source = correlators.vevs[0][:, t, :, None], correlators.vevs[1][:, None]
        values = values - sink * source.mean(0) - sink.mean(0) * (source - source.mean(0))
    return np.array([own.mean(0) for own in np.array_split(values, bins)])


def _worst(correlators: Correlators, pairs: list[tuple[int, int]]) -> Violation | None:
    """Compares C(t) with its adjoint where the two times are equal, and else with its mirror image."""
    from scipy.special import stdtrit

    bins, signs = min(len(correlators.values), _MOST_BINS), correlators.time_reversal
    if bins < _LEAST_BINS or not pairs:
        return None
    worst, limit = None, -stdtrit(bins - 1, _CHANCE / (2 * len(pairs) * correlators.size**2))
    for t, other in pairs:
        own = _connected(correlators, t, bins)
        image = adjoint(own) if t == other else np.outer(signs, signs) * _connected(correlators, other, bins)
        size = np.sqrt(abs(own.mean(0).diagonal()) + abs(image.mean(0).diagonal()))
        with np.errstate(all="ignore"):
            difference = 2 * (own - image) / size / size[:, None]
            mean = abs(difference.mean(0))
            sigmas = np.where(mean > _NEGLIGIBLE, mean * np.sqrt(bins - 1) / difference.std(0), 0)
        sigmas = np.nan_to_num(sigmas, posinf=1e9)
        if sigmas.max() > limit:
            limit, (sink, source) = sigmas.max(), divmod(int(sigmas.argmax()), correlators.size)
            worst = Violation(t, sink, source, float(limit))
    return worst
