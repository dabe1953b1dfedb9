"""Files of resampled quantities, each with its value on the whole ensemble first."""

import json
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats import hdf5, sigmond_samplings
from lapht.formats.reading import named, split_root, start_of, text_of
from lapht.formats.table import TextTable, is_number, read_table

_COUNTERS = ("sample", "samples", "index", "")


@dataclass(frozen=True)
class SampleFile:
    columns: dict[str, NDArray]
    resampling: str | None = None
    faults: dict[str, str] = field(default_factory=dict)  # of the columns that cannot be used


def read_samples(path: Path) -> SampleFile:
    file, root = split_root(path)
    return hdf5.guarded(file, lambda: named(str(file))(_read)(file, root))


def _read(path: Path, root: str | None) -> SampleFile:
    start = start_of(path)
    if start.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        raise InputError("it is a spreadsheet's or NumPy's own file. Save it as CSV, with the names in the first row")
    if start[1:].startswith(sigmond_samplings.IDENTIFIER.encode()):
        columns, method = sigmond_samplings.read_binary(path)
    elif h5py.is_hdf5(path):
        columns, method = sigmond_samplings.read_hdf5(path, root)
    elif (text := text_of(path, "neither a table nor sigmond's samplings")).lstrip().startswith("{"):
        return _exported(json.loads(text))
    else:
        return _table(read_table(text))
    stems = Counter(name.rpartition(" ")[0] for name in columns)
    columns |= {stem: own for name, own in columns.items() if stems[stem := name.rpartition(" ")[0]] == 1}
    faults = {name: "it has a NaN or an infinity" for name, own in columns.items() if not np.isfinite(own).all()}
    return SampleFile({name: own for name, own in columns.items() if name not in faults}, method, faults)


def _exported(fits: dict) -> SampleFile:
    """As `lapht export samples` writes JSON."""
    methods = {re.split(r"[ ,]", own["resampling"])[0] for own in fits.values()}
    columns = {name: np.array(own["samples"], float) for name, own in fits.items()}
    if len(methods) != 1 or not all(own.ndim == 1 and np.isfinite(own).all() for own in columns.values()):
        raise InputError("it is JSON, but not as `lapht export samples` writes it")
    return SampleFile(columns, methods.pop())


def _table(table: TextTable) -> SampleFile:
    if not table.header:
        raise InputError("its first row must have the name of each column")
    if twice := [name for name, count in Counter(table.header).items() if name and count > 1]:
        raise InputError(f"two columns are named '{twice[0]}'")
    counter = next((i for i, name in enumerate(table.header) if name.lower() in _COUNTERS[: 4 if i == 0 else 2]), None)
    if counter is not None:
        table = _in_order(table, counter)
    columns, faults = {}, {}
    for i, name in enumerate(table.header or ()):
        length = max((n for n, row in enumerate(table.rows, 1) if row[i]), default=0)
        try:
            columns[name] = TextTable(table.header, table.rows[:length], table.lines).numbers(i)
        except InputError as error:
            faults[name] = str(error)
    for name in ("", table.header[counter] if table.header and counter is not None else ""):
        columns.pop(name, None)
    return SampleFile(columns, None, faults)


def _in_order(table: TextTable, counter: int) -> TextTable:
    # A spreadsheet may group the thousands.
    plain = [re.sub(r"(?<=[0-9])[.,' \u00a0\u202f](?=[0-9]{3}$)", "", row[counter]) for row in table.rows]
    cells = plain if all(re.fullmatch("[0-9]+", own) for own in plain) and "1" in plain else None
    for line, row in zip(table.lines, table.rows, strict=True):
        if not (cells or is_number(row[counter])):
            raise InputError(f"line {line}: '{row[counter][:40]}' is not the number of a sample")
    numbers = np.array(cells, float) if cells else table.numbers(counter)
    order, title = np.argsort(numbers, kind="stable"), table.header[counter] if table.header else ""
    first = numbers.min() if not title else 0  # R counts its rows from 1
    if len(wrong := np.flatnonzero(numbers[order] != first + np.arange(len(numbers)))):
        raise InputError(
            f"line {table.lines[order[wrong[0]]]} has sample {numbers[order[wrong[0]]]:g} where {first + wrong[0]:g} "
            "should be. Samples count from 0 without gaps, and sample 0 is the estimate on the whole ensemble"
        )
    return TextTable(table.header, [table.rows[i] for i in order], [table.lines[i] for i in order])
