"""gvar's dataset text: each line is a name and then one configuration's values."""

import re
from collections import defaultdict
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats.correlators.series import Contents, Layout, Series
from lapht.formats.table import is_value

_LINE = re.compile(r"^[ \t]*([^\s#]\S*)([^\r\n#]*)", re.MULTILINE)


def is_gvar(text: str, wanted: str | None) -> bool:
    """Whether the lines start with names, and not with a column of a table."""
    lines = [(own[1], own[2].split()) for own in islice(_LINE.finditer(text.replace("\r", "\n")), 5000)]
    names = [name for name, _ in lines]
    if not lines or not all(words and not re.search("[,;|]$", name) for name, words in lines):
        return False
    if any(re.search(r"[0-9][,;|]\s*[-+.0-9]", " ".join(words)) and words[0][0] != "[" for _, words in lines[:9]):
        return False
    if len(lines) > 1 and not all(is_value(words[0].strip("[],") or "0") for _, words in lines[:2]):
        return False
    # A table with a column of names has a column of times too, and at most two of values.
    whole = [
        set(own)
        for own in zip(*(words for _, words in lines), strict=False)
        if all(re.fullmatch("-?[0-9]+", w) for w in own)
    ]
    if 0 < len(lines[0][1]) - len(whole) <= 2 and any(len(own) > 2 for own in whole):
        return False
    if all(map(str.isdigit, names)):  # it may name a correlator by a number
        return len(set(names)) == 1 < len(names) or (wanted in names and len(set(names)) < len(names))
    are_names = not any(is_value(name) and not name.isdigit() for name in names)
    return are_names and (len(set(names)) < len(names) or len(names) == 1 or wanted is not None)


def read(text: str, layout: Layout) -> Contents:
    rows: dict[str, list[NDArray]] = defaultdict(list)
    for number, line in enumerate(text.splitlines(), 1):
        if not (words := line.split(None, 1)) or words[0].startswith("#"):
            continue
        name, rest = words[0], "".join(words[1:]).partition("#")[0].strip()
        if rest.startswith("[") and rest.endswith("]"):
            rest = rest[1:-1].replace(",", " ")
        try:
            rows[name].append(np.array(rest.split() or [""], float))
        except ValueError:
            wrong = next((word for word in rest.split() if not is_value(word)), rest)
            raise InputError(
                f"line {number} should be a name and numbers, as in gvar's text; got '{wrong[:40]}'"
            ) from None
        if len(rows[name][-1]) != len(rows[name][0]):
            counts = f"{len(rows[name][-1])} values of '{name}', and its first line has {len(rows[name][0])}"
            raise InputError(f"line {number} has {counts}")
    return Contents("gvar's text", {name: partial(_series, own, layout) for name, own in rows.items()})


def _series(rows: list[NDArray], layout: Layout) -> Series:
    return Series(np.array(rows), layout.axes or ["configuration", "t"])
