"""What follows from the fitted energies. It takes no time, so it is not stored."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from itertools import combinations, islice
from math import hypot, pi

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.dispersion import fit_dispersion
from lapht.analysis.estimate import Estimate, Variations, derive
from lapht.errors import ComputationError, InputError
from lapht.operators.levels import Level, Sector, baryon_number, free_levels, parse_particles
from lapht.operators.resolve import resolve
from lapht.results.fit_result import fits_in
from lapht.results.folder import ResultsFolder
from lapht.results.samples import SampledEnergies, doubts_about_samples
from lapht.results.scattering_result import scattering_in
from lapht.results.spectrum import FreeLevel, Spectrum
from lapht.spectrum.fit_warnings import warnings_of
from lapht.spectrum.scattering_fits import energies_used
from lapht.spectrum.scattering_model import named_in
from lapht.text import by_message, some

_HEADROOM = 1.25  # of the free levels over a channel's highest fit
_FASTEST = 3.01  # the momentum of the lightest hadron, past which there are too many free levels to show
_MOST_TRIPLES = 40


def spectrum_of(folder: ResultsFolder) -> Spectrum:
    """Without the free levels, which take seconds."""
    folder = folder.as_fitted()
    stored, section = SampledEnergies.stored_in(folder), folder.card.samples
    sampled = stored.estimates(section) if stored and section else {}
    spectrum = Spectrum(folder.card, folder.manifest, fits_in(folder), sampled)
    spectrum.notes = list(_notes(folder))
    for own in folder.card.dispersions:
        try:
            energies = _energies_of(spectrum, own.fits)
            squares = [spectrum.momentum_squared(name) or 0.0 for name in own.fits]
            spectrum.dispersions[own.name] = fit_dispersion(energies, squares)
        except ComputationError as error:
            spectrum.failures[f"dispersion {own.name}"] = str(error)
    spectrum.xi, spectrum.xi_source = _anisotropy(spectrum)
    for entry in folder.card.derived:
        try:
            operation = np.subtract if entry.difference else np.divide
            spectrum.derived[entry.name] = derive(operation, *_energies_of(spectrum, entry.fits))
        except ComputationError as error:
            spectrum.failures[f"derived {entry.name}"] = str(error)
    spectrum.warnings = {name: list(warnings_of(fit, spectrum.results, folder)) for name, fit in spectrum.fits.items()}
    for name, message in _joint_warnings(spectrum):
        spectrum.warnings.setdefault(name, []).append(message)
    if stored and (doubts := list(doubts_about_samples(stored, energies_used(folder.card)))):
        spectrum.warnings["samples"] = doubts
    add_scattering(spectrum, folder)
    return spectrum


def add_scattering(spectrum: Spectrum, folder: ResultsFolder) -> None:
    spectrum.scattering = scattering_in(folder)
    for name, result in spectrum.scattering.items():
        used = named_in(folder.card, folder.card.scattering[name])
        doubtful = [f"'{fit}'" for fit in spectrum.fits if fit in used and spectrum.warnings[fit]]
        inherited = [f"it rests on {some(doubtful)}, whose warnings bear on it too"] * bool(doubtful)
        spectrum.warnings[f"scattering {name}"] = (
            result.summary["warnings"] + inherited + spectrum.warnings.get("samples", [])
        )


def _notes(folder: ResultsFolder) -> Iterator[str]:
    """Which configurations the energies are of, unless it is simply all."""
    rows = {fit.channel: folder.rows[fit.channel] for fit in folder.card.fits} or folder.rows
    notes = {name: [own.shortfall] if own.shortfall else [] for name, own in rows.items()}
    for name, own in rows.items():
        if excluded := [str(member) for member in sorted(set(own.origin.members) - set(own.wanted))]:
            notes[name].append(f"excluded: {some(excluded, 8)}")
        if own.resampling.weights:
            notes[name].append(f"reweighted by {folder.card.analysis.weights}")
        if own.origin.follows:
            notes[name].append(f"its file states no numbers, and is paired row by row with {own.origin.follows}")
    for note in by_message(notes):
        yield note.removeprefix(f"{', '.join(rows)}: ")


def _energies_of(spectrum: Spectrum, names: list[str]) -> list[Estimate]:
    if lacking := [name for name in names if not spectrum.energy(name)]:
        raise ComputationError(f"the fit '{lacking[0]}' has no result")
    return list(filter(None, map(spectrum.energy, names)))


def _anisotropy(spectrum: Spectrum) -> tuple[Estimate | None, str | None]:
    if (stated := spectrum.card.analysis.xi) and not isinstance(stated, str):
        return Estimate(stated), "the card"
    if stated in spectrum.sampled:
        return spectrum.sampled[str(stated)], "the samples"
    if spectrum.card.dispersions:
        name = str(stated or spectrum.card.dispersions[0].name)
        return (spectrum.dispersions[name].xi, f"dispersion {name}") if name in spectrum.dispersions else (None, None)
    return (Estimate(1.0), "the isotropic action") if spectrum.card.is_isotropic else (None, None)


def _joint_warnings(spectrum: Spectrum) -> Iterator[tuple[str, str]]:
    for low, high in combinations(sorted(spectrum.fits.values(), key=lambda fit: fit.level), 2):
        if (low.channel, low.gevp) == (high.channel, high.gevp) and low.level < high.level:
            gap = derive(np.subtract, spectrum.energies[high.name], spectrum.energies[low.name])
            if gap.value < -2 * gap.error:
                yield high.name, f"it lies below '{low.name}', which should be the lower level. Use later t0 and td"
    for name, fit in spectrum.fits.items():
        if spectrum.xi and spectrum.momenta_squared[fit.channel] and not spectrum.mass(name):
            yield name, "its energy is not clearly above its momentum, so it has none in the centre-of-mass frame"
    for entry in spectrum.card.derived:
        if len(Variations(list(filter(None, map(spectrum.energy, entry.fits)))).ensembles) > 1:
            yield (
                entry.name,
                "its fits differ in their ensemble or number of configurations, and are taken as independent",
            )


def free_levels_of(spectrum: Spectrum) -> dict[str, list[FreeLevel]]:
    """By channel; none unless every hadron has a mass, since a list with gaps would mislead."""
    masses = {hadron: own for hadron, name in spectrum.card.analysis.hadrons.items() if (own := spectrum.mass(name))}
    if not (masses and spectrum.xi and spectrum.box) or len(masses) < len(spectrum.card.analysis.hadrons):
        return {}
    xi, extent = spectrum.xi, spectrum.box[0]
    particles = {one: own for name, own in masses.items() for one in parse_particles([f"{name}={own.value!r}"])}
    by_name, unit = {particle.name: own for particle, own in particles.items()}, 2 * pi / extent

    def with_errors(level: Level) -> FreeLevel:
        parts = list(zip(level.hadrons, level.momenta_squared, strict=True))
        energies = [derive(np.hypot, by_name[n], derive(np.divide, Estimate(unit * p**0.5), xi)) for n, p in parts]
        name, threshold = " ".join(f"{n}({p})" for n, p in parts), derive(_sum, *(by_name[n] for n, _ in parts))
        return FreeLevel(name, len(level.operators), derive(_sum, *energies), threshold)

    found, options = {}, spectrum.card.operators.options
    lightest = min(own.value for own in masses.values())
    baryon = min((own.mass for own in particles if own.flavour.is_baryon), default=lightest)
    for channel, entry in spectrum.channels.items():
        fitted = [spectrum.energies[name].value for name, fit in spectrum.fits.items() if fit.channel == channel]
        if not (entry.sector and fitted):
            continue
        sector = Sector(*entry.sector)
        try:
            stated = spectrum.card.channels[entry.source or channel].baryons
            stated = stated if entry.imported else resolve(entry.operators[0], options)[0].numbers.baryons
            baryons = baryon_number(sector, list(particles), stated)
        except InputError:  # it is of two baryons, and none has a mass
            continue
        fastest = 2 * hypot(baryon if baryons == 2 else lightest, _FASTEST * unit / xi.value)
        below, top = partial(free_levels, sector, list(particles), extent, xi.value, baryons=baryons), max(fitted)
        pairs, _ = _up_to(partial(below, sizes=[2]), highest := min(fastest, _HEADROOM * top))
        triples, reached = _up_to(partial(below, sizes=[3]), min(fastest + lightest, _HEADROOM * top), _MOST_TRIPLES)
        if triples and reached < min(highest, top):
            spectrum.notes.append(f"{channel}: the free levels of three hadrons are listed only up to {reached:.4g}")
        found[channel] = list(map(with_errors, sorted(pairs + triples)))
    return found


def _sum(*values: NDArray) -> NDArray:
    return reduce(np.add, values)


def _up_to(below: Callable[[float], Iterator[Level]], cutoff: float, most: int = 10**6) -> tuple[list[Level], float]:
    """All the levels below the cutoff or, if they are too many, below a lower one. And which that is."""
    while True:
        with suppress(InputError):  # a small lattice has no operators for high momenta
            if len(levels := list(islice(below(cutoff), most + 1))) <= most:
                return levels, cutoff
        cutoff *= 0.95
