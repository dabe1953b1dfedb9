"""Files of reweighting factors."""

import re
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member
from lapht.errors import InputError
from lapht.formats.correlators import pyerrors_json, text_of
from lapht.formats.table import read_table

_FORMATS = "Give a .npy array [configuration], a column of text that may follow a column of numbers, or pyerrors' JSON"


def read_weights(path: Path) -> tuple[list[float], tuple[Member, ...] | None]:
    """The factors, and their configurations if the file states them."""
    try:
        values, members = _read(path)
    except InputError as error:
        raise InputError(f"{path}: {error}. {_FORMATS}") from None
    except (OSError, ValueError, EOFError, MemoryError, zlib.error) as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{path}: {error.strerror}. Check the path and its permissions") from None
        raise InputError(f"{path}: it is cut off or damaged, or holds no numbers ({error}). {_FORMATS}") from None
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    if values.ndim != 1 or values.dtype.kind not in "fiu" or not len(values):
        raise InputError(f"{path}: it holds {values.dtype} of the shape {values.shape}. {_FORMATS}")
    if not np.isfinite(values).all():
        raise InputError(f"{path}: factor {np.isfinite(values).argmin()}, counted from 0, is a NaN or an infinity")
    return values.astype(float).tolist(), members


def _read(path: Path) -> tuple[NDArray, tuple[Member, ...] | None]:
    with path.open("rb") as file:
        if file.read(6) == b"\x93NUMPY":
            return np.load(path, allow_pickle=False), None
    if (text := text_of(path, "not text")).lstrip().startswith("{"):
        if len(found := pyerrors_json.read(text, scalars=True)) != 1:
            raise InputError(f"it holds {len(found)} observables, and not one")
        return next(iter(found.values())), next((own.members for own in found.origins.values()), None)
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
