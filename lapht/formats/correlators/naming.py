"""Which of a file's named arrays make up a correlation matrix."""

import re
from collections import defaultdict
from collections.abc import Sequence

from lapht.errors import InputError, suggest

Selection = str | Sequence[Sequence[str]] | None
"""One array, the stem that the entries of a matrix share, or the names of all entries as [sink][source]."""

_MOST_LISTED = 20
# "1s0.lg" as corrfitter has it, or "rho_0_1".
_ENTRY_NAMES = (re.compile(r"(.+)[._/]([^._/])([^._/])"), re.compile(r"(.+)[._/]([^._/]+)[._/]([^._/]+)"))


def _natural(label: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", label)]


def _matrices(names: Sequence[str]) -> dict[str, tuple[list[list[str]], list[str]]]:
    """By stem, the whole square families of names, and their operators."""
    found = {}
    for pattern in _ENTRY_NAMES:
        families: dict[str, dict[tuple[str, str], str]] = defaultdict(dict)
        for match in filter(None, map(pattern.fullmatch, names)):
            families[match[1]][match[2], match[3]] = match[0]
        for stem, entries in families.items():
            labels = sorted({label for pair in entries for label in pair}, key=_natural)
            if len(labels) > 1 and len(entries) == len(labels) ** 2:
                found[stem] = [[entries[sink, source] for source in labels] for sink in labels], labels
    return found


def select(names: Sequence[str], selection: Selection) -> tuple[list[list[str]], list[str] | None]:
    """The names as [sink][source], and the operators' labels if the names give them."""
    if not names:
        raise InputError("it holds no data")
    if list(names) == [""] and selection is not None:
        raise InputError("it holds one array with no name; leave `dataset` out")
    matrices = _matrices(names)
    entries = {name for rows, _ in matrices.values() for row in rows for name in row}
    choices = [*matrices, *(name for name in names if name not in entries)]
    if selection is None:
        if len(choices) > 1:
            listed = ", ".join(choices[:_MOST_LISTED]) + ", ..." * (len(choices) > _MOST_LISTED)
            raise InputError(f'it holds several correlators: {listed}. Name one, as in `dataset = "{choices[0]}"`')
        selection = choices[0]
    if isinstance(selection, str) and selection not in names and selection.lstrip("/") in matrices:
        return matrices[selection.lstrip("/")]
    rows = [[selection]] if isinstance(selection, str) else selection
    found = [[name if name in names else name.lstrip("/") for name in row] for row in rows]
    if missing := [name for row in found for name in row if name not in names]:
        near = choices if isinstance(selection, str) else names
        raise InputError(f"it has no dataset '{missing[0]}'; {suggest(missing[0], near)[:600]}")
    return found, None
