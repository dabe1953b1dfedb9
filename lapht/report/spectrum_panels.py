"""What the report's plots show, from the stored results."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.effective import effective_energy
from lapht.analysis.estimate import Estimate, derive
from lapht.analysis.resampling import Resampling
from lapht.analysis.rescaled import Rescaled, rescaled
from lapht.card.analysis import Fit
from lapht.errors import ComputationError
from lapht.report.panels import Band, DispersionPanel, Mark, Panel, Series, Tower
from lapht.results.channel import ChannelMatrices, is_principal
from lapht.results.spectrum import Spectrum
from lapht.text import with_error

MOST_SERIES, MOST_ENTRIES = 8, 6


def _series(labels: Sequence[str], samples: NDArray, resampling: Resampling, dt: int, last: int) -> list[Series]:
    """`samples` is [sample, t, label], and nothing past t = `last` is used."""
    effective = effective_energy(samples[:, : max(last, dt) + 1], dt)
    errors = resampling.error(effective)
    return [Series(label, effective[0, :, i], errors[:, i]) for i, label in enumerate(labels)]


def _last_time(spectrum: Spectrum, channel: str, times: int) -> int:
    """Past the middle of the lattice a correlator shows what travels backwards."""
    extent = spectrum.channels[channel].time_extent
    return min(extent // 2 if extent else times, times - 1)


def _free(spectrum: Spectrum, channel: str) -> list[Mark]:
    return [Mark(own.name, *own.energy.pair) for own in spectrum.free_levels.get(channel, ())]


def _first(title: str, shown: int, count: int) -> str:
    return title + f" (first {shown} of {count})" * (shown < count)


def fit_panel(spectrum: Spectrum, fit: Fit, samples: NDArray, resampling: Resampling) -> Panel:
    dt, band = spectrum.card.analysis.dt, None
    if fitted := spectrum.results.get(fit.name):
        first, last = fitted.summary["window"]
        band = Band(fitted.energy.value, fitted.energy.error, first, last, effective_energy(fitted.curve, dt))
    last = max(fit.range[1], _last_time(spectrum, fit.channel, samples.shape[1]))
    series = _series([""], samples[..., None], resampling, dt, last)
    return Panel(fit.name + " (the fit failed)" * (not band), dt, series, band, _free(spectrum, fit.channel))


@dataclass
class ChannelPanels:
    """Those that need a channel's whole matrix, gathered so that each is read once."""

    spectrum: Spectrum
    diagonals: list[Panel] = field(default_factory=list)
    rotated: list[Panel] = field(default_factory=list)
    matrices: list[tuple[str, Rescaled, range]] = field(default_factory=list)
    failed: dict[str, Panel] = field(default_factory=dict)

    def add(self, channel: str, data: ChannelMatrices) -> None:
        spectrum, matrix, resampling = self.spectrum, data.matrix(), data.resampling
        analysis, last = spectrum.card.analysis, _last_time(spectrum, channel, matrix.times)
        shown, free = min(matrix.size, MOST_SERIES), _free(spectrum, channel)
        samples = matrix.diagonal(np.eye(matrix.size)[:, :shown], resampling)
        series = _series(data.labels[:shown], samples, resampling, analysis.dt, last)
        self.diagonals.append(Panel(_first(channel, shown, matrix.size), analysis.dt, series, None, free))
        if matrix.size > 1:
            found = rescaled(matrix, min(analysis.rescale_time, matrix.times - 1), resampling, MOST_ENTRIES)
            self.matrices.append((channel, found, range(min(1, last), last + 1)))
        fits = [fit for fit in spectrum.card.fits if fit.channel == channel]
        for fit in {fit.gevp: fit for fit in reversed(fits)}.values():
            with suppress(ComputationError):
                if pivot := data.pivot(fit):
                    levels = list(range(min(pivot.levels, MOST_SERIES)))
                    labels = [f"level {n}" for n in levels]
                    series = _series(labels, data.levels(fit, levels), resampling, analysis.dt, last)
                    title = f"{channel}, {'principal' if is_principal(fit) else 'pivot'} ({pivot.t0}, {pivot.td})"
                    self.rotated.append(
                        Panel(_first(title, len(levels), pivot.levels), analysis.dt, series, None, free)
                    )
        for fit in fits:
            if fit.name not in spectrum.results:
                with suppress(ComputationError):  # the data of a failed fit help to mend it
                    self.failed[fit.name] = fit_panel(spectrum, fit, data.levels(fit, [fit.level])[..., 0], resampling)


def dispersion_panels(spectrum: Spectrum) -> Iterator[DispersionPanel]:
    for entry in spectrum.card.dispersions:
        if found := spectrum.dispersions.get(entry.name):
            squares = [spectrum.momenta_squared[spectrum.fits[name].channel] or 0.0 for name in entry.fits]
            grid = np.linspace(0, 1.05 * max(squares), 30)
            line = [derive(lambda m, xi, p2: m**2 + p2 / xi**2, found.mass, found.xi, Estimate(p2)).pair for p2 in grid]
            values, errors = np.transpose(line)
            marks = [Mark(name, *spectrum.energies[name].pair) for name in entry.fits]
            yield DispersionPanel(
                entry.name, squares, marks, grid, Series(f"ξ = {with_error(*found.xi.pair)}", values, errors)
            )


def towers(spectrum: Spectrum) -> tuple[list[Tower], str]:
    """With the axis' label. They are in the centre-of-mass frame if every level can be."""
    at_rest = all(map(spectrum.mass, spectrum.fits))
    in_mev = at_rest and spectrum.inverse_spacing is not None

    def marks(channel: str, named: list[tuple[str, Estimate]]) -> list[Mark]:
        moved = [(name, spectrum.centre_of_mass(own, channel) if at_rest else own) for name, own in named]
        scaled = [(name, spectrum.in_mev(own) if in_mev else own) for name, own in moved]
        return [Mark(name, *own.pair) for name, own in scaled if own]

    found = []
    for channel in spectrum.channels:
        if fitted := [(name, spectrum.energies[name]) for name, fit in spectrum.fits.items() if fit.channel == channel]:
            free = [(own.name, own.energy) for own in spectrum.free_levels.get(channel, ())]
            found.append(Tower(channel, marks(channel, fitted), marks(channel, free)))
    return found, r"$E_\mathrm{cm}$ / MeV" if in_mev else r"$a_t E_\mathrm{cm}$" if at_rest else "$a_t E$"
