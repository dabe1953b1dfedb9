"""Which of a file's named arrays make up a correlation matrix."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

from lapht.errors import InputError, suggest
from lapht.formats.correlators.series import Contents

Selection = str | Sequence[Sequence[str]] | None
"""One array, the stem that the entries of a matrix share, or the names of all entries as [sink][source]."""

_MOST_LISTED, _MOST_RANKED = 20, 5000
# "1s0.lg" as corrfitter has it, or "rho_0_1".
_ENTRY_NAMES = (re.compile(r"(.+)[._/]([^._/])([^._/])"), re.compile(r"(.+)[._/]([^._/]+)[._/]([^._/]+)"))


def natural(label: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", label)]


def matrices_in(names: Sequence[str]) -> dict[str, tuple[list[list[str]], list[str]]]:
    """By stem, the whole square families of names, and their operators."""
    found = {}
    for pattern in _ENTRY_NAMES:
        families: dict[str, dict[tuple[str, str], str]] = defaultdict(dict)
        for match in filter(None, map(pattern.fullmatch, names)):
            families[match[1]][match[2], match[3]] = match[0]
        for stem, entries in families.items():
            labels = sorted({label for pair in entries for label in pair}, key=natural)
            if len(labels) > 1 and len(entries) == len(labels) ** 2:
                found[stem] = [[entries[sink, source] for source in labels] for sink in labels], labels
    return found


def choices_in(contents: Contents, least_rank: int) -> list[str]:
    """Matrices, and the arrays that are not their entries. Those with too few axes come last."""
    matrices = matrices_in(list(contents.loaders))
    entries = {name for rows, _ in matrices.values() for row in rows for name in row}
    choices = [*matrices, *sorted((name for name in contents.loaders if name not in entries), key=natural)]
    if not 1 < len(choices) <= _MOST_RANKED:
        return choices
    ranks = {name: contents.rank(matrices[name][0][0][0] if name in matrices else name) for name in choices}
    return next(filter(None, ([name for name in choices if ranks[name] >= least] for least in (least_rank, 1, 0))))


def _described(name: str, describe: Callable[[str], str]) -> str:
    return f"{name} ({words})" if (words := describe(name)) else name


def select(contents: Contents, selection: Selection, least_rank: int) -> tuple[list[list[str]], list[str] | None]:
    """The names as [sink][source], and the operators' labels if the names give them."""
    names = contents.loaders | contents.aliases
    if not names:
        raise InputError("it holds no data")
    if list(names) == [""] and selection is not None:
        raise InputError("it holds one array with no name; leave `dataset` out")
    if selection is None:
        if len(choices := choices_in(contents, least_rank)) > 1:
            listed = ", ".join(
                _described(own, contents.describe) if own in names else own for own in choices[:_MOST_LISTED]
            )
            listed += ", ..." * (len(choices) > _MOST_LISTED)
            raise InputError(
                f'it holds several correlators: {listed}. Name one, as in `dataset = "{choices[0]}"`. `lapht inspect` '
                "prints the keys for each"
            )
        selection = choices[0]
    is_stem = isinstance(selection, str) and selection not in names
    if is_stem and (matrix := matrices_in(list(contents.loaders)).get(str(selection).lstrip("/"))):
        return matrix
    rows = [[selection]] if isinstance(selection, str) else selection
    return [[_resolved(contents, name, isinstance(selection, str)) for name in row] for row in rows], None


def _resolved(contents: Contents, name: str, is_alone: bool) -> str:
    for own in (name, name.lstrip("/"), f"{name.strip('/')}/corr"):
        if own in contents.loaders or own in contents.aliases:
            return own
    if len(alike := [own for own in list(contents.loaders)[:_MOST_RANKED] if contents.describe(own) == name]) == 1:
        return alike[0]
    near = choices_in(contents, 1) if is_alone else list(contents.loaders)
    raise InputError(f"it has no dataset '{name}'; {suggest(name, near[:_MOST_RANKED])[:600]}")
