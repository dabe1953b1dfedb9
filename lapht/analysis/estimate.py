"""Numbers that keep their correlations through any function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.resampling import Resampling

Source = Resampling | str
"""What a number varies with: the samples of an ensemble or, by name, one systematic shift of one sigma."""

_ENOUGH_FOR_TAILS, _LONG_TAILS = 100, 1.25  # samples; and their spread over that of their core


@dataclass(frozen=True)
class Estimate:
    value: float
    variations: Mapping[Source, NDArray] = field(default_factory=dict)  # the value on each sample but sample 0

    @staticmethod
    def of(samples: NDArray, resampling: Resampling) -> "Estimate":
        return Estimate(float(samples[0]), {resampling: samples[1:]})

    def with_systematic(self, name: str, size: float) -> "Estimate":
        return Estimate(self.value, {**self.variations, name: np.array([self.value + size])}) if size else self

    def deviations(self, source: Source) -> NDArray:
        own = self.variations[source]
        return own - self.value if isinstance(source, str) else source.deviations(np.append(self.value, own))

    @property
    def error(self) -> float:
        return float(np.sqrt(sum(np.sum(self.deviations(source) ** 2) for source in self.variations)))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.error))

    @property
    def pair(self) -> list[float]:
        return [self.value, self.error]


def _sizes(inputs: Sequence[Estimate]) -> dict[Source, int]:
    return {source: len(own) for estimate in inputs for source, own in estimate.variations.items()}


def derive(function: Callable[..., NDArray | float], *inputs: Estimate) -> Estimate:
    """`function` is applied on every sample, and must take arrays. Different sources are independent."""

    def on(source: Source, size: int) -> NDArray:
        return np.asarray(function(*(own.variations.get(source, np.full(size, own.value)) for own in inputs)))

    with np.errstate(invalid="ignore", divide="ignore"):
        value = float(function(*(np.float64(own.value) for own in inputs)))
        return Estimate(value, {source: on(source, size) for source, size in _sizes(inputs).items()})


def joint_deviations(inputs: Sequence[Estimate]) -> NDArray:
    """[variation, input], whose summed products are the covariance."""
    blocks = [
        np.transpose([own.deviations(source) if source in own.variations else np.zeros(size) for own in inputs])
        for source, size in _sizes(inputs).items()
    ]
    return np.concatenate(blocks)


class Variations:
    """Several estimates as arrays along one axis: their values first, and then each variation of each source."""

    def __init__(self, inputs: Sequence[Estimate]) -> None:
        self._sizes = _sizes(inputs)
        self.ensembles = [source for source in self._sizes if isinstance(source, Resampling)]

    @property
    def independent(self) -> float:
        return min(own.independent for own in self.ensembles)

    def rows(self, estimate: Estimate) -> NDArray:
        parts = [estimate.variations.get(source, np.full(size, estimate.value)) for source, size in self._sizes.items()]
        return np.concatenate([[estimate.value], *parts])

    def _split(self, rows: NDArray) -> dict[Source, NDArray]:
        return dict(zip(self._sizes, np.split(rows[1:], np.cumsum(list(self._sizes.values()))[:-1]), strict=True))

    def estimate(self, rows: NDArray) -> Estimate:
        return Estimate(float(rows[0]), self._split(rows))

    def deviations(self, rows: NDArray) -> NDArray:
        """[variation, ...], whose summed products are the covariance."""
        return np.concatenate(
            [
                own - rows[0] if isinstance(source, str) else source.deviations(np.concatenate([rows[:1], own]))
                for source, own in self._split(rows).items()
            ]
        )

    def error(self, rows: NDArray) -> NDArray:
        """A few far samples of a bootstrap can make most of its spread. Half its central 68% is then taken instead."""
        variance, deviations = np.zeros(rows.shape[1:]), self.deviations(rows)
        for source, own in self._split(np.concatenate([rows[:1], deviations])).items():
            part = (own**2).sum(0)
            if isinstance(source, Resampling) and source.bootstrap >= _ENOUGH_FOR_TAILS:
                central = len(own) * (np.ptp(np.percentile(own, [15.87, 84.13], axis=0), axis=0) / 2) ** 2
                part = np.where((central > 0) & (part > _LONG_TAILS**2 * central), central, part)
            variance += part
        return np.sqrt(variance)
