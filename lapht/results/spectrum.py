"""A folder's energies with all that follows from them, as the exports and the report take them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.dispersion import DispersionFit
from lapht.analysis.effective import cosh_energy, effective_energy
from lapht.analysis.estimate import Estimate, derive
from lapht.card.analysis import Fit
from lapht.card.models import Card
from lapht.results.fit_result import FitResult
from lapht.results.manifest import ChannelRecord, Manifest
from lapht.results.scattering_result import ScatteringResult


@dataclass(frozen=True)
class FreeLevel:
    name: str
    multiplicity: int
    energy: Estimate
    threshold: Estimate  # the sum of its hadrons' masses


def listed(values: NDArray) -> Any:
    """For JSON, which has no NaN."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def energy_records(
    card: Card, channels: Mapping[str, ChannelRecord], sampled: Iterable[str]
) -> dict[str, ChannelRecord | None]:
    """What is known of each fit and sampled energy."""
    momenta = card.samples.momenta if card.samples else {}
    found = {name: ChannelRecord.model_validate({"momentum": momenta.get(name, (0, 0, 0))}) for name in sampled}
    return {fit.name: channels.get(fit.channel) for fit in card.fits} | found


class Spectrum:
    """`lapht.spectrum.derived` fills it in."""

    def __init__(
        self, card: Card, manifest: Manifest, results: dict[str, FitResult], sampled: dict[str, Estimate]
    ) -> None:
        self.card, self.channels, self.results, self.box = card, manifest.channels, results, card.box(manifest.lattice)
        self.fits = {
            fit.name: fit.choosing(results[fit.name].summary.get("proposal", {}))
            for fit in card.fits
            if fit.name in results
        }
        self.energies = {name: own.energy for name, own in results.items()}
        self.momenta_squared = {name: own.momentum_squared(self.box) for name, own in self.channels.items()}
        self.sampled, self.records = sampled, energy_records(card, manifest.channels, sampled)
        self.scattering: dict[str, ScatteringResult] = {}
        self.xi: Estimate | None = None
        self.xi_source: str | None = None
        self.dispersions: dict[str, DispersionFit] = {}
        self.derived: dict[str, Estimate] = {}
        self.free_levels: dict[str, list[FreeLevel]] = {}  # by channel
        self.warnings: dict[str, list[str]] = {}  # by the name of a fit or a derived quantity
        self.notes: list[str] = []  # on the configurations that were used
        self.failures: dict[str, str] = {}

    def period(self, fit: Fit) -> int | None:
        """Nt, if the fitted function is a cosh or a sinh."""
        return self.channels[fit.channel].time_extent if fit.periodic and not fit.ratio else None

    def centre_of_mass(self, energy: Estimate, channel: str) -> Estimate | None:
        return self._at_rest(energy, self.momenta_squared[channel])

    def _at_rest(self, energy: Estimate, square: float | None) -> Estimate | None:
        if not square or not self.xi:
            return energy if square == 0 else None
        found = derive(lambda own, xi: np.sqrt(own**2 - square / xi**2), energy, self.xi)
        return found if found.is_finite else None

    def energy(self, name: str) -> Estimate | None:
        """Of a fit, or of a sampled energy."""
        return self.energies.get(name) or self.sampled.get(name)

    def momentum_squared(self, name: str) -> float | None:
        return record.momentum_squared(self.box) if (record := self.records.get(name)) else None

    def mass(self, name: str) -> Estimate | None:
        return self._at_rest(energy, self.momentum_squared(name)) if (energy := self.energy(name)) else None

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

    def _frames(self, energy: Estimate, channel: str) -> dict[str, list[float] | None]:
        at_rest = self.centre_of_mass(energy, channel)
        return {"energy_cm": _pair(at_rest), "mev": _pair(self.in_mev(at_rest))}

    @cached_property
    def summaries(self) -> dict[str, dict[str, Any]]:
        """Of the fits that succeeded, as docs/results.md has them."""
        found, dt = {}, self.card.analysis.dt
        for name, fit in self.fits.items():
            fitted, channel = self.results[name], self.channels[fit.channel]
            effective = {"effective_energy": effective_energy(fitted.correlator, dt)}
            if period := self.period(fit):
                effective["cosh_energy"] = cosh_energy(fitted.correlator, dt, period, channel.image_sign)
            found[name] = {
                **fitted.summary,
                **self._frames(self.energies[name], fit.channel),
                "momentum": channel.momentum,
                "operators": channel.operators,
                **{
                    key: {"dt": dt, "value": listed(own[0]), "error": listed(fitted.resampling.error(own))}
                    for key, own in effective.items()
                },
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
                name: vars(own) | {"mass": own.mass.pair, "xi": own.xi.pair} for name, own in self.dispersions.items()
            },
            "derived": derived,
            "notes": self.notes,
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
