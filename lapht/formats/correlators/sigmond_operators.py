"""sigmond's operators: their labels from its binary keys, and their quantum numbers from their labels."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

from lapht.errors import InputError
from lapht.formats.correlators.series import Keys
from lapht.formats.record_map import words_text
from lapht.operators.labels import momentum_text, split_g_parity
from lapht.operators.levels import parse_sector
from lapht.operators.product_labels import MULTIPLETS
from lapht.symmetry.isospin import FLAVOURS

_BOSONIC = [
    *(base + rest for base in ("A1", "A2", "E") for rest in ("", "g", "gm", "gp", "m", "p", "u", "um", "up")),
    *(base + rest for base in ("B1", "B2") for rest in ("", "m", "p")),
    *(base + parity + rest for base in ("T1", "T2") for parity in "gu" for rest in ("", "m", "p")),
]
_FERMIONIC = ["F1", "F2", "G", "G1", "G1g", "G1u", "G2", "G2g", "G2u", "Hg", "Hu"]
_IRREPS = sorted(_BOSONIC + _FERMIONIC, key=lambda name: (name != "A1gp", name))
_TETRAQUARKS = (
    "uuuu1",
    "uudu3",
    "dudu1",
    "dudu3",
    "dudu5",
    "suuu2",
    "sudu2",
    "sudu4",
    "ssdu3",
    "uuss1",
    "suss2",
    "ssss1",
)
_FLAVOURS = (
    *("vacuum", "glueball", "pion", "eta", "phi", "kaon", "kbar", "nucleon", "delta", "sigma", "lambda", "xi", "omega"),
    *(f"tq{own}" for own in _TETRAQUARKS),
)
_SHAPES = (
    "SS",
    "SD",
    "LSD",
    "TSD",
    "DDI",
    "DDL",
    "TDT",
    "TDU",
    "TDO",
    "TrEig",
    "TrW1Eig",
    "TrW2Eig",
    "VI",
    "QDX",
    "Plaq",
)
_FREE = re.compile(r"(iso[a-z]+) S=(-?[0-9]) (P=\S+|PSQ=[0-9]{1,8}) (\S+) \S+ [0-9]+")
_MOMENTUM = re.compile(r"P=\((-?[0-9]{1,3}),(-?[0-9]{1,3}),(-?[0-9]{1,3})\)")


def _fields(word: int, *widths: int) -> list[int]:
    """From the lowest bits up."""
    return [word >> sum(widths[:i]) & (1 << width) - 1 for i, width in enumerate(widths)]


def _momentum(word: int) -> str:
    z, y, x = (-(own & 127) if own & 128 else own for own in _fields(word >> 3, 8, 8, 8))
    return momentum_text((x, y, z))


def _hadron(first: int, second: int, row: str) -> tuple[str, str, str]:
    """Its flavour, the rest of its label, and a mark if it travels backwards."""
    code, irrep, shape, index, backwards, length = _fields(second, 5, 7, 4, 10, 3, 3)
    flavour, text = _FLAVOURS[code], f"{_momentum(first)} {_IRREPS[irrep]}{row} {_SHAPES[shape]}"
    if flavour != "glueball":
        usual = 0 if _SHAPES[shape] in ("SS", "VI") else 3 if code <= _FLAVOURS.index("kbar") else 2
        text += f"_{index}" + f" D{length}" * (length != usual)
    return flavour + "pm"[first >> 31] * flavour.startswith("tq"), text, " bwd" * (backwards & 1)


def label_of(words: Sequence[int]) -> str:
    if (count := words[0] & 7) == 7:
        _, square, is_squared, size, is_negative = _fields(words[0], 3, 24, 1, 3, 1)
        row, irrep, isospin, index = _fields(words[1], 4, 7, 6, 15)
        momentum, name = f"PSQ={square}" if is_squared else _momentum(words[0]), words_text(tuple(words[2:]))
        symmetry = f"S={-size if is_negative else size} {momentum} {_IRREPS[irrep]}" + f"_{row}" * bool(row)
        return f"{MULTIPLETS[isospin]} {symmetry} {name} {index}"
    if len(words) != 2 * count + (count > 1):
        raise InputError("an operator in its index is damaged")
    if count == 1:
        return "{} {}{}".format(*_hadron(words[0], words[1], f"_{words[0] >> 27 & 15}"))
    flavours, texts, marks = zip(*(_hadron(words[2 * n], words[2 * n + 1], "") for n in range(count)), strict=True)
    row, occurrence, irrep, coupling, isospin = _fields(words[-1], 4, 6, 7, 6, 6)
    head = "_".join([MULTIPLETS[isospin] + f"-{coupling}" * bool(coupling), *flavours])
    total = f"{_IRREPS[irrep]}_{row}" + f" CG_{occurrence}" * bool(occurrence) + marks[0]
    return " ".join([head, total, *(f"[{own}]" for own in texts)])


def kind_of(label: str) -> str | None:
    """ "GI" for a free-named operator of sigmond's, "BL" for one in its grammar, and None for any other text."""
    return "GI" if _FREE.fullmatch(label) else "BL" if _numbers(label) and not set(label) & set("{}<>|/") else None


def _numbers(label: str) -> tuple[str, int, list[int] | None, str] | None:
    """Isospin, strangeness, momentum and irrep."""
    momenta = [list(map(int, own)) for own in _MOMENTUM.findall(label)]
    total = [sum(own) for own in zip(*momenta, strict=True)] or None
    if free := _FREE.fullmatch(label):
        if not total and free[3].startswith("PSQ"):  # averaged over its rotations, so any one will do
            ways = [own for own in product(range(8), repeat=3) if sum(n * n for n in own) == int(free[3][4:])]
            total = list(ways[0]) if len({tuple(sorted(own)) for own in ways}) == 1 else None
        return free[1], int(free[2]), total, free[4]
    head, *words = label.split() or [""]
    if not total or len(words) < 3:
        return None
    if head == "glueball":
        return MULTIPLETS[0], 0, total, words[1]
    if head.removeprefix("tq")[:-1] in _TETRAQUARKS:
        return MULTIPLETS[int(head[6]) - 1], int(head[2] == "s") - int(head[3] == "s"), total, words[1]
    isospin, *flavours = head.split("_") if "_" in head else ("", head)
    if not all(own in FLAVOURS or own == "glueball" for own in flavours):
        return None
    strangeness = sum(FLAVOURS[own].strangeness for own in flavours if own in FLAVOURS)
    return isospin.partition("-")[0] or MULTIPLETS[FLAVOURS[head].twice_isospin], strangeness, total, words[not isospin]


def quantum_numbers(labels: Sequence[str]) -> Keys:
    """As a channel's keys, as far as all the operators agree on them."""
    found = [_numbers(label) for label in labels]
    if not (first := found[0]) or not (momentum := first[2]) or any(not own or own[2] != momentum for own in found):
        return {}
    words = {word for label in labels for word in label.split()[0].split("_")}
    has_baryons = first[3][0] in "FGH" or any(own.is_baryon for name, own in FLAVOURS.items() if name in words)
    keys: Keys = {"momentum": momentum, "has_baryons": has_baryons}
    with suppress(InputError):
        # A meson's label that lacks its G-parity is only a placeholder.
        if all(own == first for own in found) and (
            has_baryons or first[1] or split_g_parity(first[3].partition("_")[0])[1]
        ):
            x, y, z = momentum
            parse_sector(symmetry := f"{first[0]} {momentum_text((x, y, z))} {first[3]}", first[1])
            keys |= {"symmetry": symmetry, "strangeness": first[1]}
    return keys
