"""What follows from a fitted amplitude: its levels, phase shifts, scattering lengths and poles, and the doubts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.card.scattering import Scattering
from lapht.results.scattering_result import ScatteringResult
from lapht.results.spectrum import listed
from lapht.scattering.amplitude import PartialWave, taken
from lapht.scattering.phase_shifts import level_cotangent, nearest_branch, wave_curves
from lapht.scattering.poles import AmplitudePole, find_poles, scattering_lengths
from lapht.scattering.problem import AmplitudeFit, LevelData
from lapht.scattering.quantisation import FreePole, Volume
from lapht.spectrum.scattering_model import ScatteringModel, doubts_about_waves
from lapht.text import some

_POINTS = 200
_FAR = 5  # errors between a level and its root


def summarise(section: Scattering, model: ScatteringModel, data: LevelData, fit: AmplitudeFit) -> ScatteringResult:
    found = _Summary(data, fit)
    poles, levels = found.poles(), {name: found.level(n) for n, name in enumerate(data.names)}
    limits = {key: float(own(data.central)) for key, own in model.limits.items()}
    deviations = data.variations.deviations(fit.parameters)
    summary = {
        "parameters": {name: found.pair(own) for name, own in zip(section.parameters, fit.parameters.T, strict=True)},
        "linear_errors": dict(zip(section.parameters, data.variations.error(fit.linear).tolist(), strict=True)),
        "covariance": listed(deviations.T @ deviations),
        "chi2": fit.chi2,
        "dof": len(data.names) - len(section.parameters),
        "p_value": fit.p_value,
        "inflation": fit.inflation,
        "method": section.method,
        "unit": section.unit,
        "resampling": "; ".join(map(str, data.variations.ensembles)),
        "thresholds": {" ".join(own.hadrons): found.pair(own.threshold(data.masses)) for own in data.amplitude.pairs},
        "levels": levels,
        "irreps": [found.irrep(volume) for volume in data.conditions],
        "scattering_lengths": list(found.lengths()),
        "poles": [found.pole(own, limits.get("left_cut")) for own in poles],
    }
    warnings = [*doubts_about_waves(model), *_level_warnings(data, summary, limits), *_pole_warnings(poles, summary)]
    spreads = np.sqrt((deviations**2).sum(0)) / data.variations.error(fit.parameters)
    if tailed := [name for name, own in zip(section.parameters, spreads, strict=True) if own > 1.01]:
        warnings.append(f"the samples of {some(tailed)} have long tails, so errors are half their central 68%")
    if fit.lost:
        warnings.append(f"it did not converge on {fit.lost} of the samples, whose parameters are taken to first order")
    if len(data.variations.ensembles) > 1:
        warnings.append("its energies have different samples, and are taken as independent where they do")
    if section.mu:
        warnings.append(
            "the determinant method is biased, by half an error on test spectra, and its errors do not include that. "
            "Compare with the spectrum method"
        )
    return ScatteringResult(summary | {"warnings": warnings}, found.curves, fit.parameters)


def _label(volume: Volume) -> str:
    return f"{volume.irrep.name}({np.dot(volume.momentum, volume.momentum)})"


class _Summary:
    def __init__(self, data: LevelData, fit: AmplitudeFit) -> None:
        self._data, self._amplitude, self._roots = data, data.amplitude, data.roots(fit.parameters[0])
        self._values = data.amplitude.with_parameters(data.masses, fit.parameters)
        self._lowest = min(float(own.threshold(data.central)) for own in data.amplitude.pairs)
        self._range = float(data.energies[0].min()), float(data.energies[0].max())
        self.curves = list(map(self._curve, data.amplitude.waves))

    def pair(self, rows: NDArray) -> list[float] | None:
        found = [float(rows[0]), float(self._data.variations.error(rows))]
        return found if np.isfinite(found).all() else None

    def _complex(self, rows: NDArray) -> tuple[Any, Any]:
        """Values and errors, each with [re, im] last."""
        parts = np.stack([rows.real, rows.imag], -1) + 0.0
        return listed(parts[0]), listed(self._data.variations.error(parts))

    def _states(self, wave: PartialWave) -> list[str]:
        names = [" ".join(self._amplitude.pairs[own.pair].hadrons) for own in wave.states]
        details = [f", L = {own.orbital}, S = {own.spin / 2:g}" for own in wave.states]
        return [name + more * (names.count(name) > 1) for name, more in zip(names, details, strict=True)]

    def _curve(self, wave: PartialWave) -> dict[str, Any]:
        """At the masses of the whole ensemble."""
        data, low, high = self._data, min(self._lowest, self._range[0]), max(self._lowest, self._range[1])
        margin = 0.08 * (high - low) + 2 * data.errors.max()
        energies = np.linspace(max(data.floor, low - margin), high + margin, _POINTS)
        thresholds = [float(self._amplitude.pairs[own].threshold(data.central)) for own in wave.pairs]
        energies = np.unique([*energies, *(own * (1 + 1e-9) for own in thresholds if own < energies[-1])])
        values = taken(self._values, np.s_[:, None]) | data.central
        on_axis = wave_curves(self._amplitude, wave, energies, values)
        rows = {"phase_shift": on_axis.phase_shifts, "inelasticity": on_axis.inelasticities}
        if len(wave.states) == 1:
            rows["q_cot_delta"] = self._amplitude.matrix(wave, energies, values)[..., 0] ** (
                1 if wave.is_inverse else -1
            )
        bands = {key: [listed(own[0].T), listed(data.variations.error(own).T)] for key, own in rows.items()}
        power = 2 * wave.states[0].orbital + 1
        return {"wave": wave.name, "power": power, "states": self._states(wave), "energies": energies.tolist()} | bands

    def level(self, level: int) -> dict[str, Any]:
        data, volume = self._data, self._data.volumes[level]
        roots, condition, energies = self._roots[volume], data.conditions[volume], data.energies[:, level]
        found = {
            "momentum": volume.momentum,
            "irrep": volume.irrep.name,
            "energy_cm": self.pair(energies),
            "model_cm": float(roots.energies[roots.matches[level]]) if level in roots.matches else None,
        }
        if condition.size > 1:
            return found
        wave = condition.slots[0][0]
        curve = self.curves[self._amplitude.waves.index(wave)]
        shifts = np.nan_to_num(np.array(curve["phase_shift"][0][0], float))
        cotangents, angles = level_cotangent(condition, energies, data.masses)
        angle = nearest_branch(angles[0], np.interp(energies[0], curve["energies"], shifts))
        # Much of a level's error is shared with the masses, and does not move its phase shift.
        pair = self._amplitude.pairs[wave.pairs[0]]
        error = data.variations.error(energies - pair.threshold(data.masses))
        along = energies[0] + error * np.linspace(-1, 1, 21)
        along_cotangents, along_angles = level_cotangent(condition, along, data.central)
        # A sample below the threshold has no phase shift. It counts as the one at threshold.
        angles = np.where(np.isnan(angles), 180 * np.round(angle / 180), nearest_branch(angles, angle))
        return found | {
            "wave": self._amplitude.waves.index(wave),
            "q2": self.pair(pair.momentum_squared(energies, data.masses)),
            "q_cot_delta": self.pair(cotangents),
            "phase_shift": self.pair(angles),
            "error_curve": {
                "energies": along.tolist(),
                "q_cot_delta": listed(along_cotangents),
                "phase_shift": listed(nearest_branch(along_angles, angle)),
            },
        }

    def irrep(self, volume: Volume) -> dict[str, Any]:
        roots, (low, high) = self._roots[volume], self._range
        spare = [own for n, own in enumerate(roots.energies.tolist()) if n not in roots.matches.values()]
        several = len({own.extent for own in self._data.volumes}) > 1
        return {
            "name": _label(volume) + f", extent {volume.extent}" * several,
            "levels": [self._data.names[level] for level in self._data.levels_of(volume)],
            "model_cm": roots.energies.tolist(),
            "not_in_data": [own for own in spare if low <= own <= high],
            "free_cm": sorted(own.energy for own in roots.poles if isinstance(own, FreePole)),
        }

    def lengths(self) -> Iterator[dict[str, Any]]:
        for wave in self._amplitude.waves:
            rows = scattering_lengths(self._amplitude, wave, self._values)
            for state, own in zip(self._states(wave), rows.T, strict=True):
                if (real := self.pair(own.real)) and (imaginary := self.pair(own.imag)):
                    is_open = abs(imaginary[0]) > 1e-9 * abs(real[0])
                    yield {"wave": wave.name, "state": state, "real": real, "imaginary": imaginary if is_open else None}

    def poles(self) -> list[AmplitudePole]:
        """Those nearest to the measured energies first."""
        low, high = min(self._data.window[0], self._lowest), max(self._data.window[1], self._lowest)
        low, high = max(self._data.floor, low - (high - low) / 4), high + (high - low) / 4
        found = [own for own in find_poles(self._amplitude, self._values, low, high) if own.is_found[0]]
        return sorted(found, key=lambda own: (self._kind(own) == "shadow", self._is_beyond(own), -own.energies[0].imag))

    def _is_beyond(self, pole: AmplitudePole) -> bool:
        low, high = min(self._range[0], self._lowest), max(self._range[1], self._lowest)
        energy, margin = pole.energies[0], (high - low) / 10
        return not (low - margin <= energy.real <= high + margin and abs(energy.imag) <= (high - low) / 2)

    def _kind(self, pole: AmplitudePole) -> str:
        """A shadow is on a sheet that does not touch the physical one there."""
        thresholds = {own: float(self._amplitude.pairs[own].threshold(self._data.central)) for own in pole.sheet}
        if min(pole.sheet.values()) > 0:
            return "bound" if pole.is_real else "acausal"
        first = min(thresholds.values())
        touching = {own: -1 if edge <= max(first, pole.energies[0].real) else 1 for own, edge in thresholds.items()}
        return "shadow" if pole.sheet != touching else "virtual" if pole.is_real else "resonance"

    def pole(self, pole: AmplitudePole, left_cut: float | None) -> dict[str, Any]:
        def filled(rows: NDArray) -> NDArray:
            """Samples that lost the pole take the mean, and the others' spread is raised to make up for them."""
            mean, is_found = rows[pole.is_found].mean(0), pole.is_found.reshape(-1, *[1] * (rows.ndim - 1))
            found = np.where(is_found, mean + (rows - mean) / np.sqrt(pole.is_found.mean()), mean)
            return np.concatenate([rows[:1], found[1:]])

        (energy, error), (residue, residue_error) = (
            self._complex(filled(own)) for own in (pole.energies, pole.residues)
        )
        couplings = filled(np.sqrt(abs(pole.residues.diagonal(0, 1, 2))))
        edges = [self._amplitude.pairs[own].threshold(self._data.masses) for own in pole.sheet]
        nearest = min(edges, key=lambda own: abs(own[0] - pole.energies[0].real))
        return {
            "energy": energy,
            "error": error,
            "sheet": [pole.sheet.get(pair, 0) for pair in range(len(self._amplitude.pairs))],
            "from_threshold": self.pair(filled(pole.energies.real - nearest)),
            "kind": self._kind(pole),
            "wave": pole.wave.name,
            "residue": residue,
            "residue_error": residue_error,
            "couplings": dict(zip(self._states(pole.wave), map(self.pair, couplings.T), strict=True)),
            "extrapolated": self._is_beyond(pole),
            "under_left_cut": left_cut is not None and bool(pole.energies[0].real < left_cut),
        }


def _next_threshold(data: LevelData) -> tuple[float, str] | None:
    """The lowest pair with one more pion, or with two more if it is of pions."""
    pair = min(data.amplitude.pairs, key=lambda own: float(own.threshold(data.central)))
    spinless = [
        name for own in data.amplitude.pairs for name, spin in zip(own.hadrons, own.spins, strict=True) if not spin
    ]
    if not (
        pion := min(
            {*spinless, *({"pion"} & data.central.keys())}, key=lambda name: float(data.central[name]), default=None
        )
    ):
        return None
    more = 2 if set(pair.hadrons) == {pion} else 1
    return float(pair.threshold(data.central) + more * data.central[pion]), " ".join([*pair.hadrons, *[pion] * more])


def _level_warnings(data: LevelData, summary: Mapping[str, Any], limits: Mapping[str, float]) -> Iterator[str]:
    def among(chosen: Sequence[bool]) -> str:
        return some([f"'{name}'" for name, own in zip(data.names, chosen, strict=True) if own])

    energies, models = data.energies[0], np.array([own["model_cm"] for own in summary["levels"].values()], float)
    if names := among(list(np.isnan(models))):
        yield f"the model has no root for {names}"
    if names := among(list(abs(models - energies) > _FAR * data.errors)):
        yield f"the model's nearest root is over {_FAR} errors away from {names}"
    if spare := [f"{own['name']} at {energy:.4g}" for own in summary["irreps"] for energy in own["not_in_data"]]:
        yield f"the model has levels in the fitted range that the data lack: {some(spare, 8)}"
    edge = (limits["threshold"], "given") if "threshold" in limits else _next_threshold(data)
    if edge and (names := among(list(energies > edge[0]))):
        yield f"the model lacks the {edge[1]} threshold at {edge[0]:.4g}, and these levels lie above it: {names}"
    if "left_cut" in limits and (names := among(list(energies < limits["left_cut"]))):
        yield f"the method does not hold under the left-hand cut at {limits['left_cut']:.4g}, as for {names}"


def _pole_warnings(poles: Sequence[AmplitudePole], summary: Mapping[str, Any]) -> Iterator[str]:
    for pole, own in zip(poles, summary["poles"], strict=True):
        name, count = f"the {own['kind']} pole at {own['energy'][0]:.4g}", len(pole.energies) - 1
        if own["under_left_cut"]:
            yield f"{name} is under the left-hand cut, where the model does not hold"
        if own["kind"] == "shadow" or own["extrapolated"]:
            continue
        if own["kind"] == "acausal":
            yield f"{name} is complex and on the physical sheet, which no true amplitude allows. Try another form"
        if own["kind"] == "bound" and pole.residues[0].trace().real * (-1) ** pole.wave.states[0].orbital < 0:
            yield f"{name} has a residue of the wrong sign for a bound state, so it comes from the form"
        if lost := int((~pole.is_found).sum()):
            yield f"{name} was not found on {lost} of {count} samples, so its error may be too small"
        if (moved := int((~pole.is_on_sheet & pole.is_found).sum())) > count / 50:
            yield f"{name} is on another sheet on {moved} of {count} samples"
