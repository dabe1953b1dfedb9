"""Fitting the roots of the quantisation condition to the levels."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.weighting import Weighting
from lapht.errors import ComputationError
from lapht.scattering.amplitude import taken
from lapht.scattering.minimising import Evaluation, minima, minimum
from lapht.scattering.problem import AmplitudeFit, LevelData, Roots, completed, require_determined, small_changes
from lapht.scattering.quantisation import Quantisation, Volume
from lapht.scattering.roots import Tangent
from lapht.text import some

_MOST_ROUNDS, _SETTLED = 12, 1e-3  # of the covariance; and the step, in errors, at which those end
_RESTARTS, _HOPELESS = 8, 1e-4  # other starts are tried while the p-value is below that
_GLANCE = 12  # evaluations, for each of those
_NEIGHBOUR = 8  # errors


@dataclass(frozen=True)
class _Prediction:
    roots: dict[Volume, Roots]
    tangents: dict[Volume, Tangent]
    energies: NDArray  # [level]
    jacobian: NDArray


class _CentralFit:
    def __init__(self, data: LevelData, start: NDArray) -> None:
        self._data, self._start, self._cached = data, start, lru_cache(4)(self._predict)

    def predict(self, parameters: NDArray) -> _Prediction:
        return self._cached(tuple(parameters))

    def _predict(self, key: tuple[float, ...]) -> _Prediction:
        data, parameters = self._data, np.array(key)
        roots, values, tangents = data.roots(parameters), data.amplitude.with_parameters(data.central, parameters), {}
        # A level with no root counts as further off than any root can be.
        energies, jacobian = data.energies[0] + np.ptp(data.window), np.zeros((len(data.names), len(parameters)))
        for volume, own in roots.items():
            if levels := list(own.matches):
                tangents[volume] = tangent = Tangent.at(data.conditions[volume], own.poles, values, own.energies)
                slopes = tangent.derivatives(data.amplitude.parameters, list(small_changes(parameters, self._start)))
                chosen = list(own.matches.values())
                energies[levels], jacobian[levels] = (
                    own.energies[chosen],
                    np.nan_to_num(slopes[chosen], posinf=0, neginf=0),
                )
        return _Prediction(roots, tangents, energies, jacobian)

    def best(self, start: NDArray, whitening: NDArray, most: int = 0) -> tuple[NDArray, float]:
        """With its χ²."""

        def residuals(parameters: NDArray) -> NDArray:
            return whitening @ (self.predict(parameters).energies - self._data.energies[0])

        found = minimum(residuals, start, lambda parameters: whitening @ self.predict(parameters).jacobian, most)
        return found, float(np.sum(residuals(found) ** 2))

    def moves(self, prediction: _Prediction) -> dict[Volume, NDArray]:
        """[row, root]: how the roots follow the masses and the spacing, to first order."""
        data = self._data
        changes = np.transpose([own - own[0] for own in data.masses.values()])
        sizes = [1e-8 * float(own) for own in data.central.values()]
        slopes = {volume: own.derivatives(list(data.masses), sizes) for volume, own in prediction.tangents.items()}
        return {volume: changes @ np.nan_to_num(own, posinf=0, neginf=0).T for volume, own in slopes.items()}

    def offsets(self, prediction: _Prediction) -> NDArray:
        """[row, level] of the data, less those moves."""
        found = self._data.energies.copy()
        for volume, moves in self.moves(prediction).items():
            matches = prediction.roots[volume].matches
            found[:, list(matches)] -= moves[:, list(matches.values())]
        return found


def fit_spectrum(data: LevelData, start: NDArray, correlated: bool, svd_cut: float) -> AmplitudeFit:
    central, dof = _CentralFit(data, start), len(data.names) - len(start)

    def weighting_at(parameters: NDArray) -> Weighting:
        deviations = data.variations.deviations(central.offsets(central.predict(parameters)))
        if exact := [name for name, own in zip(data.names, deviations.T, strict=True) if not own.any()]:
            raise ComputationError(f"'{exact[0]}' is the same on all samples, so it has no error to weigh a fit by")
        try:
            return Weighting.of(deviations, data.variations.independent, correlated, svd_cut)
        except ComputationError:
            raise ComputationError(
                "the levels' covariance is singular. Use fewer levels, or set `svd_cut` or `correlated = false`"
            ) from None

    def settled(parameters: NDArray) -> tuple[float, NDArray, Weighting]:
        """The covariance depends on the parameters, through the way that the roots follow the masses."""
        for _ in range(_MOST_ROUNDS):
            weighting, before = weighting_at(parameters), central.predict(parameters).energies
            parameters, chi2 = central.best(parameters, weighting.whitening)
            if np.linalg.norm(weighting.whitening @ (central.predict(parameters).energies - before)) < _SETTLED * max(
                1, chi2 / len(data.names)
            ):
                break
        return chi2, parameters, weighting

    def p_value(chi2: float, parameters: NDArray, weighting: Weighting) -> float:
        return (
            weighting.p_value(chi2, weighting.whitening @ central.predict(parameters).jacobian)
            if dof
            else np.exp(-chi2)
        )

    rough = np.diag(1 / data.errors)
    first, lowest = central.best(start, rough)
    best, rng = settled(first), np.random.default_rng(0)
    for attempt in range(_RESTARTS):
        if p_value(*best) > _HOPELESS:
            break
        spread = np.where(start, abs(start), 1) * (0.03, 0.1, 0.5, 1.5)[attempt % 4]
        first, chi2 = central.best(start + spread * rng.normal(size=len(start)), rough, _GLANCE)
        if chi2 < 0.9 * lowest:
            best, lowest = min(best, settled(first), key=lambda own: own[0]), chi2
    chi2, parameters, weighting = best
    prediction, whitening = central.predict(parameters), weighting.whitening
    matched = {level for own in prediction.roots.values() for level in own.matches}
    if lacking := [f"'{name}'" for level, name in enumerate(data.names) if level not in matched]:
        raise ComputationError(
            f"the model has no root for {some(lacking)} between E = {data.window[0]:.4g} and {data.window[1]:.4g}. "
            "Check the irrep and the starting parameters, add a wave or a pair, or leave the level out"
        )
    require_determined(data, whitening @ prediction.jacobian)
    offsets = central.offsets(prediction)
    linear = parameters + (offsets - offsets[0]) @ (np.linalg.pinv(whitening @ prediction.jacobian) @ whitening).T
    samples = _SampleFits(data, whitening, parameters, small_changes(parameters, start))
    samples.begin(prediction, central.moves(prediction), np.sqrt(np.mean((offsets - offsets[0]) ** 2, 0)))
    found, converged = minima(samples.evaluate, parameters, len(data.energies))
    inflation = weighting.inflation(chi2, len(start))
    rows = completed(found, converged, linear, inflation)
    return AmplitudeFit(
        rows,
        inflation * (linear - parameters) + parameters,
        chi2,
        p_value(*best) if dof else None,
        inflation,
        int((~converged).sum()),
    )


@dataclass
class _Track:
    """Some roots of one irrep on every sample, where they were last found."""

    condition: Quantisation
    roots: Roots
    columns: dict[int, int]  # each level's among them
    tolerance: float
    reach: NDArray  # [root]: how far one can be from its guess, and not be another
    parameters: NDArray  # [row, parameter]
    energies: NDArray  # [row, root]
    slopes: NDArray  # [row, root, parameter]


@dataclass
class _SampleFits:
    data: LevelData
    whitening: NDArray
    parameters: NDArray
    changes: NDArray
    tracks: list[_Track] = field(default_factory=list)

    def begin(self, prediction: _Prediction, moves: dict[Volume, NDArray], scatter: NDArray) -> None:
        data, count = self.data, len(self.data.energies)
        for volume, own in prediction.roots.items():
            levels, matched = list(own.matches), own.energies[list(own.matches.values())]
            near = (abs(np.subtract.outer(own.energies, matched)) <= _NEIGHBOUR * scatter[levels]).any(1)
            reach = (
                abs(np.subtract.outer(own.energies[near], own.energies[~near])).min(1, initial=np.ptp(data.window)) / 2
            )
            slopes = prediction.tangents[volume].derivatives(data.amplitude.parameters, list(self.changes))[near]
            columns = {level: int(near[:root].sum()) for level, root in own.matches.items()}
            state = (np.tile(self.parameters, (count, 1)), (own.energies + moves[volume])[:, near])
            tolerance, slopes = max(1e-3 * scatter[levels].min(), 1e-12), np.tile(slopes, (count, 1, 1))
            self.tracks.append(_Track(data.conditions[volume], own, columns, tolerance, reach, *state, slopes))

    def evaluate(self, parameters: NDArray, rows: NDArray) -> Evaluation:
        data = self.data
        energies = np.full((len(rows), len(data.names)), np.nan)
        jacobian = np.zeros((*energies.shape, len(self.parameters)))
        for track in self.tracks:
            found = self._follow(track, parameters, rows)
            levels, columns = list(track.columns), list(track.columns.values())
            energies[found[:, None], levels] = track.energies[rows[found]][:, columns]
            jacobian[:, levels] = track.slopes[rows][:, columns]
        return (energies - data.energies[rows]) @ self.whitening.T, self.whitening @ jacobian

    def _follow(self, track: _Track, parameters: NDArray, rows: NDArray) -> NDArray:
        """By Newton's method. Returns the positions of the samples whose roots were found."""
        data, (low, high) = self.data, self.data.window
        guess = track.energies[rows] + np.einsum("srp,sp->sr", track.slopes[rows], parameters - track.parameters[rows])
        energies, active, found = guess.copy(), np.arange(len(rows)), np.zeros(len(rows), bool)
        for _ in range(12):
            is_near = abs(energies - guess) < track.reach
            is_sane = is_near & (energies > max(data.floor, 2 * low - high)) & (energies < 2 * high - low)
            if not len(active := active[is_sane[active].all(1)]):
                break
            values = data.amplitude.with_parameters(taken(data.masses, rows[active, None]), parameters[active, None])
            tangent = Tangent.at(track.condition, track.roots.poles, values, energies[active])
            energies[active] += tangent.step
            if (done := (abs(tangent.step) < track.tolerance).all(1)).any():
                slopes = tangent.derivatives(data.amplitude.parameters, list(self.changes))[done]
                order, ended = np.argsort(energies[active[done]], 1), active[done]
                track.energies[rows[ended]] = np.take_along_axis(energies[ended], order, 1)
                track.slopes[rows[ended]] = np.take_along_axis(slopes, order[..., None], 1)
                track.parameters[rows[ended]], found[ended] = parameters[ended], True
            active = active[~done]
        return np.flatnonzero(found)
