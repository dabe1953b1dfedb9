"""What follows from the fitted energies. It takes no time, so it is not stored."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import hypot, pi
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.dispersion import DispersionFit, fit_dispersion
from lapht.analysis.effective import effective_energy
from lapht.analysis.estimate import Estimate, derive
from lapht.errors import ComputationError, InputError
from lapht.operators.levels import Level, Sector, free_levels, parse_particles
from lapht.pipeline.fit_warnings import warnings_of
from lapht.pipeline.fitted import fitted_in
from lapht.pipeline.kinematics import extents_of, is_isotropic, momentum_squared
from lapht.pipeline.stored import ResultsFolder

_HEADROOM = 1.25  # of the free levels over a channel's highest fit
_FASTEST = 3.01  # the momentum of the lightest hadron, past which there are too many free levels to show


@dataclass(frozen=True)
class FreeLevel:
    name: str
    multiplicity: int
    energy: Estimate


def listed(values: NDArray) -> Any:
    """For JSON, which has no NaN."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


class Spectrum:
    def __init__(self, stored: ResultsFolder) -> None:
        self._stored = stored
        self.card, self.channels, self.fitted = stored.card, stored.manifest.channels, fitted_in(stored)
        self.fits = {fit.name: fit for fit in self.card.fits if fit.name in self.fitted}
        self.energies = {name: own.energy for name, own in self.fitted.items()}
        self.extents = extents_of(self.card, stored.manifest.lattice)
        self.momenta_squared = {name: momentum_squared(own, self.extents) for name, own in self.channels.items()}
        self.failures: dict[str, str] = {}
        self.dispersions: dict[str, DispersionFit] = {}
        for own in self.card.dispersions:
            try:
                energies = self._energies_of(own.fits)
                squares = [self.momenta_squared[self.fits[name].channel] or 0.0 for name in own.fits]
                self.dispersions[own.name] = fit_dispersion(energies, squares)
            except ComputationError as error:
                self.failures[f"dispersion {own.name}"] = str(error)
        self.xi, self.xi_source = self._anisotropy()
        self.derived: dict[str, Estimate] = {}
        for entry in self.card.derived:
            try:
                operation = np.subtract if entry.difference else np.divide
                self.derived[entry.name] = derive(operation, *self._energies_of(entry.fits))
            except ComputationError as error:
                self.failures[f"derived {entry.name}"] = str(error)

    def _energies_of(self, names: list[str]) -> list[Estimate]:
        if lacking := [name for name in names if name not in self.energies]:
            raise ComputationError(f"the fit '{lacking[0]}' has no result")
        return [self.energies[name] for name in names]

    def _anisotropy(self) -> tuple[Estimate | None, str | None]:
        if self.card.analysis.xi:
            return Estimate(self.card.analysis.xi), "the card"
        if self.card.dispersions:
            name = self.card.dispersions[0].name
            return (self.dispersions[name].xi, f"dispersion {name}") if name in self.dispersions else (None, None)
        return (Estimate(1.0), "the isotropic action") if is_isotropic(self.card) else (None, None)

    def centre_of_mass(self, energy: Estimate, channel: str) -> Estimate | None:
        square = self.momenta_squared[channel]
        if not square or not self.xi:
            return energy if square == 0 else None
        found = derive(lambda own, xi: np.sqrt(own**2 - square / xi**2), energy, self.xi)
        return found if found.is_finite else None

    def mass(self, name: str) -> Estimate | None:
        return self.centre_of_mass(self.energies[name], self.fits[name].channel) if name in self.fits else None

    @cached_property
    def inverse_spacing(self) -> Estimate | None:
        """1/a_t in MeV."""
        if (scale := self.card.analysis.scale) and (reference := self.mass(scale.fit)):
            return derive(np.divide, Estimate(scale.mev), reference)
        return None

    def in_mev(self, energy: Estimate | None) -> Estimate | None:
        if energy and (scale := self.card.analysis.scale) and (reference := self.mass(scale.fit)):
            return derive(lambda own, unit: own / unit * scale.mev, energy, reference)
        return None

    @cached_property
    def free_levels(self) -> dict[str, list[FreeLevel]]:
        """By channel; none unless every hadron has a mass, since a list with gaps would mislead."""
        masses = {hadron: own for hadron, name in self.card.analysis.hadrons.items() if (own := self.mass(name))}
        if not (masses and self.xi and self.extents) or len(masses) < len(self.card.analysis.hadrons):
            return {}
        xi, extent = self.xi, self.extents[0]
        particles = {one: own for name, own in masses.items() for one in parse_particles([f"{name}={own.value!r}"])}
        by_name, unit = {particle.name: own for particle, own in particles.items()}, 2 * pi / extent

        def with_errors(level: Level) -> FreeLevel:
            parts = list(zip(level.hadrons, level.momenta_squared, strict=True))
            energies = [derive(np.hypot, by_name[n], derive(np.divide, Estimate(unit * p**0.5), xi)) for n, p in parts]
            return FreeLevel(" ".join(f"{n}({p})" for n, p in parts), len(level.operators), derive(np.add, *energies))

        found = {}
        limit = 2 * hypot(min(own.value for own in masses.values()), _FASTEST * unit / xi.value)
        for channel, entry in self.channels.items():
            fitted = [self.energies[name].value for name, fit in self.fits.items() if fit.channel == channel]
            cutoff = min(limit, _HEADROOM * max(fitted, default=0))
            while entry.sector and fitted and channel not in found:
                with suppress(InputError):  # a small lattice has no operators for high momenta
                    levels = free_levels(Sector(*entry.sector), list(particles), extent, xi.value, cutoff)
                    found[channel] = list(map(with_errors, levels))
                cutoff *= 0.95
        return found

    @cached_property
    def warnings(self) -> dict[str, list[str]]:
        """By the name of a fit or a derived quantity."""
        found = {name: list(warnings_of(fit, self.fitted, self._stored)) for name, fit in self.fits.items()}
        for name, message in self._joint_warnings():
            found.setdefault(name, []).append(message)
        return found

    def _joint_warnings(self) -> Iterator[tuple[str, str]]:
        for low, high in combinations(sorted(self.fits.values(), key=lambda fit: fit.level), 2):
            if (low.channel, low.gevp) == (high.channel, high.gevp) and low.level < high.level:
                gap = derive(np.subtract, self.energies[high.name], self.energies[low.name])
                if gap.value < -2 * gap.error:
                    yield high.name, f"it lies below '{low.name}', which should be the lower level. Use later t0 and td"
        for name, fit in self.fits.items():
            if self.xi and self.momenta_squared[fit.channel] and not self.mass(name):
                yield name, "its energy is not clearly above its momentum, so it has none in the centre-of-mass frame"
        for entry in self.card.derived:
            if len({self.fitted[name].resampling for name in entry.fits if name in self.fitted}) > 1:
                yield entry.name, "its fits differ in their number of configurations, and are taken as independent"

    def _frames(self, energy: Estimate, channel: str) -> dict[str, list[float] | None]:
        at_rest = self.centre_of_mass(energy, channel)
        return {"energy_cm": _pair(at_rest), "mev": _pair(self.in_mev(at_rest))}

    @cached_property
    def summaries(self) -> dict[str, dict[str, Any]]:
        """Of the fits that succeeded, as docs/results.md has them."""
        found, dt = {}, self.card.analysis.dt
        for name, fit in self.fits.items():
            fitted, channel = self.fitted[name], self.channels[fit.channel]
            effective = effective_energy(fitted.correlator, dt)
            errors = fitted.resampling.error(effective)
            found[name] = {
                **fitted.summary,
                **self._frames(self.energies[name], fit.channel),
                "momentum": channel.momentum,
                "operators": channel.operators,
                "effective_energy": {"dt": dt, "value": listed(effective[0]), "error": listed(errors)},
                "warnings": self.warnings[name],
                **fit.model_dump(exclude={"name"}),
            }
        return found

    def facts(self) -> dict[str, Any]:
        """All but the fits and the free levels."""
        derived = {}
        for entry in self.card.derived:
            if own := self.derived.get(entry.name):
                in_mev = _pair(self.in_mev(own)) if entry.difference else None
                derived[entry.name] = {"value": own.value, "error": own.error, "mev": in_mev}
        return {
            "xi": _pair(self.xi),
            "xi_source": self.xi_source,
            "inverse_spacing_mev": _pair(self.inverse_spacing),
            "dispersions": {
                name: {
                    "mass": own.mass.pair,
                    "xi": own.xi.pair,
                    "chi2": own.chi2,
                    "dof": own.dof,
                    "p_value": own.p_value,
                }
                for name, own in self.dispersions.items()
            },
            "derived": derived,
        }

    def free_facts(self) -> dict[str, list[dict[str, Any]]]:
        return {
            channel: [
                {"hadrons": own.name, "multiplicity": own.multiplicity, "energy": own.energy.pair}
                | self._frames(own.energy, channel)
                for own in levels
            ]
            for channel, levels in self.free_levels.items()
        }


def _pair(estimate: Estimate | None) -> list[float] | None:
    return estimate.pair if estimate else None
