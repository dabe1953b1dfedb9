"""What a fit of an amplitude is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import pi

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.estimate import Variations
from lapht.errors import ComputationError
from lapht.scattering.amplitude import SPACING, Amplitude, taken
from lapht.scattering.expressions import Values
from lapht.scattering.quantisation import Quantisation, Singularities, Volume
from lapht.scattering.roots import RootFinder

_MOST_LOST = 0.1  # the share of the samples whose fit may fail
_MOST_TURNED = 3  # parameters whose signs are tried together


@dataclass(frozen=True)
class Roots:
    """Of one irrep."""

    energies: NDArray
    poles: Singularities
    matches: dict[int, int]  # each level's root, if it has one


@dataclass(frozen=True)
class LevelData:
    amplitude: Amplitude
    names: Sequence[str]
    volumes: Sequence[Volume]
    energies: NDArray  # [row, level], in the centre-of-mass frame
    masses: Values  # [row], and the spacing
    variations: Variations

    @cached_property
    def central(self) -> dict[str, NDArray]:
        return taken(self.masses, 0)

    @cached_property
    def errors(self) -> NDArray:
        return np.maximum(self.variations.error(self.energies), 1e-9 * self.energies[0])

    @cached_property
    def conditions(self) -> dict[Volume, Quantisation]:
        return {volume: Quantisation(self.amplitude, volume) for volume in dict.fromkeys(self.volumes)}

    def levels_of(self, volume: Volume) -> list[int]:
        return [level for level, own in enumerate(self.volumes) if own == volume]

    @cached_property
    def floor(self) -> float:
        """Below it, q² rises again and the sums of the box have no meaning."""
        gaps = [abs(np.subtract(*np.square(pair.masses(self.central)))) ** 0.5 for pair in self.amplitude.pairs]
        return max(1.001 * max(gaps), 0.2 * min(float(pair.threshold(self.central)) for pair in self.amplitude.pairs))

    @cached_property
    def window(self) -> tuple[float, float]:
        """In which roots are looked for: the levels' range, and a unit of momentum to either side."""
        energies, unit = self.energies[0], 2 * pi / (min(own.extent for own in self.volumes) * self.central[SPACING])
        first, second = self.amplitude.pairs[0].masses(self.central)
        step = float(np.hypot(first, unit) + np.hypot(second, unit) - first - second)
        margin = np.maximum(min(step, 0.2 * energies.min()), 5 * self.errors)
        return max(self.floor, (energies - margin).min()), (energies + margin).max()

    @cached_property
    def _finders(self) -> dict[Volume, RootFinder]:
        return {volume: RootFinder(own, *self.window, self.central) for volume, own in self.conditions.items()}

    def roots(self, parameters: NDArray) -> dict[Volume, Roots]:
        """A level's number is not its root's, so each takes the nearest that keeps their order."""
        from scipy.optimize import linear_sum_assignment

        values, found = self.amplitude.with_parameters(self.central, parameters), {}
        for volume, finder in self._finders.items():
            (energies, poles), levels = finder(values), np.array(self.levels_of(volume))
            chosen, roots = linear_sum_assignment(np.subtract.outer(self.energies[0, levels], energies) ** 2)
            found[volume] = Roots(energies, poles, dict(zip(levels[chosen].tolist(), roots.tolist(), strict=True)))
        return found


@dataclass(frozen=True)
class AmplitudeFit:
    parameters: NDArray  # [row, parameter]
    linear: NDArray  # the same to first order
    chi2: float
    p_value: float | None
    inflation: float
    lost: int  # samples whose fit did not converge, and which are taken to first order


def with_signs_of(start: NDArray, data: LevelData, fit: AmplitudeFit) -> AmplitudeFit:
    """A model is often even in a mass or in its couplings, and a fit may end at either sign."""

    def entries(parameters: NDArray) -> NDArray:
        values, energies = data.amplitude.with_parameters(data.central, parameters), np.linspace(*data.window, 17)
        return np.concatenate([data.amplitude.matrix(wave, energies, values).ravel() for wave in data.amplitude.waves])

    best, signs = fit.parameters[0], np.ones(len(start))
    before, turned = entries(best), np.flatnonzero(best * start < 0)
    for group in (own for size in range(1, _MOST_TURNED + 1) for own in combinations(turned, size)):
        trial = np.where(np.isin(np.arange(len(start)), group), -1.0, signs)
        if np.allclose(entries(best * trial), before, rtol=1e-12, atol=0, equal_nan=True):
            signs = trial
    return replace(fit, parameters=fit.parameters * signs, linear=fit.linear * signs)


def require_determined(data: LevelData, jacobian: NDArray) -> None:
    sizes = np.linalg.norm(jacobian, axis=0)
    _, weights, directions = np.linalg.svd(jacobian / np.maximum(sizes, 1e-300))
    if weights[-1] < 1e-6:
        names = [name for name, own in zip(data.amplitude.parameters, directions[-1], strict=True) if abs(own) > 0.2]
        what = f"{names[0]}" if len(names) == 1 else f"{' and '.join(names)} apart from one another"
        raise ComputationError(f"the levels do not determine {what}. Use fewer parameters, or start them elsewhere")


def completed(parameters: NDArray, converged: NDArray, linear: NDArray, inflation: float) -> NDArray:
    """`linear` are the samples' parameters to first order."""
    if (~converged).mean() > _MOST_LOST:
        raise ComputationError(
            f"it did not converge on {(~converged[1:]).sum()} of {len(converged) - 1} samples. Use fewer parameters"
        )
    found = np.where(converged[:, None], parameters, linear)
    return found[0] + inflation * (found - found[0])


def small_changes(parameters: NDArray, start: NDArray) -> NDArray:
    return 1e-7 * np.maximum(abs(parameters), np.where(start, abs(start) / 10, 0.01))
