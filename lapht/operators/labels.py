"""The grammar of operator labels, as in the CMU codes and sigmond. Spacing and letter case are free."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from lapht.errors import InputError, suggest
from lapht.operators.basis import irrep_names
from lapht.operators.elementals import BARYON_SHAPES, MESON_SHAPES
from lapht.symmetry.isospin import FLAVOURS, Flavour
from lapht.symmetry.little_groups import Irrep, LittleGroup, frame_of
from lapht.symmetry.point_group import Vector

EXAMPLE = "pion P=(0,0,1) A2m_1 SS_0"
_LONGEST_DISPLACEMENT = 64


@dataclass(frozen=True)
class HadronLabel:
    """`FLAVOUR P=(x,y,z) IRREP_ROW SHAPE_INDEX [Dn] [I3=m]`. Parts not given are None, and so is the index `*`."""

    flavour: Flavour
    momentum: Vector
    irrep_name: str | None = None
    row: int | None = None
    shape: str | None = None
    index: int | None = None
    length: int | None = None
    twice_i3: int | None = None

    @property
    def group(self) -> LittleGroup:
        return frame_of(self.momentum).group

    @property
    def irrep(self) -> Irrep:
        return self.group.irreps[split_g_parity(self.irrep_name or "")[0]]

    @property
    def shapes(self) -> tuple[str, ...]:
        return BARYON_SHAPES if self.flavour.is_baryon else MESON_SHAPES

    def structure(self, with_row: bool = True) -> str:
        """All but the flavour."""
        words = [momentum_text(self.momentum)]
        if self.irrep_name:
            words.append(self.irrep_name + (f"_{self.row}" if self.row and with_row else ""))
        if self.shape:
            words.append(f"{self.shape}_{'*' if self.index is None else self.index}")
        if self.length:
            words.append(f"D{self.length}")
        if self.twice_i3 is not None:
            words.append(f"I3={Fraction(self.twice_i3, 2)}")
        return " ".join(words)

    def __str__(self) -> str:
        return f"{self.flavour.name} {self.structure()}"


def momentum_text(momentum: Vector) -> str:
    return "P=({},{},{})".format(*momentum)


def split_g_parity(name: str) -> tuple[str, int]:
    return (name[:-1], 1 if name.endswith("p") else -1) if name.endswith(("p", "m")) else (name, 0)


def words_of(text: str) -> list[str]:
    text = re.sub(r"\s*([=,_])\s*", r"\1", " ".join(text.replace("−", "-").split()))
    return text.replace("( ", "(").replace(" )", ")").replace(")", ") ").split()


def pick(word: str, choices: Iterable[str], what: str) -> str:
    names = list(choices)
    for name in names:
        if name.lower() == word.lower():
            return name
    raise InputError(f"'{word}' is not {what}; {suggest(word, names)}")


def parse_momentum(word: str) -> Vector:
    match = re.fullmatch(r"[Pp]=\(([+-]?[0-9]{1,4}),([+-]?[0-9]{1,4}),([+-]?[0-9]{1,4})\)", word)
    if not match:
        raise InputError(f"'{word}' is not a momentum; write three whole numbers, as in P=(0,0,1)")
    return int(match[1]), int(match[2]), int(match[3])


def _number(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,6}", text) else None


def parse_irrep(word: str, names: list[str], momentum: Vector, owner: str) -> tuple[str, int | None]:
    """IRREP or IRREP_ROW. An irrep with one row needs no number."""
    group = frame_of(momentum).group
    given, has_row, row_text = word.partition("_")
    name = pick(given, names, f"an irrep of {owner} at {momentum_text(momentum)}, whose little group is {group.name}")
    rows, row = group.irreps[split_g_parity(name)[0]].dimension, _number(row_text)
    if has_row and (row is None or not 1 <= row <= rows):
        there = ", ".join(f"{name}_{n + 1}" for n in range(rows))
        raise InputError(f"{name} has no row '{row_text}'; it has {there}")
    return name, 1 if rows == 1 else row


def parse_index(word: str, text: str) -> int | None:
    if text != "*" and _number(text) is None:
        raise InputError(f"'{word}' needs an index from 0, or * for all, after an underscore")
    return _number(text)


def parse_isospin_component(word: str, twice_isospin: int) -> int:
    """Twice the value in `I3=-1/2`."""
    components = {str(Fraction(twice, 2)): twice for twice in range(twice_isospin, -twice_isospin - 1, -2)}
    return components[pick(word[3:].removeprefix("+"), components, f"a component of isospin {next(iter(components))}")]


def parse_hadron(flavour_word: str, words: list[str]) -> HadronLabel:
    """The label may stop after the momentum or after the irrep."""
    flavour = FLAVOURS[pick(flavour_word, FLAVOURS, "a flavour")]
    if not words:
        raise InputError(f"the momentum is missing; a label looks like '{EXAMPLE}'")
    label = HadronLabel(flavour, parse_momentum(words[0]))
    names = irrep_names(flavour, label.group)
    if len(words) > 1:
        name, row = parse_irrep(words[1], names, label.momentum, flavour.name)
        label = replace(label, irrep_name=name, row=row)
    if len(words) > 2:
        shape, _, index = words[2].partition("_")
        shape = pick(shape, label.shapes, f"a shape of {flavour.name}")
        label = replace(label, shape=shape, index=parse_index(words[2], index))
    for word in words[3:]:
        label = _with_option(label, word)
    return label


def _with_option(label: HadronLabel, word: str) -> HadronLabel:
    if (match := re.fullmatch(r"[Dd]([0-9]{1,6})", word)) and label.length is None:
        length = int(match[1])
        if not (label.shape != "SS") <= length <= _LONGEST_DISPLACEMENT:
            raise InputError(f"the displacement {word} must be from 1 to {_LONGEST_DISPLACEMENT} links long")
        return replace(label, length=length)
    if word.upper().startswith("I3=") and label.twice_i3 is None:
        return replace(label, twice_i3=parse_isospin_component(word, label.flavour.twice_isospin))
    raise InputError(
        f"'{word}' is not understood here; one displacement length (D4) and one I3=... may follow the index"
    )
