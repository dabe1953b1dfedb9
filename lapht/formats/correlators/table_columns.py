"""What each column of a table holds: as the card says, or the header, or else the numbers themselves."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats.correlators.headers import part_of, role_of, runs_in
from lapht.formats.correlators.numbering import members_of, pattern_of
from lapht.formats.correlators.series import AmbiguousLayoutError
from lapht.formats.table import TextTable, is_value

VALUE = "value"


class Columns:
    def __init__(self, table: TextTable) -> None:
        self.table, self.width = table, len(table.rows[0])
        self.cells = cache(lambda column: [row[column] for row in table.rows])
        self.numbers, self.whole = cache(self._numbers), cache(self._whole)

    def title(self, column: int) -> str:
        return f"'{self.table.header[column]}'" if self.table.header and self.table.header[column] else str(column + 1)

    def is_text(self, column: int) -> bool:
        cells = [cell for cell in self.cells(column)[:200] if cell]
        return 2 * sum(map(is_value, cells)) < len(cells)

    def _numbers(self, column: int) -> NDArray:
        return self.table.values(column) if any(self.cells(column)) else np.full(len(self.table.rows), np.nan)

    def _whole(self, column: int) -> NDArray | None:
        if self.is_text(column):
            return None
        try:
            values = self.numbers(column)
        except InputError:
            return None
        is_whole = values.dtype.kind == "f" and (abs(values) < 1e9).all() and (values == values.round()).all()
        return values.astype(int) if is_whole else None

    def labelled(self, column: int) -> NDArray | None:
        """The numbers in labels such as cfg_1040.lime, if they differ in nothing else."""
        labels = list(dict.fromkeys(self.cells(column)))
        are_words = not any(re.fullmatch(r"[0-9.,'\s]+", own) for own in labels)  # "1 040" is one number
        members, is_certain = members_of(labels, "") if are_words and pattern_of(labels) else (None, False)
        numbers = dict(zip(labels, members, strict=True)) if members and is_certain else None
        return np.array([numbers[cell].number for cell in self.cells(column)]) if numbers else None

    def index(self, column: int, what: str) -> NDArray:
        """Whole numbers from 0. A spreadsheet may group their thousands."""
        if (values := self.labelled(column) if self.is_text(column) else self.whole(column)) is None:
            found = [re.fullmatch(r"([0-9]{1,9}|[0-9]{1,3}(?:[.,'\s][0-9]{3}){1,2})", c) for c in self.cells(column)]
            if not all(found) or what == "a time":
                cells = self.cells(column)
                row = next((i for i, cell in enumerate(cells) if not re.fullmatch(r"[0-9]{1,9}([.,]0*)?", cell)), 0)
                raise InputError(
                    f"{self.place(row, column)}: '{cells[row][:40]}' is not {what}, which is a whole number"
                )
            values = np.array([int(re.sub(r"\D", "", own[1])) for own in found if own])
        if values.min() < 0:
            raise InputError(f"{self.place(int(values.argmin()), column)}: {what} cannot be negative")
        return values

    def place(self, row: int, column: int) -> str:
        return f"line {self.table.lines[row]}, column {self.title(column)}"


def roles_of(columns: Columns, given: Sequence[str] | None) -> list[str]:
    if given:
        if len(given) > columns.width or (len(given) == columns.width) != ("re" in given):
            raise InputError(
                f'`columns` names {len(given)}, and the table has {columns.width}. Name them all, one of them "re", or '
                "else only those before the values"
            )
        return [*given, *[VALUE] * (columns.width - len(given))]
    header = columns.table.header
    roles = [role_of(name) or VALUE for name in header] if header else [VALUE] * columns.width
    is_known = header and (set(roles) & {"t", "configuration"} or runs_in(header, range(columns.width)))
    roles = _by_header(columns, roles) if is_known else _by_content(columns, roles)
    for i, role in enumerate(roles):
        if role == "name" and "configuration" not in roles and columns.is_text(i) and columns.labelled(i) is not None:
            word = re.sub(r"[^a-z]", "", re.split("[0-9]", columns.cells(i)[0].lower())[0])
            is_unique = len(set(columns.cells(i))) == len(columns.table.rows) and "t" not in roles
            roles[i] = "configuration" if role_of(word) == "configuration" else "counter" if is_unique else role
    return roles


def _by_header(columns: Columns, roles: list[str]) -> list[str]:
    header = columns.table.header or []
    runs = runs_in(header, [i for i, role in enumerate(roles) if role == VALUE])
    in_runs = {column for run in runs for column in [*run.real, *run.imaginary]}
    for i, role in enumerate(roles):
        if role in ("re", "im"):
            roles[i] = VALUE
        elif role in ("sink", "source") and not {"sink", "source"} <= set(roles):
            roles[i] = "name"
        elif role == VALUE and i not in in_runs:
            if not any(columns.cells(i)):
                roles[i] = "skip"
            elif columns.is_text(i) or columns.whole(i) is not None:
                is_zero = not columns.is_text(i) and not columns.numbers(i).any() and part_of(header[i])[1]
                roles[i] = VALUE if is_zero else "name" if header[i] or columns.is_text(i) else "counter"
            elif runs and len(in_runs) > columns.width / 2:
                roles[i] = "skip"
    if "nt" in (names := [name.lower().strip() for name in header]) and roles.count("t") > 1:
        roles[names.index("nt")] = "name"
    for role in ("t", "configuration", "replica", "sink", "source"):
        if len(alike := [i for i, own in enumerate(roles) if own == role]) > 1:
            titles = " and ".join(map(columns.title, alike))
            raise InputError(f'the columns {titles} could each be "{role}". Say what each column is with `columns`')
    return roles if runs else _with_unknown_index(columns, roles)


def _with_unknown_index(columns: Columns, roles: list[str]) -> list[str]:
    """Where the header names only one of t and the configuration, a lone column of whole numbers may be the other."""
    whole = {i: own for i, role in enumerate(roles) if role == "name" and (own := columns.whole(i)) is not None}
    unknown = [i for i, own in whole.items() if 4 < len(np.unique(own)) < len(own)]
    if len(unknown) != 1 or VALUE not in roles or {"t", "configuration"} <= set(roles):
        return roles
    known, other = ("t", "configuration") if "t" in roles else ("configuration", "t")
    values, stated = columns.numbers(roles.index(VALUE)), np.array(columns.cells(roles.index(known)))
    spreads = {known: _spread(values, stated), other: _spread(values, whole[unknown[0]])}
    roles[unknown[0]] = other if spreads["t"] > 5 * spreads["configuration"] else "name"
    return roles


def count_before(*keys: NDArray) -> NDArray:
    """For each row, how many earlier ones have the same keys."""
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.r_[True, np.any([own[order][1:] != own[order][:-1] for own in keys], 0)])
    counts = np.empty(len(order), int)
    counts[order] = np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))
    return counts


def _spread(values: NDArray, index: NDArray) -> float:
    """How much the size of the values depends on the index."""
    usable = np.isfinite(values) & (values != 0)
    _, groups, counts = np.unique(index[usable], return_inverse=True, return_counts=True)
    return float((np.bincount(groups, np.log(abs(values[usable]))) / counts).std()) if usable.any() else 0.0


def _by_content(columns: Columns, named: list[str]) -> list[str]:
    roles, count = [VALUE] * columns.width, len(columns.table.rows)
    whole = {i: own for i in range(columns.width) if (own := columns.whole(i)) is not None}
    if len(whole) == columns.width:  # the data are whole numbers too
        whole = {0: whole[0]} if count > 2 and (np.diff(whole[0]) == 1).mean() > 0.6 and columns.width > 1 else {}
    for i in range(columns.width):
        roles[i] = "name" if columns.is_text(i) else named[i] if named[i] in ("error", "sample") else VALUE
    distinct = {i: len(np.unique(own)) for i, own in whole.items()}
    varying = [i for i in whole if distinct[i] > 1]
    values = [i for i, role in enumerate(roles) if role == VALUE and i not in whole]
    if not values or count < 2:
        return roles
    repeating = [i for i in varying if distinct[i] < count]
    is_narrow = len(values) <= 2 and columns.width - values[0] <= 3
    for i in whole:
        if i in varying:
            roles[i] = "counter" if roles[i] == VALUE else roles[i]
        elif i < values[0] and (is_narrow or i < max(varying, default=0)):
            roles[i] = "skip"
        elif i < values[0] and varying and all(map(str.isdigit, columns.cells(i))):
            raise AmbiguousLayoutError(
                f"column {i + 1} has the same whole number in every row",
                {
                    "if the values come after it": {"columns": as_key([*roles[:i], "skip"])},
                    "if it is the first value": {"columns": as_key(roles[:i])},
                },
            )
    return _of_repeating(columns, roles, repeating, values) if repeating else roles


def _of_repeating(columns: Columns, roles: list[str], repeating: list[int], values: list[int]) -> list[str]:
    """Of these columns of whole numbers, t is the one on which the values depend most."""
    whole = {i: columns.numbers(i) for i in repeating}
    distinct, first = {i: len(np.unique(own)) for i, own in whole.items()}, columns.numbers(values[0])
    spreads = {i: _spread(first, own) for i, own in whole.items()}
    time, *others = sorted(repeating, key=spreads.__getitem__, reverse=True)
    if len(values) > 2 and _spread_across(columns, values) > spreads[time]:  # each row is a whole correlator
        most = max(repeating, key=distinct.__getitem__)
        lead = ["configuration" if i == most else "average" for i in range(values[0])]
        raise AmbiguousLayoutError(
            f"its first {values[0]} columns are whole numbers that repeat",
            {
                f"if column {most + 1} has the configurations, and the rest are sources": {
                    "columns": lead,
                    "average_sources": True,
                }
            },
        )
    if not others and _spread(first, count_before(whole[time])) > spreads[time]:  # the rows' order says more
        return [role if i != time else "configuration" for i, role in enumerate(roles)]
    roles[time] = "t"
    if others:
        roles[max(others, key=distinct.__getitem__)] = "configuration"
    if len(others) < 2 and not (others and spreads[time] < 2 * spreads[others[0]]):
        return roles
    lead, rest = as_key(roles[: values[0]]), [i for i in others if roles[i] != "configuration" and i < values[0]]
    parts = ["re", "im"][: columns.width - values[0]] if columns.width - values[0] <= 2 else []
    ways = {"sources, to be averaged": ["average"] * len(rest), "labels of correlators": ["name"] * len(rest)}
    ways |= {"the sink and the source": ["sink", "source"]} if len(rest) == 2 else {}
    options = {}
    for what, filled in ways.items():
        key = [dict(zip(rest, filled, strict=True)).get(i, role) for i, role in enumerate(lead)]
        options[f"if column {time + 1} is t" + f", and the rest are {what}" * bool(rest)] = {"columns": key + parts}
    listed = ", ".join(str(i + 1) for i in sorted(repeating))
    raise AmbiguousLayoutError(f"columns {listed} are whole numbers, and no header says what they are", options)


def _spread_across(columns: Columns, values: Sequence[int]) -> float:
    table = np.array([columns.numbers(i) for i in values])
    return _spread(table.ravel(), np.repeat(np.arange(len(table)), table.shape[1]))


def as_key(roles: Sequence[str], counted: str = "configuration") -> list[str]:
    """For `columns`. The last column of distinct whole numbers is what is `counted`."""
    last = [i for i, role in enumerate(roles) if role == "counter" and not {"t", counted} & set(roles)][-1:]
    known = ("t", "configuration", "replica", "name", "average")
    return [counted if i in last else role if role in known else "skip" for i, role in enumerate(roles)]
