"""What people call their columns."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from lapht.formats.table import is_number

_NAMES = {
    "t": "t time tslice slice timeslice timeindex timeseparation tsep dt deltat tau τ x0 x4 t/a t/at x0/a it nt",
    "configuration": "cfg cnfg cfgs conf config configuration gauge traj trajectory icfg iconf ncfg nconf sweep",
    "counter": "n no nr # id index idx row number measurement meas bin",
    "sample": "sample jack jackknife jk boot bootstrap bs",
    "replica": "replica replicum rep stream chain",
    "sink": "sink snk i",
    "source": "source src j",
    "average": "tsrc srct tsource sourcetime isrc hit",
    "re": "re real realpart",
    "im": "im imag imaginary imagpart imaginarypart",
    "error": "err error errors sigma std stddev stderr sdev uncertainty dc realerror imaginaryerror",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_PART = re.compile(r"(?<![a-z])(?:(real|re)|(imaginary|imag|im))(?![a-z])")
_POSITIONAL = ("v", "x", "col", "column", "var", "field", "unnamed")  # that programs make up


def _bare(name: str) -> str:
    return re.sub(r"[\s_.:'-]+", "", name.lower())


def role_of(name: str) -> str | None:
    """Units, and a word such as "number" after the name, do not count."""
    plain = re.sub(r"\s*\[[^\]0-9]*\]$|\s+\([^)0-9]*\)$", "", name.strip())
    bare = _bare(plain)
    return _ROLES.get(bare) or _ROLES.get(re.sub(r"(number|num|no|nr|id|idx|index|#)$", "", bare) or "?")


def part_of(name: str) -> tuple[str, bool]:
    """The name without "re" or "im", and whether it is of an imaginary part."""
    if not (match := _PART.search(name.lower()) or re.match(r"(re)(?=c\b|c\()|(im)(?=c\b|c\()", name.lower())):
        return name, False
    stem = re.sub(r"^\((.*)\)$|^\[(.*)\]$", r"\1\2", (name[: match.start()] + name[match.end() :]).strip(" _.:-"))
    return stem, bool(match[2])


class ColumnRun(NamedTuple):
    """Columns whose names differ in a number."""

    stem: str
    numbers: list[int]  # rising
    real: list[int]  # the columns
    imaginary: list[int]

    @property
    def role(self) -> str | None:
        """What the numbers are, if the names say so."""
        if re.search(r"(?<![A-Za-z])[tT]\s*[=_]?\s*\{\}|[(\[]\{\}[)\]]", self.stem):
            return "t"
        bare = re.sub(r"[{}=()]", "", _bare(self.stem))
        return "position" if bare in _POSITIONAL else _ROLES.get(bare)

    @property
    def name(self) -> str:
        return re.sub(r"[(\[]?(?<![A-Za-z])(t\s*[=_]?\s*)?\{\}[)\]]?|\{\}", "", self.stem).strip(" _.")


def runs_in(header: Sequence[str], columns: Sequence[int]) -> list[ColumnRun]:
    found: dict[str, tuple[dict[int, int], dict[int, int]]] = defaultdict(lambda: ({}, {}))
    for column in columns:
        name, is_imaginary = part_of(header[column])
        match = re.fullmatch(r"(.*?)([0-9]{1,9})(?:[.,]0*)?([^0-9]*)", name)
        if match and not (match[1] and is_number(name)):  # a row of data may have been made a comment
            own = found[f"{match[1]}{{}}{match[3]}"][is_imaginary]
            if own.setdefault(int(match[2]), column) != column:
                return []
    return [
        ColumnRun(
            stem, numbers := sorted(real), [real[n] for n in numbers], [imaginary[n] for n in numbers if imaginary]
        )
        for stem, (real, imaginary) in found.items()
        if len(real) > 2 and (not imaginary or imaginary.keys() == real.keys())
    ]
