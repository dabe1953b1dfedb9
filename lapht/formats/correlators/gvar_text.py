"""gvar's dataset text: each line is a name and then one configuration's values."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError


def read(text: str) -> dict[str, NDArray]:
    rows: dict[str, list[NDArray]] = defaultdict(list)
    for number, line in enumerate(text.splitlines(), 1):
        if not (words := line.split(None, 1)) or words[0].startswith("#"):
            continue
        name, rest = words[0], "".join(words[1:]).partition("#")[0].strip()
        if _is_number(name.split(",")[0]) and "." in name:
            raise InputError(f"line {number} starts with a number; in gvar's text each line starts with a name")
        if rest.startswith("[") and rest.endswith("]"):
            rest = rest[1:-1].replace(",", " ")
        if wrong := [word for word in rest.split() or [""] if not _is_number(word)]:
            raise InputError(f"line {number} should be a name and numbers, as in gvar's text; got '{wrong[0][:40]}'")
        rows[name].append(np.array(rest.split(), float))
        if len(rows[name][-1]) != len(rows[name][0]):
            counts = f"{len(rows[name][-1])} values of '{name}', and its first line has {len(rows[name][0])}"
            raise InputError(f"line {number} has {counts}")
    return {name: np.array(own) for name, own in rows.items()}


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
