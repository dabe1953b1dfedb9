"""The levels of two and three hadrons in a box without interaction, with an operator for each."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, product
from math import hypot, pi, prod, sqrt

import numpy as np

from lapht.errors import InputError
from lapht.operators import single
from lapht.operators.basis import irrep_names
from lapht.operators.labels import HadronLabel, parse_irrep, parse_momentum, pick, split_g_parity, words_of
from lapht.operators.model import Options
from lapht.operators.product_labels import MULTIPLETS, ProductLabel, has_g_parity, is_within_limit, isospins_of
from lapht.operators.product_space import Momenta, momentum_orbit
from lapht.operators.products import Combination
from lapht.symmetry.isospin import FLAVOURS, Flavour
from lapht.symmetry.little_groups import OH, frame_of
from lapht.symmetry.point_group import Vector
from lapht.symmetry.subduction import subduced

_AT_REST = (0, 0, 0)
_LARGEST_MOMENTUM = 8
_MOST_SETS = 200_000
_KNOWN = {
    "pion": "pion A1um",
    "eta": "eta A1up",
    "phi": "phi A1up",
    "kaon": "kaon A1u",
    "kbar": "kaon A1u",
    "rho": "pion T1up",
    "kstar": "kaon T1u",
    "delta": "delta Hg",
    "omega": "omega Hg",
} | {name: f"{name} G1g" for name in ("nucleon", "lambda", "sigma", "xi")}


@dataclass(frozen=True)
class Particle:
    name: str
    flavour: Flavour
    irrep_name: str  # at rest
    mass: float


@dataclass(frozen=True)
class Sector:
    twice_isospin: int
    strangeness: int
    momentum: Vector
    irrep_name: str
    row: int


@dataclass(frozen=True, order=True)
class Level:
    energy: float
    hadrons: tuple[str, ...]
    momenta_squared: tuple[int, ...]
    operators: tuple[str, ...]  # one for each of the degenerate states


def parse_particles(texts: Sequence[str]) -> list[Particle]:
    """`NAME=MASS` or `FLAVOUR IRREP=MASS`. A kaon brings its antiparticle."""
    particles: list[Particle] = []
    for text in texts:
        name, _, number = (" ".join(part.split()) for part in text.partition("="))
        try:
            mass = float(number)
        except ValueError:
            mass = 0.0
        if not 0 < mass < 100:
            raise InputError(f"--mass '{text}' needs a positive mass in units of 1/a_t, as in pion=0.069")
        flavour_word, _, irrep_word = (name if " " in name else _KNOWN[pick(name, _KNOWN, "a known hadron")]).partition(
            " "
        )
        flavour = FLAVOURS[pick(flavour_word, FLAVOURS, "a flavour")]
        irrep = pick(irrep_word, irrep_names(flavour, OH), f"an irrep of {flavour.name} at rest")
        strange = flavour.name in ("kaon", "kbar")
        names = (
            {"kaon": name.replace("kbar", "kaon"), "kbar": f"anti-{name.replace('kbar', 'kaon')}"}
            if strange
            else {flavour.name: name}
        )
        for own_flavour, own_name in names.items():
            if any((known.flavour.name, known.irrep_name) == (own_flavour, irrep) for known in particles):
                raise InputError(f"{flavour.name} {irrep} is given twice; a kaon's mass serves its antiparticle too")
            particles.append(Particle(own_name, FLAVOURS[own_flavour], irrep, mass))
    return particles


def parse_sector(text: str, strangeness: int) -> Sector:
    """`ISOSPIN [P=(x,y,z)] IRREP[_ROW]`"""
    words = words_of(text)
    if len(words) not in (2, 3):
        raise InputError(f"'{text}' is not a symmetry channel; one looks like 'isotriplet P=(0,0,0) T1up_1'")
    twice_isospin = MULTIPLETS.index(pick(words[0], MULTIPLETS, "an isospin multiplet"))
    momentum = parse_momentum(words[1]) if len(words) == 3 else _AT_REST
    # Half-integer isospin comes with an odd number of light quarks.
    fermionic = (twice_isospin + strangeness) % 2 == 1
    suffixes = ["p", "m", ""] if strangeness == 0 and not fermionic else [""]  # two baryons have no G-parity
    irreps = frame_of(momentum).group.irreps
    names = [name + suffix for name, irrep in irreps.items() if irrep.is_fermionic == fermionic for suffix in suffixes]
    name, row = parse_irrep(words[-1], names, momentum, f"an {MULTIPLETS[twice_isospin]} of strangeness {strangeness}")
    return Sector(twice_isospin, strangeness, momentum, name, row or 1)


@cache
def _operators_of(particle: Particle, reference: Vector) -> list[HadronLabel]:
    """For each irrep that the moving particle falls into, the operators most like its first one at rest."""
    options, at_rest = Options(), HadronLabel(particle.flavour, _AT_REST, particle.irrep_name, index=0)
    at_rest = replace(at_rest, shape=next(iter(single.counts(at_rest, options))))
    rows = [single.hadron(replace(at_rest, row=row + 1), options) for row in range(at_rest.irrep.dimension)]
    coefficients = [{(layout, spins): value for layout, spins, value in own.terms} for own in rows]

    def likeness(label: HadronLabel) -> float:
        terms = single.hadron(replace(label, row=1), options).terms
        overlaps = [
            sum(np.conj(own.get((layout, spins), 0)) * value for layout, spins, value in terms) for own in coefficients
        ]
        return round(float(np.linalg.norm(overlaps)), 9)

    suffix = particle.irrep_name.removeprefix(split_g_parity(particle.irrep_name)[0])
    chosen = []
    for name, irrep in frame_of(reference).group.irreps.items():
        if copies := subduced(irrep, at_rest.irrep):
            label = replace(at_rest, momentum=reference, irrep_name=name + suffix, index=None)
            chosen += sorted(single.expand(label, options), key=likeness, reverse=True)[:copies]
    return chosen


def _contents(sector: Sector, particles: Sequence[Particle], baryons: int) -> list[tuple[Particle, ...]]:
    return [
        content
        for count in (2, 3)
        for content in combinations_with_replacement(particles, count)
        if is_within_limit(flavours := tuple(own.flavour for own in content))
        and sum(own.is_baryon for own in flavours) == baryons
        and sum(own.strangeness for own in flavours) == sector.strangeness
        and sector.twice_isospin in isospins_of(flavours)
        and has_g_parity(flavours) == bool(split_g_parity(sector.irrep_name)[1])
    ]


def baryon_number(sector: Sector, particles: Sequence[Particle], stated: int | None = None) -> int:
    """Only a strange boson leaves a choice. That is of mesons, unless only two baryons can make it."""
    name, g_parity = split_g_parity(sector.irrep_name)
    if frame_of(sector.momentum).group.irreps[name].is_fermionic:
        allowed = [1]
    else:
        allowed = [0, 2] if sector.strangeness else [0 if g_parity else 2]
    if stated not in (None, *allowed):
        there = " or ".join(map(str, allowed))
        raise InputError(f"{sector.irrep_name} with this strangeness has the baryon number {there}, not {stated}")
    if allowed == [2] and stated is None and not any(own.flavour.is_baryon for own in particles):
        raise InputError(
            f"{name} without a G-parity is a channel of two baryons, and no baryon's mass is given. "
            f"Mesons have {name}p, {name}m"
        )
    return next((own for own in allowed if _contents(sector, particles, own)), allowed[0]) if stated is None else stated


def doubt_about_baryons(sector: Sector, particles: Sequence[Particle]) -> str | None:
    if baryon_number(sector, particles) == 0 and _contents(sector, particles, 2):
        return "the levels are those of mesons, but two baryons can have this isospin and strangeness too"
    return None


def _orbits(total: Vector, masses: Sequence[float], unit: float, cutoff: float) -> list[Momenta]:
    """One set of momenta for each orbit that is not above the cutoff, to rounding."""
    frame = frame_of(total)
    if sum(masses) > cutoff:
        return []
    spare = cutoff - sum(masses)
    reach = min(_LARGEST_MOMENTUM, int(sqrt(spare * (spare + 2 * max(masses))) / unit + 1e-9))
    grid = np.array(list(product(range(-reach, reach + 1), repeat=3)))
    sets, energies = np.zeros((1, 0, 3), int), np.zeros(1)
    for place, mass in enumerate(masses):
        is_last = place == len(masses) - 1
        added = frame.reference - sets.sum(1, keepdims=True) if is_last else grid[None]
        sums = energies[:, None] + np.hypot(mass, unit * np.linalg.norm(added, axis=2))
        old, new = np.nonzero(sums + sum(masses[place + 1 :]) <= cutoff * (1 + 1e-12))
        if len(old) > _MOST_SETS:
            raise InputError(f"over {_MOST_SETS:,} sets of momenta lie below {cutoff:g}. Lower --cutoff")
        chosen = np.broadcast_to(added, (*sums.shape, 3))[old, new]
        sets, energies = np.hstack([sets[old], chosen[:, None]]), sums[old, new]
    seen, firsts = set[Momenta](), []
    for momenta in (tuple(map(tuple, own)) for own in sets.tolist()):
        if momenta not in seen:
            seen.update(orbit := momentum_orbit(frame.group, momenta))
            firsts.append(orbit[0])
    return [tuple(map(frame.rotation, own)) for own in sorted(firsts, reverse=True)]


def free_levels(
    sector: Sector,
    particles: Sequence[Particle],
    extent: int,
    xi: float,
    cutoff: float,
    sizes: Collection[int] = (2, 3),
    baryons: int | None = None,
) -> Iterator[Level]:
    """In no order. `sizes` are the numbers of hadrons that a level may have.

    Energies are in units of 1/a_t and in the box's frame, by the continuum dispersion relation.
    """
    unit, seen = 2 * pi / (xi * extent), set[tuple]()
    for content in _contents(sector, particles, baryon_number(sector, particles, baryons)):
        if len(content) not in sizes or not _can_have_g_parity(sector, content):
            continue
        for momenta in _orbits(sector.momentum, [own.mass for own in content], unit, cutoff):
            squares = tuple(sum(part * part for part in p) for p in momenta)
            energy = sum(hypot(own.mass, unit * sqrt(square)) for own, square in zip(content, squares, strict=True))
            if energy <= cutoff:
                try:
                    labels = tuple(_labels(sector, content, momenta, extent, seen))
                except InputError as error:
                    raise InputError(f"a level at {energy:.4f} has no operator: {error}. Lower --cutoff") from None
                if labels:
                    yield Level(energy, tuple(own.name for own in content), squares, labels)


def _can_have_g_parity(sector: Sector, content: Sequence[Particle]) -> bool:
    return prod(split_g_parity(own.irrep_name)[1] for own in content) in (0, split_g_parity(sector.irrep_name)[1])


def _labels(
    sector: Sector, content: Sequence[Particle], momenta: Momenta, extent: int, seen: set[tuple]
) -> Iterator[str]:
    if 2 * max(abs(part) for p in momenta for part in p) >= extent:
        raise InputError(f"the momenta {' and '.join(map(str, momenta))} reach the edge of the Brillouin zone")
    choices = [
        [replace(label, momentum=p) for label in _operators_of(particle, frame_of(p).reference)]
        for particle, p in zip(content, momenta, strict=True)
    ]
    flavours = tuple(own.flavour for own in content)
    for hadrons in product(*choices):
        own = Combination(
            ProductLabel(sector.twice_isospin, flavours, sector.irrep_name, sector.row, hadrons), Options()
        )
        if own.identity not in seen:
            seen.add(own.identity)
            yield from (str(replace(own.label, occurrence=n)) for n in range(own.count(sector.irrep_name)))
