"""Tables of numbers as programs, spreadsheets and people write them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][+-]?[0-9]+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE)
_COMPLEX = re.compile(r"\(?[+-]?[0-9.]+([ed][+-]?[0-9]+)? ?[+-]+ ?[0-9.]+([ed][+-]?[0-9]+)?(j|i|im)\)?", re.IGNORECASE)
_RULE = re.compile(r"```.*|[-=+|:\s]*")  # a Markdown fence, or a line under a header
_UNIT = re.compile(r"-?|\[.*\]|\(.*\)")  # in a row under the names
_DELIMITERS = "\t;|,"


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").strip()


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell)))


def is_value(cell: str) -> bool:
    """A real or complex number."""
    return is_number(cell) or bool(_COMPLEX.fullmatch(cell))


@dataclass(frozen=True)
class TextTable:
    header: list[str] | None
    rows: list[list[str]]  # all of one length
    lines: list[int]  # where each row is

    def values(self, column: int) -> NDArray:
        """Complex ones too, and NaN."""
        cells = [row[column] for row in self.rows]
        with suppress(ValueError):
            if any(map(_COMPLEX.fullmatch, cells[:100])):
                plain = (
                    re.sub(r"im?(?=\)?$)", "j", cell.lower()).replace("+-", "-").replace("d", "e") for cell in cells
                )
                return np.array([complex(cell.replace(" ", "")) for cell in plain])
        return self.numbers(column, True)

    def numbers(self, column: int, allow_nan: bool = False) -> NDArray:
        """Finite ones. An error names the line of any other cell."""
        with suppress(ValueError):  # the usual case, many times quicker
            values = np.array(cells := [row[column] for row in self.rows], float)
            if (np.isfinite(values) | (allow_nan & np.isnan(values))).all() and "_" not in "".join(cells):
                return values
        values, marks = np.empty(len(self.rows)), {mark for row in self.rows for mark in ".," if mark in row[column]}
        title = f"'{self.header[column]}'" if self.header else column + 1
        for position, row in enumerate(self.rows):
            cell, where = _plain(row[column]), f"line {self.lines[position]}, column {title}"
            if not is_number(cell):
                raise InputError(f"{where}: " + (f"'{cell[:40]}' is not a number" if cell else "the cell is empty"))
            if len(marks) > 1 and "," in cell:
                raise InputError(f"{where}: '{cell}' has a comma, and other cells have a decimal point")
            values[position] = float(cell.lower().replace(",", ".").replace("d", "e"))
            if not (np.isfinite(values[position]) or (allow_nan and np.isnan(values[position]))):
                raise InputError(f"{where}: it is a NaN or an infinity")
        return values


def _cells(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter is None else [cell.strip() for cell in line.split(delimiter)]
    if delimiter is None:
        return [quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"a line cannot be split into cells: {error}") from None


def _without_remark(line: str) -> str:
    return re.sub(r"\s#[^\"]*$", "", line) if "#" in line else line


def _delimiter(lines: list[str]) -> str | None:
    """The one that most of the later lines have. A comma comes last, since it may be a decimal mark."""
    later = [re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 2 :][:1000]]
    for delimiter in _DELIMITERS:
        if 2 * sum(delimiter in line for line in later) > len(later):
            is_decimal = delimiter == "," and all(re.search(r"\d,\d+\s+[-+]?\d+,\d", line) for line in later)
            words = [line.split() for line in later]
            is_decimal |= delimiter == "," and all(
                len(own) > 1 and all(is_number(w) and w.strip(",") == w for w in own) for own in words
            )
            return None if is_decimal else delimiter
    return None


def read_table(text: str, is_datum: Callable[[str], bool] = is_number) -> TextTable:
    """A title above the header is passed over. The header may be a comment, as NumPy writes it."""
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if not _RULE.fullmatch(line.strip())]
    lines = [(n, line) for n, line in lines if not re.fullmatch(r'"?sep=."?[,;\s]*', line)]
    data = [(n, line) for n, line in lines if not line.lstrip().startswith("#")]
    delimiter = _delimiter([line for _, line in data])
    rows = [(n, cells) for n, line in data if any(cells := _cells(_without_remark(line), delimiter))]
    # Data start where the cells are mostly numbers.
    start = next((i for i, (_, row) in enumerate(rows) if 2 * sum(map(is_datum, row)) >= sum(map(bool, row))), None)
    if start is None:
        raise InputError("it has no rows of numbers")
    comments = [line.lstrip(" #") for n, line in lines if n < rows[start][0] and line.lstrip().startswith("#")]
    body, width = rows[start:], Counter(len(row) for _, row in rows[start:]).most_common(1)[0][0]
    has_units = start > 1 and all(_UNIT.fullmatch(cell) for cell in rows[start - 1][1])
    header = rows[start - 1 - has_units][1] if start else _cells(comments[-1], delimiter) if comments else None
    for n, row in body:
        if any(row[width:]) or (
            len(row) < width and any(other[len(row) :] != [""] for _, other in body if other is not row)
        ):
            raise InputError(f"line {n} has {len(row)} cells, and most lines have {width}")
    columns = [i for i in range(width) if any(row[i : i + 1] not in ([], [""]) for _, row in body)]
    if header and len(header) == width - 1 and columns[-1] == width - 1:  # R leaves the rows' names without a title
        header = ["", *header]
    if header and (sum(map(bool, header)) < len(columns) - 1 or (not start and len(header) != width)):
        header = None  # a title, or a remark
    if header:
        header += [""] * (width - len(header))
        columns = sorted({*columns, *(i for i, name in enumerate(header) if name)})
    kept = [[row[i] if i < len(row) else "" for i in columns] for _, row in body]
    # The apostrophe keeps a spreadsheet from taking a name for a formula.
    names = [re.sub(r"^'(?=\s*[=+@-])", "", header[i]) for i in columns] if header else None
    return TextTable(names, kept, [n for n, _ in body])
