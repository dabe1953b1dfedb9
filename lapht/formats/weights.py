"""Files of reweighting factors."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member
from lapht.errors import InputError
from lapht.formats import numpy_files
from lapht.formats.correlators import pyerrors_json
from lapht.formats.reading import named, start_of, text_of
from lapht.formats.table import read_table

_FORMATS = "Give a .npy array [configuration], a column of text that may follow a column of numbers, or pyerrors' JSON"


def read_weights(path: Path) -> tuple[list[float], tuple[Member, ...] | None]:
    """The factors, and their configurations if the file states them."""
    with named(str(path)):
        try:
            values, members = _read(path)
        except InputError as error:
            raise InputError(f"{error}. {_FORMATS}") from None
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    if values.ndim != 1 or values.dtype.kind not in "fiu" or not len(values):
        raise InputError(f"{path}: it holds {values.dtype} of the shape {values.shape}. {_FORMATS}")
    if not np.isfinite(values).all():
        raise InputError(f"{path}: factor {np.isfinite(values).argmin()}, counted from 0, is a NaN or an infinity")
    return values.astype(float).tolist(), members


def _read(path: Path) -> tuple[NDArray, tuple[Member, ...] | None]:
    if start_of(path).startswith(numpy_files.MARK):
        return numpy_files.load(path), None
    if (text := text_of(path, "not text")).lstrip().startswith("{"):
        found = pyerrors_json.read_one(text)
        return found.values, found.origin.members if found.origin else None
    table = read_table(text)
    if len(table.rows[0]) > 2:
        raise InputError(f"it has {len(table.rows[0])} columns")
    values = table.numbers(len(table.rows[0]) - 1)
    if len(values) > 5 and (values == values.round()).all() and (np.diff(values) > 0).all():
        raise InputError("its factors are rising whole numbers, as those of configurations are")
    if len(table.rows[0]) == 1:
        return values, None
    members = []
    for line, (name, _) in zip(table.lines, table.rows, strict=True):
        if not (match := re.fullmatch(r"(?:(.+)/)?([0-9]{1,9})", name) or _whole(name)):
            raise InputError(f"line {line}: '{name}' is no configuration's number")
        members.append(Member(match[1] or "", int(match[2])))
    if len(set(members)) < len(members):
        raise InputError(f"it has configuration {next(own for own in members if members.count(own) > 1)} twice")
    return values, tuple(members)


def _whole(cell: str) -> re.Match[str] | None:
    """Of a number such as 1.04e3."""
    return (
        re.fullmatch(r"()([0-9]{1,9})\.0", str(float(cell)))
        if re.fullmatch(r"[0-9]+\.[0-9]*(e\+?[0-9]+)?", cell)
        else None
    )
