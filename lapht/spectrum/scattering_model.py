"""From a card's [scattering.NAME] to an amplitude and the volumes of its levels, with the mistakes that show there."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import Any, TypeVar

import numpy as np

from lapht.card.models import Card
from lapht.card.scattering import Scattering, ScatteringLevel, Wave
from lapht.errors import InputError, suggest
from lapht.operators.labels import words_of
from lapht.results.manifest import ChannelRecord
from lapht.scattering.amplitude import Amplitude, HadronPair, PartialWave, WaveState
from lapht.scattering.box import irrep_named, subduction
from lapht.scattering.expressions import RESERVED, Expression, parse
from lapht.scattering.quantisation import Volume
from lapht.scattering.spin import couplings
from lapht.symmetry.little_groups import frame_of

T = TypeVar("T")
Energies = Mapping[str, ChannelRecord | None]
"""What is known of each fit and sampled energy."""


@dataclass(frozen=True)
class ScatteringModel:
    amplitude: Amplitude
    volumes: list[Volume]  # by level
    masses: dict[str, str]  # the energy that gives each of the masses that it names
    limits: dict[str, Expression]  # `threshold` and `left_cut`
    exchanges: dict[int, set[int]]  # for pairs of identical baryons, L + S mod 2 as the levels' isospins have it


def named_in(card: Card, section: Scattering) -> set[str]:
    """The energies that it may rest on. Mistakes are left for later."""
    names = {*(name for pair in section.pairs for name in pair.hadrons), section.unit or "", "pion"}
    texts = [text for wave in section.waves for row in wave.k or wave.inverse_k or () for text in row]
    for text in filter(None, [*texts, section.threshold, section.left_cut]):
        try:
            names |= parse(text).names - section.parameters.keys()
        except InputError:
            continue
    levels = {*(level.energy for level in section.levels), *filter(None, [section.three_body])}
    return {card.analysis.hadrons.get(name, name) for name in names} | levels


def model_of(card: Card, section: Scattering, energies: Energies, extent: int | None) -> ScatteringModel:
    """An InputError starts with the key."""
    known = {name: name for name in energies} | card.analysis.hadrons
    pairs = [
        HadronPair((own.hadrons[0], own.hadrons[1]), (int(2 * own.spins[0]), int(2 * own.spins[1])), own.parity)
        for own in section.pairs
    ]
    hadrons = {f"pairs[{i}].hadrons": own.hadrons for i, own in enumerate(pairs)} | {
        "unit": [section.unit] * bool(section.unit)
    }
    for key, name in [(key, name) for key, names in hadrons.items() for name in names]:
        if name not in known:
            raise InputError(f"{key}: there is no fit or sampled energy '{name}'; {suggest(str(name), known)[:600]}")
        if name in ("E", "q2") or name in section.parameters:
            raise InputError(
                f"{key}: '{name}' also names a variable or a parameter. Rename it in `hadrons` of [analysis]"
            )
    if len({sum(own.spins) % 2 for own in pairs}) > 1:
        raise InputError("pairs: some have whole spin and some have half-integer spin, so they cannot couple")
    if wrong := [name for name in section.parameters if name in RESERVED or not name.isidentifier()]:
        raise InputError(
            f"parameters: '{wrong[0]}' cannot be a parameter's name. Use letters, digits and _, and no function's name"
        )
    waves = [_keyed(f"waves[{i}]", _wave, wave, pairs) for i, wave in enumerate(section.waves)]
    limits = {key: _keyed(key, parse, text) for key in ("threshold", "left_cut") if (text := getattr(section, key))}
    used = {name for own in pairs for name in own.hadrons} | ({"pion", section.unit} & known.keys())
    for key, names, variables in _names_by_key(waves, limits, list(section.parameters)):
        if unknown := sorted(names - {*variables, *known}):
            choices = [*variables, *(name for name in known if name.isidentifier())]
            why = "it needs a wave of one pair" if unknown[0] == "q2" else suggest(unknown[0], choices)[:600]
            raise InputError(f"{key}: the name '{unknown[0]}' is unknown; {why}")
        used |= names - set(variables)
    entered = {name for _, names, _ in _names_by_key(waves, {}, []) for name in names}
    if idle := [name for name in section.parameters if name not in entered]:
        raise InputError(f"parameters: '{idle[0]}' is in no wave")
    amplitude = Amplitude(pairs, waves, list(section.parameters))
    volumes = [_keyed(f"levels[{i}]", _volume, own, energies, extent, waves) for i, own in enumerate(section.levels)]
    _check_waves(waves, volumes, len(pairs))
    if section.three_body:
        _keyed("three_body", _check_triple, section, card, energies, extent, amplitude)
    masses = {name: known[name] for name in sorted(map(str, used))}
    exchanges = {
        index: _exchanges(energies.get(masses[own.hadrons[0]]), [energies[level.energy] for level in section.levels])
        for index, own in enumerate(pairs)
        if own.hadrons[0] == own.hadrons[1] and own.spins[0] % 2
    }
    return ScatteringModel(amplitude, volumes, masses, limits, exchanges)


def _exchanges(baryon: ChannelRecord | None, levels: Sequence[ChannelRecord | None]) -> set[int]:
    if not (baryon and baryon.sector):
        return set()
    return {(baryon.sector[0] - own.sector[0] // 2) % 2 for own in levels if own and own.sector}


def _hadron_counts(record: ChannelRecord | None) -> set[int]:
    """Of its operators, where their labels tell."""
    labels = record.operators if record and not record.imported else []
    return {max(1, words_of(label)[0].count("_")) for label in labels}


def _check_triple(
    section: Scattering, card: Card, energies: Energies, extent: int | None, amplitude: Amplitude
) -> None:
    if (name := str(section.three_body)) not in energies:
        raise InputError(f"there is no fit or sampled energy '{name}'; {suggest(name, energies)[:600]}")
    (pair, *others), record = amplitude.pairs, energies[name]
    if others or len(set(pair.hadrons)) > 1 or any(pair.spins) or all(own.total for own in amplitude.waves):
        raise InputError("it needs one pair of identical hadrons without spin, and their S wave")
    if not extent:
        raise InputError("it needs a cubic box: set `extent` in [analysis]")
    is_excited = any(fit.level for fit in card.fits if fit.name == name)
    is_scalar = not (record and record.sector) or record.sector[3].startswith("A1")
    if is_excited or not is_scalar or (record and any(record.momentum or ())) or _hadron_counts(record) - {3}:
        raise InputError(f"'{name}' must be level 0 of three hadrons at rest, in an irrep A1")
    # With less than the highest isospin, the pairs among the three are in several isospins.
    single = energies.get(card.analysis.hadrons.get(pair.hadrons[0], pair.hadrons[0]))
    for count, own in [(3, name), *((2, level.energy) for level in section.levels)]:
        one, many = single and single.sector, (record := energies[own]) and record.sector
        if one and many and many[:2] != (count * one[0], count * one[1]):
            raise InputError(f"'{own}' must have {count} times the isospin and strangeness of '{pair.hadrons[0]}'")


def _keyed(key: str, build: Callable[..., T], *arguments: object) -> T:
    try:
        return build(*arguments)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _names_by_key(
    waves: Sequence[PartialWave], limits: Mapping[str, Expression], parameters: list[str]
) -> Iterator[tuple[str, set[str], list[str]]]:
    """With the variables that may stand there."""
    for i, wave in enumerate(waves):
        names = {name for row in wave.entries for entry in row for name in entry.names}
        yield f"waves[{i}]", names, ["E", *["q2"] * (len(wave.pairs) == 1), *parameters]
    yield from ((key, own.names, []) for key, own in limits.items())


def _halves(doubled: Sequence[int]) -> str:
    return " or ".join(f"{own / 2:g}" for own in doubled)


def _states(wave: Wave, pairs: Sequence[HadronPair]) -> list[WaveState]:
    columns: list[list[Any]] = [wave.pairs or list(range(len(pairs))), wave.L, wave.S or [None]]
    if len(sizes := {len(own) for own in columns} - {1}) > 1:
        raise InputError("the lists of its `pairs`, `L` and `S` differ in length. Give one entry for each state")
    states, size = [], max(sizes, default=1)
    for pair, orbital, spin in zip(*(own * (size // len(own)) for own in columns), strict=True):
        if pair >= len(pairs):
            raise InputError(f"it names pair {pair}, but there are 0 to {len(pairs) - 1}")
        allowed = couplings(*pairs[pair].spins)
        if len(allowed) > 1 if spin is None else 2 * spin not in allowed:
            raise InputError(f"give `S`, which for {' and '.join(pairs[pair].hadrons)} is {_halves(allowed)}")
        states.append(WaveState(pair, orbital, allowed[0] if spin is None else int(2 * spin)))
    if len(set(states)) < size:
        raise InputError("it has one state twice")
    return states


def _wave(wave: Wave, pairs: Sequence[HadronPair]) -> PartialWave:
    states, key = _states(wave, pairs), "k" if wave.k is not None else "inverse_k"
    totals = sorted(set.intersection(*(set(couplings(2 * own.orbital, own.spin)) for own in states)))
    parities = {pairs[own.pair].parity * (-1) ** own.orbital for own in states}
    if not totals or len(parities) > 1:
        raise InputError(
            f"its states differ in {'parity' if totals else 'J'}, so they cannot couple. Give each a wave, with `pairs`"
        )
    if len(totals) > 1 if wave.J is None else 2 * wave.J not in totals:
        raise InputError(f"give `J`, which for this L and S is {_halves(totals)}")
    texts, size = wave.k or wave.inverse_k or [], len(states)
    if [len(row) for row in texts] != [size] * size:
        shape = "one expression" if size == 1 else f"a {size} x {size} matrix of expressions"
        raise InputError(f"it has {size} state{'s' * (size > 1)}, so `{key}` must be {shape}")
    entries = tuple(tuple(parse(text, key) for text in row) for row in texts)
    for a, b in combinations(range(size), 2):
        if not _are_equal(entries[a][b], entries[b][a]):
            raise InputError(
                f"`{key}` must be symmetric, but [{a}][{b}] is '{texts[a][b][:60]}' and "
                f"[{b}][{a}] is '{texts[b][a][:60]}'"
            )
    total = totals[0] if wave.J is None else int(2 * wave.J)
    return PartialWave(total, parities.pop(), tuple(states), key == "inverse_k", entries)


def _are_equal(first: Expression, second: Expression) -> bool:
    rng = np.random.default_rng(0)
    values = {name: rng.uniform(0.5, 1.5, 8) + 0.1j * rng.random(8) for name in sorted(first.names | second.names)}
    with np.errstate(all="ignore"):
        return first == second or bool(np.allclose(first(values), second(values), rtol=1e-10, atol=0))


def holds(volume: Volume, wave: PartialWave) -> bool:
    return bool(subduction(volume.momentum, volume.irrep, wave.total, wave.parity).size)


def _volume(level: ScatteringLevel, energies: Energies, extent: int | None, waves: Sequence[PartialWave]) -> Volume:
    if level.energy not in energies:
        raise InputError(f"there is no fit or sampled energy '{level.energy}'; {suggest(level.energy, energies)[:600]}")
    record = energies[level.energy]
    if _hadron_counts(record) == {3}:
        raise InputError(f"'{level.energy}' is a level of three hadrons, and the method is for two. See `three_body`")
    stated = (record.sector[2], record.sector[3]) if record and record.sector else None
    momentum = level.momentum or (record and (stated or any(record.momentum or ())) and record.momentum)
    if not (momentum and (name := level.irrep or (stated and stated[1]))):
        raise InputError(f"give the `momentum` and `irrep` of '{level.energy}'")
    reference = frame_of((momentum[0], momentum[1], momentum[2])).reference
    irrep = irrep_named(reference, name)
    if record and record.momentum and (stated or any(record.momentum)):
        is_same = frame_of(record.momentum).reference == reference
        if not is_same or (stated and irrep_named(reference, stated[1]) is not irrep):
            raise InputError(
                f"'{level.energy}' has the momentum {record.momentum}"
                + f" and the irrep {stated and stated[1]}" * bool(stated)
            )
    if not (side := level.extent or extent):
        raise InputError("it needs a cubic box: set `extent` in [analysis]")
    if not any(holds(volume := Volume(reference, irrep, side), wave) for wave in waves):
        raise InputError(
            f"the irrep {irrep.name} of momentum {tuple(momentum)} holds none of the waves "
            f"({'; '.join(wave.name for wave in waves)}). Check it and the pairs' `spins` and `parity`, or add a wave"
        )
    return volume


def _check_waves(waves: Sequence[PartialWave], volumes: Sequence[Volume], pairs: int) -> None:
    seen: set[tuple[WaveState, int]] = set()
    for i, wave in enumerate(waves):
        if not seen.isdisjoint(own := {(state, wave.total) for state in wave.states}):
            raise InputError(f"waves[{i}]: an earlier wave has the state {wave.name} too")
        if not any(holds(volume, wave) for volume in volumes):
            raise InputError(f"waves[{i}]: {wave.name} occurs in none of the levels' irreps. Leave it out")
        seen |= own
    if idle := set(range(pairs)) - {state.pair for state, _ in seen}:
        raise InputError(f"pairs[{min(idle)}]: it is in no wave")


def doubts_about_waves(model: ScatteringModel) -> Iterator[str]:
    amplitude = model.amplitude
    for index, pair in enumerate(amplitude.pairs):
        listed = {(own, wave.total) for wave in amplitude.waves for own in wave.states if own.pair == index}
        exchanges = {(own.orbital + own.spin // 2) % 2 for own, _ in listed}
        names, are_identical = " ".join(pair.hadrons), pair.hadrons[0] == pair.hadrons[1]
        if are_identical and len(exchanges) > 1:
            yield f"identical hadrons have only waves of even L + S, or only of odd, and {names} has both"
        elif wanted := model.exchanges.get(index, set()) - exchanges:
            kind = "odd" if 1 in wanted else "even"
            yield f"at the levels' isospin {names} has only waves of {kind} L + S, and none is listed"
        lower = [
            (orbital, spin, total)
            for orbital in range(max(own.orbital for own, _ in listed))
            for spin in couplings(*pair.spins)
            for total in couplings(2 * orbital, spin)
            if (WaveState(index, orbital, spin), total) not in listed
            and not (are_identical and (orbital + spin // 2) % 2 not in exchanges)
            and any(
                subduction(own.momentum, own.irrep, total, pair.parity * (-1) ** orbital).size for own in model.volumes
            )
        ]
        for orbital, spin, total in lower[:1]:
            wave = f"L = {orbital}" + f", S = {Fraction(spin, 2)}, J = {Fraction(total, 2)}" * bool(spin)
            yield f"the levels' irreps also hold the lower wave {wave} of {names}, which is taken not to scatter"
