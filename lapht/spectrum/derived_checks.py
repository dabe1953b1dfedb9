"""Mistakes in what a card derives from its fits."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from lapht.card.models import Card
from lapht.errors import InputError
from lapht.operators.levels import parse_particles
from lapht.results.manifest import ChannelRecord
from lapht.spectrum.fit_checks import unknown_fit

_NEEDS_EXTENT = "a moving hadron needs the side of the box: set `extent` in [analysis]"
_NEEDS_XI = "a moving hadron needs the anisotropy: set `xi` in [analysis], or add [[dispersions]]"


def spectrum_problems(
    card: Card, channels: Mapping[str, ChannelRecord], lattice: Sequence[int] | None
) -> Iterator[str]:
    analysis, extents = card.analysis, card.box(lattice)
    if lattice and analysis.extent and set(lattice[:3]) != {analysis.extent}:
        yield f"analysis.extent: it is {analysis.extent}, but the ensemble is {lattice}. Leave it out"
    fits = {fit.name: channels.get(fit.channel) for fit in card.fits}
    has_xi = analysis.xi or card.dispersions or card.is_isotropic
    uses = [(f"dispersions[{i}].fits", name) for i, own in enumerate(card.dispersions) for name in own.fits]
    uses += [(f"analysis.hadrons.{hadron}", name) for hadron, name in analysis.hadrons.items()]
    uses += [("analysis.scale.fit", analysis.scale.fit)] if analysis.scale else []
    derived = [(f"derived[{i}]", name) for i, own in enumerate(card.derived) for name in own.fits]
    for key, name in uses + derived:
        if name not in fits:
            yield f"{key}: {unknown_fit(name, card)}"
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
    if analysis.hadrons:
        try:
            parse_particles([f"{hadron}=1" for hadron in analysis.hadrons])
        except InputError as error:
            yield f"analysis.hadrons: {error}"
        if not (extents and has_xi):
            yield f"analysis.hadrons: {_NEEDS_XI if extents else _NEEDS_EXTENT}"
        elif len(set(extents)) > 1:
            yield f"analysis.hadrons: free levels are found only in a cubic box, and {lattice} is none"
