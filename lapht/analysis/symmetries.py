"""Whether the data have the symmetries that are averaged over."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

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
    return _worst(correlators, [(t, None) for t in times])


def not_periodic(correlators: Correlators, times: range) -> Violation | None:
    """A sinh is its own image at Nt/2, which tells it from a cosh even in data that end there."""
    pairs = correlators.mirrored_times
    return _worst(correlators, [(t, m) for t, m in pairs if (t in times if t != m else correlators.image_sign < 0)])


def has_other_image(correlators: Correlators, times: range) -> bool:
    """For data that are not periodic: whether the other `image_sign` would make them so."""
    return not not_periodic(replace(correlators, image_sign=-correlators.image_sign), times)


def image_sign_of(values: NDArray) -> int | None:
    """If [configuration, t, sink, source] clearly spans a whole lattice, on which it falls and rises again."""
    extent, diagonal = values.shape[1], values[:, :, 0, 0].real
    with np.errstate(all="ignore"):
        mean, error = diagonal.mean(0), diagonal.std(0) / np.sqrt(max(1, len(values) - 1))
        early = [t for t in range(1, extent // 4 + 1) if np.isfinite(mean[[t, -t]]).all()][:3]
        if extent < 8 or len(values) < 2 or not early or not abs(mean[early[0]]) > 1.5 * abs(mean[extent // 2]):
            return None
        sizes, slack = abs(mean[early]), 4 * np.hypot(error[early], error[np.negative(early)])
        for sign in (1, -1):
            if ((abs(mean[early] - sign * mean[np.negative(early)]) <= slack + 1e-9 * sizes) & (slack < sizes)).all():
                return sign
    return None


def _connected(correlators: Correlators, t: int, bins: int) -> NDArray:
    values = correlators.values[:, t]
    if correlators.vevs:
        sink, source = correlators.vevs[0][:, t, :, None], correlators.vevs[1][:, None]
        values = values - sink * source.mean(0) - sink.mean(0) * (source - source.mean(0))
    return np.array([own.mean(0) for own in np.array_split(values, bins)])


def _worst(correlators: Correlators, pairs: list[tuple[int, int | None]]) -> Violation | None:
    """Compares C(t) with its adjoint where there is no second time, and else with its mirror image."""
    from scipy.special import stdtrit

    bins, signs = min(len(correlators.values), _MOST_BINS), correlators.mirror_signs
    if bins < _LEAST_BINS or not pairs:
        return None
    worst, limit = None, -stdtrit(bins - 1, _CHANCE / (2 * len(pairs) * correlators.size**2))
    for t, other in pairs:
        own = _connected(correlators, t, bins)
        image = adjoint(own) if other is None else signs * _connected(correlators, other, bins)
        size = np.sqrt(abs(own.mean(0).diagonal()) + abs(image.mean(0).diagonal()))
        if t == other:  # both may be rounding errors
            size = np.fmax(size, np.sqrt(abs(_connected(correlators, t - 1, bins).mean(0).diagonal())))
        with np.errstate(all="ignore"):
            difference = 2 * (own - image) / size / size[:, None]
            mean = abs(difference.mean(0))
            sigmas = np.where(mean > _NEGLIGIBLE, mean * np.sqrt(bins - 1) / difference.std(0), 0)
        sigmas = np.nan_to_num(sigmas, posinf=1e9)
        if sigmas.max() > limit:
            limit, (sink, source) = sigmas.max(), divmod(int(sigmas.argmax()), correlators.size)
            worst = Violation(t, sink, source, float(limit))
    return worst
