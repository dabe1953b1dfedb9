"""The operators of the channels that name a symmetry instead."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import hypot, pi

from lapht import progress
from lapht.card.measurement import AVERAGES, Channel
from lapht.card.models import Card
from lapht.errors import InputError
from lapht.operators.labels import momentum_text, words_of
from lapht.operators.levels import (
    Level,
    Particle,
    Sector,
    doubt_about_baryons,
    free_levels,
    parse_particles,
    parse_sector,
)
from lapht.operators.resolve import resolve


def with_operators(card: Card, lattice: Sequence[int] | None, problems: list[str]) -> Card:
    """A channel with a mistake stays as it is, and the mistake is added to `problems`."""
    channels, particles, xi = dict(card.channels), list[Particle](), 1.0
    if any(own.ceiling or own.ceiling_cm for own in channels.values()):
        try:
            particles, xi = _free_hadrons(card, lattice)
        except InputError as error:
            problems.append(str(error))
            return card
        if not lattice:  # the ensemble's own mistake says why
            return card
    for name, section in card.channels.items():
        if section.is_by_symmetry:
            try:
                labels = _labels(card, name, section, particles, xi, lattice[0] if lattice else 0)
                kept = section.model_dump(include={*AVERAGES, "select"}, exclude_unset=True)
                channels[name] = Channel.model_construct(operators=labels, **kept)
            except InputError as error:
                problems.append(f"channels.{name}: {error}")
    return card.model_copy(update={"channels": channels}) if channels else card


def _free_hadrons(card: Card, lattice: Sequence[int] | None) -> tuple[list[Particle], float]:
    if not card.levels:
        raise InputError("levels: a channel with a `ceiling` needs this section, as in `masses = { pion = 0.069 }`")
    stated = None if isinstance(card.analysis.xi, str) else card.analysis.xi
    if not (xi := card.levels.xi or stated or (1.0 if card.is_isotropic or not lattice else None)):
        raise InputError("levels.xi: the action is anisotropic, so the free levels need this key")
    if lattice and len(set(lattice[:3])) > 1:
        raise InputError(f"levels: free levels are found only in a cubic box, and {lattice} is none")
    try:
        return parse_particles([f"{name}={mass!r}" for name, mass in card.levels.masses.items()]), xi
    except InputError as error:
        raise InputError(f"levels.masses: {str(error).removeprefix('--mass ')}") from None


def _labels(card: Card, name: str, section: Channel, particles: list[Particle], xi: float, extent: int) -> list[str]:
    sector = parse_sector(section.symmetry or "", section.strangeness)
    labels = [*(section.operators or ()), *(_single(own, sector) for own in section.singles or ())]
    baryons = section.baryons
    for operator in (found for label in labels for found in resolve(label, card.operators.options)):
        own = operator.numbers
        if Sector(own.twice_isospin, own.strangeness, own.momentum, own.irrep, own.row) != sector:
            raise InputError(f"'{operator.label}' does not have the channel's `symmetry` and `strangeness`")
        if baryons not in (None, own.baryons):
            raise InputError(f"'{operator.label}' has the baryon number {own.baryons}, and the channel has {baryons}")
        baryons = own.baryons
    if section.ceiling or section.ceiling_cm:
        ceiling = section.ceiling or hypot(section.ceiling_cm or 0, 2 * pi * hypot(*sector.momentum) / (xi * extent))
        below = partial(free_levels, sector, particles, extent, xi, ceiling, baryons=baryons)
        try:
            levels = sorted(below(range((section.most_hadrons or 2) + 1)))
            if not (section.most_hadrons or labels or levels):
                levels = sorted(below([3]))
            elif not section.most_hadrons and _has_any(below([3])):
                progress.warn(
                    f"channel {name}: levels of three hadrons lie below its ceiling, and get no operators. "
                    "Set `most_hadrons` to 3 to add them, or to 2 to leave them out"
                )
        except InputError as error:
            raise InputError(str(error).replace("--cutoff", "the ceiling")) from None
        if doubt := baryons is None and doubt_about_baryons(sector, particles):
            progress.warn(f"channel {name}: {doubt}. Set `baryons` to 0 or 2")
        labels += [label for level in levels for label in level.operators if label not in labels]
    if not labels:
        raise InputError("it has no operator: no free level lies below its ceiling. Raise that, or add `singles`")
    return labels


def _has_any(levels: Iterator[Level]) -> bool:
    try:
        return any(levels)
    except InputError:  # there is one, without an operator
        return True


def _single(text: str, sector: Sector) -> str:
    flavour, *rest = words_of(text) or [""]
    if not rest or rest[0].lower().startswith("p="):
        raise InputError(f"`singles` are a flavour and a shape, as in \"pion SS_0\"; got '{text}'")
    return f"{flavour} {momentum_text(sector.momentum)} {sector.irrep_name}_{sector.row} {' '.join(rest)}"
