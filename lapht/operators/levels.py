"""The two-hadron levels of a box without interaction, with an operator for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, product
from math import hypot, pi, sqrt

import numpy as np

from lapht.errors import InputError
from lapht.operators import single
from lapht.operators.basis import irrep_names
from lapht.operators.labels import HadronLabel, parse_irrep, parse_momentum, pick, split_g_parity, words_of
from lapht.operators.model import Options
from lapht.operators.pair_labels import MULTIPLETS, PairLabel, isospins_of
from lapht.operators.pair_space import Momenta, pair_orbit
from lapht.operators.pairs import Pair
from lapht.symmetry.isospin import FLAVOURS, Flavour
from lapht.symmetry.little_groups import OH, frame_of
from lapht.symmetry.point_group import Vector
from lapht.symmetry.subduction import subduced

_AT_REST = (0, 0, 0)
_LARGEST_MOMENTUM = 8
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
    suffixes = "pm" if strangeness == 0 and not fermionic else [""]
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


def _orbits(total: Vector, reach: int) -> list[Momenta]:
    frame = frame_of(total)
    (x, y, z), steps = frame.reference, range(-reach, reach + 1)
    firsts = {pair_orbit(frame.group, ((i, j, k), (x - i, y - j, z - k)))[0] for i, j, k in product(steps, repeat=3)}
    return [(frame.rotation(first), frame.rotation(second)) for first, second in sorted(firsts, reverse=True)]


def _pairs(sector: Sector, particles: Sequence[Particle]) -> Iterator[tuple[Particle, Particle]]:
    for first, second in combinations_with_replacement(particles, 2):
        if (
            not (first.flavour.is_baryon and second.flavour.is_baryon)
            and first.flavour.strangeness + second.flavour.strangeness == sector.strangeness
            and sector.twice_isospin in isospins_of((first.flavour, second.flavour))
        ):
            yield first, second


def free_levels(sector: Sector, particles: Sequence[Particle], extent: int, xi: float, cutoff: float) -> list[Level]:
    """Energies are in units of 1/a_t and in the box's frame, by the continuum dispersion relation."""
    unit, seen, levels = 2 * pi / (xi * extent), set[tuple](), []
    for pair in _pairs(sector, particles):
        reach = int(sqrt(max(0, max(0, cutoff - pair[1].mass) ** 2 - pair[0].mass ** 2)) / unit)
        for momenta in _orbits(sector.momentum, min(reach, _LARGEST_MOMENTUM)):
            squares = tuple(sum(part * part for part in p) for p in momenta)
            energy = sum(hypot(own.mass, unit * sqrt(square)) for own, square in zip(pair, squares, strict=True))
            if energy <= cutoff:
                try:
                    labels = tuple(_labels(sector, pair, momenta, extent, seen))
                except InputError as error:
                    raise InputError(f"a level at {energy:.4f} has no operator: {error}. Lower --cutoff") from None
                if labels:
                    levels.append(Level(energy, (pair[0].name, pair[1].name), squares, labels))
    return sorted(levels)


def _labels(
    sector: Sector, particles: tuple[Particle, Particle], momenta: Momenta, extent: int, seen: set[tuple]
) -> Iterator[str]:
    if 2 * max(abs(part) for p in momenta for part in p) >= extent:
        raise InputError(f"the momenta {momenta[0]} and {momenta[1]} reach the edge of the Brillouin zone")
    choices = [
        [replace(label, momentum=p) for label in _operators_of(particle, frame_of(p).reference)]
        for particle, p in zip(particles, momenta, strict=True)
    ]
    flavours = (particles[0].flavour, particles[1].flavour)
    for hadrons in product(*choices):
        pair = Pair(PairLabel(sector.twice_isospin, flavours, sector.irrep_name, sector.row, hadrons), Options())
        if pair.identity not in seen:
            seen.add(pair.identity)
            yield from (str(replace(pair.label, occurrence=n)) for n in range(pair.count(sector.irrep_name)))
