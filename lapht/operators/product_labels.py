"""The grammar of labels with several hadrons."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction

from lapht.errors import InputError
from lapht.operators.labels import (
    HadronLabel,
    parse_hadron,
    parse_index,
    parse_irrep,
    parse_isospin_component,
    pick,
    words_of,
)
from lapht.symmetry.isospin import FLAVOURS, Flavour, total_isospins
from lapht.symmetry.little_groups import LittleGroup, frame_of
from lapht.symmetry.point_group import Vector

MULTIPLETS = (
    *("isosinglet", "isodoublet", "isotriplet", "isoquartet"),
    *("isoquintet", "isosextet", "isoseptet", "isooctet"),
)
LIMIT = "an operator has at most three hadrons, and two baryons only as a pair"
EXAMPLE = "isotriplet_pion_pion T1up_3 [P=(0,0,1) A2m SS_0] [P=(0,0,-1) A2m SS_0]"
LOCAL = "Local"
_NOUNS = {2: "pair", 3: "triple"}


@dataclass(frozen=True)
class ProductLabel:
    """`ISOSPIN_FLAVOUR_FLAVOUR IRREP_ROW [CG_n] [I3=m] [hadron] [hadron]`, with a third hadron, or with `Local`."""

    twice_isospin: int
    flavours: tuple[Flavour, ...]
    irrep_name: str
    row: int | None
    hadrons: tuple[HadronLabel, ...]  # none for a localized operator
    occurrence: int | None = 0  # None for CG_*
    twice_i3: int | None = None

    @property
    def momentum(self) -> Vector:
        return total_momentum(self.hadrons)

    @property
    def noun(self) -> str:
        return _NOUNS[len(self.flavours)]

    def __str__(self) -> str:
        words = ["_".join([MULTIPLETS[self.twice_isospin], *(flavour.name for flavour in self.flavours)])]
        words.append(self.irrep_name + (f"_{self.row}" if self.row else ""))
        if self.occurrence != 0:
            words.append(f"CG_{'*' if self.occurrence is None else self.occurrence}")
        if self.twice_i3 is not None:
            words.append(f"I3={Fraction(self.twice_i3, 2)}")
        return " ".join(words + ([f"[{hadron.structure(with_row=False)}]" for hadron in self.hadrons] or [LOCAL]))


def total_momentum(hadrons: tuple[HadronLabel, ...]) -> Vector:
    x, y, z = (sum(hadron.momentum[axis] for hadron in hadrons) for axis in range(3))
    return x, y, z


def isospins_of(flavours: tuple[Flavour, ...]) -> list[int]:
    return total_isospins(tuple(flavour.twice_isospin for flavour in flavours))


def is_within_limit(flavours: tuple[Flavour, ...]) -> bool:
    return len(flavours) == 2 or (len(flavours) == 3 and sum(flavour.is_baryon for flavour in flavours) < 2)


def has_g_parity(flavours: tuple[Flavour, ...]) -> bool:
    return not any(flavour.is_baryon for flavour in flavours) and sum(flavour.strangeness for flavour in flavours) == 0


def product_irrep_names(flavours: tuple[Flavour, ...], group: LittleGroup) -> list[str]:
    fermionic = sum(flavour.is_baryon for flavour in flavours) % 2 == 1
    names = [name for name, irrep in group.irreps.items() if irrep.is_fermionic == fermionic]
    return [name + parity for name in names for parity in "pm"] if has_g_parity(flavours) else names


def _parse_flavours(word: str) -> tuple[int, tuple[Flavour, ...]]:
    multiplet, *names = word.split("_")
    flavours = tuple(FLAVOURS[pick(name, FLAVOURS, "a flavour")] for name in names)
    if len(flavours) > 1 and not is_within_limit(flavours):
        baryons = sum(flavour.is_baryon for flavour in flavours)
        content = f"{len(flavours)} hadrons" + f", {baryons} of them baryons," * (baryons > 1)
        raise InputError(f"with {content} it is past the limit: {LIMIT}")
    twice_isospin = MULTIPLETS.index(pick(multiplet, MULTIPLETS, "an isospin multiplet"))
    if not flavours:
        raise InputError(
            "with no flavours after the isospin this is a free-named operator, which has a name but no definition. "
            f"Its correlators can come in through a channel's `file`; a two-hadron label looks like '{EXAMPLE}'"
        )
    if len(flavours) == 1:
        raise InputError(f"two flavours or three must follow the isospin, as in '{EXAMPLE}'")
    if twice_isospin not in isospins_of(flavours):
        there, given = ", ".join(MULTIPLETS[twice] for twice in isospins_of(flavours)), (own.name for own in flavours)
        raise InputError(f"{' and '.join(given)} make no {MULTIPLETS[twice_isospin]}; they make: {there}")
    return twice_isospin, flavours


def _parse_member(flavour: Flavour, text: str) -> HadronLabel:
    label = parse_hadron(flavour.name, words_of(text))
    if label.shape is None:
        raise InputError(f"[{text}] needs a momentum, an irrep and a shape, as in '{EXAMPLE}'")
    if label.twice_i3 is not None or (label.row and label.irrep.dimension > 1):
        raise InputError(f"the hadrons' rows and isospin components are summed over, so [{text}] must not name one")
    return replace(label, row=None)


def parse_product(text: str) -> ProductLabel:
    head, *rest = re.split(r"\[([^\[\]]*)\]", text)
    first_word, *words = words_of(head)
    twice_isospin, flavours = _parse_flavours(first_word)
    local = not rest and bool(words) and words[-1].lower() == LOCAL.lower()
    words = words[:-1] if local else words
    if not words or not (local or (len(rest) == 2 * len(flavours) and not "".join(rest[1::2]).strip())):
        count = "two" if len(flavours) == 2 else "three"
        raise InputError(f"an irrep and then {count} hadrons in brackets must follow the flavours, as in '{EXAMPLE}'")
    hadrons = tuple(map(_parse_member, flavours, rest[::2]))
    momentum = total_momentum(hadrons)
    names = product_irrep_names(flavours, frame_of(momentum).group)
    name, row = parse_irrep(words[0], names, momentum, f"this {_NOUNS[len(flavours)]}")
    label = ProductLabel(twice_isospin, flavours, name, row, hadrons)
    options = words[1:]
    if options and options[0].upper().startswith("CG_"):
        word = options.pop(0)
        label = replace(label, occurrence=parse_index(word, word[3:]))
    if options and options[0].upper().startswith("I3="):
        label = replace(label, twice_i3=parse_isospin_component(options.pop(0), twice_isospin))
    if options:
        raise InputError(f"'{options[0]}' is not understood here; CG_n and then I3=... may follow the irrep")
    return label
