"""Mistakes in what a card derives from its fits."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

from lapht.card.models import Card
from lapht.errors import InputError, suggest
from lapht.operators.levels import Sector, baryon_number, parse_particles
from lapht.results.manifest import ChannelRecord
from lapht.results.spectrum import energy_records
from lapht.spectrum.fit_checks import unknown_fit
from lapht.spectrum.scattering_model import model_of

_NEEDS_EXTENT = "a moving hadron needs the side of the box: set `extent` in [analysis]"
_NEEDS_XI = "a moving hadron needs the anisotropy: set `xi` in [analysis], or add [[dispersions]]"


def spectrum_problems(
    card: Card, channels: Mapping[str, ChannelRecord], lattice: Sequence[int] | None, sampled: Collection[str]
) -> Iterator[str]:
    analysis, extents = card.analysis, card.box(lattice)
    yield from _baryon_problems(card, channels)
    if lattice and analysis.extent and set(lattice[:3]) != {analysis.extent}:
        yield f"analysis.extent: it is {analysis.extent}, but the ensemble is {lattice}. Leave it out"
    fits = energy_records(card, channels, sampled)
    for name in [own.name for section in (card.fits, card.derived) for own in section if own.name in sampled]:
        yield f"samples: '{name}' is the name of a sampled energy and of a fit. Rename the fit"
    for name in [name for name in (card.samples.momenta if card.samples else ()) if name not in sampled]:
        yield f"samples.momenta: there is no '{name}'; {suggest(name, sampled)[:600]}"
    if isinstance(analysis.xi, str) and analysis.xi not in (
        names := [*sampled, *(own.name for own in card.dispersions)]
    ):
        yield f"analysis.xi: no sample or dispersion is named '{analysis.xi}'; {suggest(analysis.xi, names)[:600]}"
    has_xi = analysis.xi or card.dispersions or card.is_isotropic
    uses = [(f"dispersions[{i}].fits", name) for i, own in enumerate(card.dispersions) for name in own.fits]
    uses += [(f"analysis.hadrons.{hadron}", name) for hadron, name in analysis.hadrons.items()]
    uses += [("analysis.scale.fit", analysis.scale.fit)] if analysis.scale else []
    derived = [(f"derived[{i}]", name) for i, own in enumerate(card.derived) for name in own.fits]
    for key, name in uses + derived:
        if name not in fits:
            unknown = f"there is no fit or sampled energy '{name}'; {suggest(name, fits)[:600]}"
            yield f"{key}: {unknown if sampled else unknown_fit(name, card)}"
    for key, name in uses:
        if channel := fits.get(name):
            if channel.momentum is None:
                yield f"{key}: the operators of '{name}' differ in their momentum"
            elif any(channel.momentum) and not (extents and has_xi):
                yield f"{key}: {_NEEDS_XI if extents else _NEEDS_EXTENT}"
    for i, dispersion in enumerate(card.dispersions):
        squares = [own.momentum_squared(extents) if (own := fits.get(name)) else None for name in dispersion.fits]
        if None not in squares and len({round(square or 0, 12) for square in squares}) < 2:
            yield f"dispersions[{i}].fits: a slope needs two sizes of momentum. A `file` is at rest without `momentum`"
    for name, count in Counter(own.name for own in card.dispersions).items():
        if count > 1:
            yield f"dispersions: {count} are named '{name}'; give each a name of its own"
    for name, section in card.scattering.items() if None not in fits.values() else ():
        try:
            model = model_of(card, section, fits, extents[0] if extents and len(set(extents)) == 1 else None)
        except InputError as error:
            yield f"scattering.{name}.{error}"
            continue
        if section.shifts and not any(
            fit.ratio for fit in card.fits for own in section.levels if own.energy == fit.name
        ):
            yield f"scattering.{name}.shifts: none of the levels is fitted as a `ratio`"
        if not has_xi:
            yield f"scattering.{name}: it needs the anisotropy: set `xi` in [analysis], or add [[dispersions]]"
        if moving := [
            own for own in model.masses.values() if (it := fits.get(own)) and it.momentum_squared(extents) is None
        ]:
            yield f"scattering.{name}: the momentum of '{moving[0]}' is not known, so it gives no mass"
    if analysis.hadrons:
        try:
            parse_particles([f"{hadron}=1" for hadron in analysis.hadrons])
        except InputError as error:
            yield f"analysis.hadrons: {error}"
        if not (extents and has_xi):
            yield f"analysis.hadrons: {_NEEDS_XI if extents else _NEEDS_EXTENT}"
        elif len(set(extents)) > 1:
            yield f"analysis.hadrons: free levels are found only in a cubic box, and {lattice} is none"


def _baryon_problems(card: Card, channels: Mapping[str, ChannelRecord]) -> Iterator[str]:
    """A forgotten G-parity must not pass for two baryons, in a card that has no other sign of them."""
    try:
        particles = parse_particles([f"{hadron}=1" for hadron in card.analysis.hadrons])
    except InputError:
        return
    has_spins = any(pair.spins[0] % 1 for own in card.scattering.values() for pair in own.pairs)
    for name, section in card.channels.items():
        if section.file and (section.symmetry or particles) and name in channels and (sector := channels[name].sector):
            try:
                baryon_number(Sector(*sector), particles, section.baryons)
            except InputError as error:
                if section.baryons is not None or not has_spins:
                    yield f"channels.{name}.symmetry: {error}" + ". Or set `baryons = 2`" * (section.baryons is None)
