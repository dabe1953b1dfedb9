"""pyerrors' data frames, as CSV or in SQLite: tables with its JSON in their cells."""

import csv
import io
import sqlite3
import zlib
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from lapht.errors import InputError
from lapht.formats.correlators import pyerrors_json
from lapht.formats.correlators.headers import role_of
from lapht.formats.correlators.series import Contents, Layout, Series
from lapht.formats.limits import MOST_FILES, MOST_TEXT, check_count

CSV_MARK, SQLITE_MARK = '"{""program"":', b"SQLite format 3"


def read_csv(text: str, layout: Layout) -> Contents:
    limit = csv.field_size_limit(MOST_TEXT)
    try:
        header, *rows = csv.reader(io.StringIO(text, newline=""))
    except csv.Error as error:
        raise InputError(f"it is not whole CSV: {error}") from None
    finally:
        csv.field_size_limit(limit)
    return _contents({"": (header, [row for row in rows if row])}, layout)


def read_sqlite(path: Path, layout: Layout) -> Contents:
    tables = {}
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as database:
            for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                cursor = database.execute('SELECT * FROM "{}"'.format(str(name).replace('"', '""')))
                check_count(len(rows := list(islice(cursor, MOST_FILES + 1))), MOST_FILES, "rows")
                tables[f"{name}/"] = [own[0] for own in cursor.description], [list(map(_text, row)) for row in rows]
    except sqlite3.Error as error:
        raise InputError(f"it is cut off or damaged ({error})") from None
    return _contents(tables, layout)


def _text(cell: Any) -> str:
    if isinstance(cell, bytes) and cell.startswith(b"\x1f\x8b"):
        cell = (unpacker := zlib.decompressobj(31)).decompress(cell, MOST_TEXT)
        if not unpacker.eof:
            raise InputError(f"a cell is cut off, or past the limit of {MOST_TEXT:,} bytes")
    return cell.decode(errors="replace") if isinstance(cell, bytes) else "" if cell is None else str(cell)


def _contents(tables: dict[str, tuple[list[str], list[list[str]]]], layout: Layout) -> Contents:
    """A cell goes by its column and row. A column of single observables is one correlator."""
    contents = Contents("pyerrors' data frame", {})
    for prefix, (header, rows) in tables.items():
        columns = dict(zip(header, zip(*rows, strict=True), strict=True))
        times = next((own for name, own in columns.items() if role_of(name) == "t"), None)
        for name, cells in columns.items():
            filled = {row: cell for row, cell in enumerate(cells) if '"program":' in cell[:20]}
            if len(filled) > 2 and all('"type":"Obs"' in cell for cell in filled.values()):
                stated = [int(float(times[row])) if times else row for row in filled]
                contents.loaders[prefix + name] = partial(_column, list(filled.values()), stated, layout)
            else:
                for row, cell in filled.items():
                    if '"type":"Obs"' not in cell:
                        contents.loaders[f"{prefix}{name} {row}"] = partial(_cell, cell, layout)
    return contents


def _cell(text: str, layout: Layout) -> Series:
    contents = pyerrors_json.read(pyerrors_json.parse(text), layout)
    return contents.load(next(iter(contents.loaders), ""))


def _column(cells: Sequence[str], times: Sequence[int], layout: Layout) -> Series:
    if len(set(times)) < len(times) or min(times) < 0:
        raise InputError("its times repeat, or are negative. Save one correlator")
    ordered = [pyerrors_json.parse(cell)["obsdata"][0] for _, cell in sorted(zip(times, cells, strict=True))]
    series = pyerrors_json.stacked(ordered, layout)
    series.times = sorted(times)
    return series
