"""Which amplitudes are stored under which names, and fitting those that are missing."""

from collections.abc import Sequence

import numpy as np

from lapht import progress
from lapht.analysis.estimate import Estimate, Variations, derive
from lapht.card.models import Card
from lapht.card.scattering import Scattering
from lapht.errors import ComputationError, InputError
from lapht.results.folder import ResultsFolder
from lapht.results.scattering_result import ScatteringResult
from lapht.results.spectrum import Spectrum
from lapht.results.store import ResultFile
from lapht.scattering.amplitude import SPACING
from lapht.scattering.determinant_method import fit_determinant
from lapht.scattering.problem import LevelData, with_signs_of
from lapht.scattering.spectrum_method import fit_spectrum
from lapht.spectrum.scattering_model import ScatteringModel, model_of, named_in
from lapht.spectrum.scattering_summary import summarise
from lapht.spectrum.scattering_triple import triple_summary, triple_warnings
from lapht.text import some

_VERSION = 1  # raise it when the results change, so that stored ones are made anew
_HIGHEST_SHELL = 50  # (qL/2π)²; hundreds of free levels lie below it


def energies_used(card: Card) -> set[str]:
    """All names that the card may give to a fit or a sampled energy, outside [[fits]]."""
    names = {name for own in card.scattering.values() for name in named_in(card, own)} | _of_anisotropy(card)
    return names | {*card.analysis.hadrons.values(), *([card.analysis.scale.fit] if card.analysis.scale else ())}


def _of_anisotropy(card: Card) -> set[str]:
    return {
        str(card.analysis.xi),
        *(name for kind in (card.dispersions, card.derived) for own in kind for name in own.fits),
    }


def scattering_results(folder: ResultsFolder) -> dict[str, ResultFile | None]:
    """None while one of its fits has no name yet."""
    card, manifest, found = folder.card, folder.manifest, dict[str, ResultFile | None]()
    for name, section in card.scattering.items():
        used = named_in(card, section) | _of_anisotropy(card)
        used |= {own for fit in card.fits if fit.name in used for own in fit.ratio or ()}
        channels = {fit.name: manifest.channels[fit.channel] for fit in card.fits if fit.name in used}
        inputs = {
            "version": _VERSION,
            "model": [
                section.model_dump(exclude=None if section.three_body else {"three_body"}),
                list(section.parameters),
            ],
            "fits": {own: [manifest.fits[own], channel.momentum, channel.sector] for own, channel in channels.items()},
            "samples": [manifest.samples, card.samples and card.samples.model_dump(exclude={"file"})],
            "box": [card.box(manifest.lattice), card.is_isotropic],
            "card": card.model_dump(include={"dispersions": True, "derived": True, "analysis": {"xi", "hadrons"}}),
        }
        found[name] = ResultFile("scattering", inputs) if all(map(manifest.fits.get, channels)) else None
    return found


def make_scattering(folder: ResultsFolder, spectrum: Spectrum) -> dict[str, str]:
    """Returns why each failed, if it did."""
    failures = {}
    with progress.task("amplitudes", len(folder.card.scattering)) as advance:
        for name, result in scattering_results(folder).items():
            try:
                if result and not folder.has(result):
                    with np.errstate(all="ignore"):  # trial parameters may be anything
                        _fit(folder.card.scattering[name], spectrum).write(folder.store, result)
            except (ComputationError, InputError) as error:
                failures[f"scattering {name}"] = str(error)
            advance(1)
    return failures


def _fit(section: Scattering, spectrum: Spectrum) -> ScatteringResult:
    box = spectrum.box
    model = model_of(spectrum.card, section, spectrum.records, box[0] if box else None)
    (data, doubtful), start = _level_data(section, model, spectrum), np.array(list(section.parameters.values()), float)
    values = model.amplitude.with_parameters(data.central, start)
    for wave in model.amplitude.waves:
        levels = [n for n, own in enumerate(data.volumes) if wave in dict(data.conditions[own].slots)]
        defined = np.isfinite(model.amplitude.matrix(wave, data.energies[0, levels], values)).all((1, 2))
        if not defined.all():
            raise ComputationError(
                f"with the starting parameters, the wave {wave.name} is not a finite real number at the level "
                f"'{data.names[levels[defined.argmin()]]}'"
            )
    if section.mu:
        fit = fit_determinant(data, start, section.mu, section.correlated)
    else:
        fit = fit_spectrum(data, start, section.correlated, section.svd_cut)
    result = summarise(section, model, data, with_signs_of(start, data, fit))
    if section.three_body and box:
        unit = (section.unit and spectrum.mass(model.masses[section.unit])) or Estimate(1.0)
        triple = triple_summary(_required_energy(spectrum, section.three_body), unit, box[0], data, result.samples)
        result.summary["three_body"] = {"level": section.three_body} | triple
        result.summary["warnings"] += triple_warnings(triple)
    if doubtful:
        result.summary["warnings"].append(
            f"the hadrons of {some(doubtful)} miss the continuum's dispersion by more than the levels' errors, which "
            "would pass for an interaction. Set `shifts = true`"
        )
    return result


def _required(estimate: Estimate | None, name: str) -> Estimate:
    if estimate is None:
        raise ComputationError(f"{name} has no result")
    return estimate


def _required_energy(spectrum: Spectrum, name: str) -> Estimate:
    return _required(spectrum.energy(name), f"the fit '{name}'")


def _level_data(section: Scattering, model: ScatteringModel, spectrum: Spectrum) -> tuple[LevelData, list[str]]:
    """With the levels whose hadrons are known to miss the continuum's dispersion."""
    names = [level.energy for level in section.levels]
    levels = [_required_energy(spectrum, name) for name in names]
    masses = {name: _required(spectrum.mass(own), f"the fit '{own}'") for name, own in model.masses.items()}
    xi = _required(spectrum.xi, "the anisotropy")
    hadrons = [masses[name] for pair in model.amplitude.pairs for name in pair.hadrons]
    artefacts = [_artefact(spectrum, name, hadrons, xi) for name in names]
    if section.shifts:
        levels = [derive(np.subtract, *own) for own in zip(levels, artefacts, strict=True)]
    triple = [_required_energy(spectrum, section.three_body)] if section.three_body else []
    variations = Variations([*levels, *masses.values(), xi, *triple])
    if not variations.ensembles:
        raise ComputationError("its levels are the same on all samples, so they have no errors to weigh a fit by")
    rows = {name: variations.rows(own) for name, own in (masses | {SPACING: xi}).items()}
    if wrong := [name for name, own in rows.items() if not (own > 0).all()]:
        raise ComputationError(f"{'ξ' if wrong[0] == SPACING else repr(wrong[0])} is not positive on every sample")
    unit = rows[section.unit] if section.unit else np.ones(len(rows[SPACING]))
    momenta = np.array([2 * np.pi * np.linalg.norm(own.momentum) / own.extent for own in model.volumes])
    in_box = np.transpose([variations.rows(own) for own in levels])
    energies = np.sign(in_box) * np.sqrt(in_box**2 - (momenta / rows[SPACING][:, None]) ** 2) / unit[:, None]
    scaled = {name: own * unit if name == SPACING else own / unit for name, own in rows.items()}
    data = LevelData(model.amplitude, names, model.volumes, energies, scaled, variations)
    if not (is_usable := (energies > data.floor).all(0)).all():
        raise ComputationError(
            f"the level '{names[is_usable.argmin()]}' is far below the threshold, or below its own momentum. Its "
            "energy must be that in the box's frame. Check its `momentum`, and `extent` and `xi` in [analysis]"
        )
    lowest = min(model.amplitude.pairs, key=lambda own: float(own.threshold(data.central)))
    steps = lowest.momentum_squared(energies[0], data.central) * (data.central[SPACING] / (2 * np.pi)) ** 2
    if (steps := steps * np.square([own.extent for own in model.volumes])).max() > _HIGHEST_SHELL:
        raise ComputationError(
            f"the level '{names[steps.argmax()]}' is far too high for this box. Energies must be in units of 1/a_t; "
            "see `units` in [samples]"
        )
    spreads = variations.error(energies - model.amplitude.pairs[0].threshold(scaled)[:, None]) * unit[0]
    is_off = [abs(own.value) > max(3 * own.error, spread) for own, spread in zip(artefacts, spreads, strict=True)]
    return data, [name for name, own in zip(names, is_off, strict=True) if own and not section.shifts]


def _artefact(spectrum: Spectrum, level: str, masses: Sequence[Estimate], xi: Estimate) -> Estimate:
    """How far the hadrons that a ratio divides by lie above their energies in the continuum."""
    total, fit = Estimate(0.0), spectrum.fits.get(level)
    for name in (fit and fit.ratio) or ():
        energy, square = spectrum.energies[name], spectrum.momentum_squared(name)
        if square is None:
            raise ComputationError(f"the momentum of '{name}', which '{level}' divides by, is not known")
        momentum = derive(np.divide, Estimate(square**0.5), xi)
        free = [derive(np.hypot, mass, momentum) for mass in masses]
        nearest = free[int(np.argmin([abs(own.value - energy.value) for own in free]))]
        total = derive(lambda before, own, ideal: before + own - ideal, total, energy, nearest)
    return total
