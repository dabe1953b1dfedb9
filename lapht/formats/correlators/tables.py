"""Tables of numbers: a row for each configuration, for each time, or for each of both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member
from lapht.errors import InputError
from lapht.formats.correlators import table_direction
from lapht.formats.correlators.arrays import joined
from lapht.formats.correlators.axes import pairing_doubt
from lapht.formats.correlators.headers import ColumnRun, part_of, runs_in
from lapht.formats.correlators.naming import natural
from lapht.formats.correlators.series import ARRANGED, AmbiguousLayoutError, Contents, Layout, Origin, Series
from lapht.formats.correlators.table_columns import VALUE, Columns, as_key, count_before, roles_of
from lapht.formats.correlators.table_text import table_of
from lapht.formats.limits import MOST_OPERATORS, check_array, check_count
from lapht.text import some


@dataclass(frozen=True)
class _Cells:
    """The columns of one correlator. There is one of each part, or else one for each time or configuration."""

    real: list[int]
    imaginary: list[int]
    run: ColumnRun | None = None
    is_guess: bool = False  # that the second column is an imaginary part


def read(text: str, layout: Layout) -> Contents:
    table, headings = table_of(text)
    columns = Columns(table)
    roles = roles_of(columns, layout.columns)
    if "error" in roles and "configuration" not in roles and not layout.is_one_of_many:
        raise InputError(
            f"its column {columns.title(roles.index('error'))} has errors, so the rest are means. A fit needs the "
            "value on each configuration"
        )
    groups = _row_groups(columns, roles)
    kinds = _cells(columns, roles, layout)
    loaders = {
        " ".join(filter(None, [group, name if len(kinds) > 1 else ""])): partial(
            _Reading(columns, roles, rows, headings, layout).series, cells
        )
        for group, rows in groups.items()
        for name, cells in kinds.items()
    }
    contents = Contents("table", dict(loaders))
    contents.aliases = {name: next(iter(loaders.values())) for name in kinds if name and len(loaders) == 1}
    return contents


def _row_groups(columns: Columns, roles: list[str]) -> dict[str, NDArray]:
    """The rows of each correlator. Labels that never repeat are remarks."""
    count = len(columns.table.rows)
    named = [i for i, role in enumerate(roles) if role == "name" and 1 < len(set(columns.cells(i))) < count]
    named = [i for i in named if all(columns.cells(i))]
    if not named or _are_unique(columns, roles):
        return {"": np.arange(count)}
    labels = [
        [f"{columns.title(i).strip(chr(39))}={cell}" if not columns.is_text(i) else cell for cell in columns.cells(i)]
        for i in named
    ]
    groups: dict[str, list[int]] = {}
    for row, words in enumerate(zip(*labels, strict=True)):
        groups.setdefault(" ".join(words), []).append(row)
    return {name: np.array(rows) for name, rows in groups.items()}


def _are_unique(columns: Columns, roles: Sequence[str]) -> bool:
    """Whether the rows' configurations and times tell them apart without any label."""
    keys = [columns.cells(i) for i, role in enumerate(roles) if role in (*ARRANGED, "replica", "average")]
    return "configuration" in roles and len(set(zip(*keys, strict=True))) == len(keys[0])


def _cells(columns: Columns, roles: Sequence[str], layout: Layout) -> dict[str, _Cells]:
    if "re" in roles:
        return {"": _Cells([roles.index("re")], [roles.index("im")] if "im" in roles else [])}
    values, header = [i for i, role in enumerate(roles) if role == VALUE], columns.table.header
    if not values:
        raise InputError("it has no column of values. Say what each column is with `columns`")
    runs = runs_in(header, values) if header and not {"t", "configuration"} <= set(roles) else []
    if sum(len(own.real + own.imaginary) for own in runs) == len(values):
        return {run.name or run.stem: _Cells(run.real, run.imaginary, run) for run in runs}
    is_long = "t" in roles and (
        layout.is_one_of_many
        or "configuration" in roles
        or len(set(columns.cells(roles.index("t")))) < len(columns.table.rows)
    )
    if header and all(header[i] for i in values) and (is_long or len(values) <= 2):
        parts: dict[str, list[list[int]]] = {}
        for i in values:
            name, is_imaginary = part_of(header[i])
            parts.setdefault(name, [[], []])[is_imaginary].append(i)
        lone = [name for name, (real, _) in parts.items() if not real]
        if len(parts) == 2 and len(lone) == 1:  # "corr" and "imag"
            parts[next(name for name in parts if name not in lone)][1] = parts.pop(lone[0])[1]
        if all(len(real) == 1 >= len(imaginary) for real, imaginary in parts.values()):
            return {name: _Cells(real, imaginary) for name, (real, imaginary) in parts.items()}
    if len(values) <= 2 and not layout.axes and len(columns.table.rows) > 2:
        return {"": _Cells(values[:1], values[1:], is_guess=True)}
    if is_long and not layout.axes:
        return {f"column {i + 1}": _Cells([i], []) for i in values}
    return {"": _Cells(values, [])}


@dataclass
class _Reading:
    columns: Columns
    roles: list[str]
    rows: NDArray
    headings: Mapping[int, int]
    layout: Layout

    def series(self, cells: _Cells) -> Series:
        values = self._numbers(cells.real)
        values = joined(values, self._numbers(cells.imaginary)) if cells.imaginary else values
        indices = {role: self._index(i, role) for i, role in enumerate(self.roles) if role in (*ARRANGED, "replica")}
        counters = [
            self.columns.index(i, "a number")[self.rows] for i, role in enumerate(self.roles) if role == "counter"
        ]
        series = (
            self._wide(values, indices, counters, cells.run)
            if len(cells.real) > 1 or (self.layout.axes and "t" not in self.roles and VALUE in self.roles)
            else self._long(values, indices, counters)
        )
        if cells.is_guess and cells.imaginary:
            series.notes.append(
                f"columns {cells.real[0] + 1} and {cells.imaginary[0] + 1} are read as the real and imaginary part"
            )
            series.doubts += pairing_doubt(series.values[:, :, 0, 0].imag, f"column {cells.imaginary[0] + 1}")
        if "sample" in self.roles or (cells.run and cells.run.role == "sample"):
            series.doubts.append(
                "its header speaks of samples. If they are of a jackknife or a bootstrap, the errors are far too "
                "small: give the value on each configuration"
            )
        return series

    def _numbers(self, columns: Sequence[int]) -> NDArray:
        """NaN is let through only where it fills a column or a row, as at an undefined time."""
        values = np.array([self.columns.numbers(i)[self.rows] for i in columns]).T
        gaps = np.isnan(values)
        if len(columns) > 1 and len(lone := np.argwhere(gaps & ~gaps.all(0) & ~gaps.all(1)[:, None])):
            raise InputError(f"{self.columns.place(self.rows[lone[0][0]], columns[lone[0][1]])}: it is a NaN")
        commas = [i for i in columns if "," in self.columns.cells(i)[0]]
        if commas and any("." in self.columns.cells(i)[0] for i in columns):
            raise InputError(
                f"{self.columns.place(0, commas[0])}: it has a comma, and other cells have a decimal point"
            )
        return values

    def _index(self, column: int, role: str) -> NDArray:
        if role in ("t", "configuration"):
            return self.columns.index(column, "a time" if role == "t" else "a configuration's number")[self.rows]
        whole = self.columns.whole(column)
        return (np.array(self.columns.cells(column)) if whole is None else whole.astype(str))[self.rows]

    def _wide(
        self, values: NDArray, indices: dict[str, NDArray], counters: list[NDArray], run: ColumnRun | None
    ) -> Series:
        axes, meaning = self.layout.axes, run.role if run else None
        across = table_direction.across(values, indices, meaning, self.layout)
        down = "t" if across != "t" else "configuration"
        if axes and "part" in axes:
            if values.shape[1] % 2:
                raise InputError(f'"part" in `axes` needs an even number of values, and each row has {values.shape[1]}')
            halves = axes.index("part") < len(axes) - 1
            values, run = joined(*(np.split(values, 2, 1) if halves else (values[:, ::2], values[:, 1::2]))), None
        elif not axes and not run and values.dtype.kind != "c":
            lead = as_key(self.roles[: self.roles.index(VALUE)], "t" if across != "t" else "configuration")
            table_direction.refuse_mixed_columns(values, across, lead)
        count, notes = values.shape[1], []
        if down not in indices and counters:
            own = max(counters, key=lambda own: int(own.max()))
            if down == "t" or not _counts_rows(own):
                indices[down] = own
                notes.append(f"its column of whole numbers is read as {'t' if down == 't' else 'the configurations'}")
        numbers = np.array(run.numbers) if run and meaning != "position" else None
        if (
            run
            and numbers is not None
            and (across, numbers[0], self.layout.first_time) == ("t", 1, None)
            and meaning != "t"
        ):
            raise AmbiguousLayoutError(
                f"its columns are numbered from 1, as in '{run.stem.replace('{}', '1')}'",
                {"if those are the times": {"first_time": 1}, "if they only count the columns": {"first_time": 0}},
            )
        stated = {role: np.repeat(own, count) for role, own in indices.items()}
        if numbers is not None and (across == "t" or meaning == "configuration" or not _counts_rows(numbers)):
            stated[across] = np.tile(numbers, len(values))
        stated.pop("average", None)
        positions = {across: np.tile(np.arange(count), len(values))}
        positions[down] = np.repeat(_occurrences(indices, len(values), down), count)
        series = self._scattered(values.ravel(), stated, positions, np.repeat(self.rows, count))
        series.notes += notes + ["each row is read as a time"] * (down == "t" and not axes and "t" not in self.roles)
        return series

    def _long(self, values: NDArray, indices: dict[str, NDArray], counters: list[NDArray]) -> Series:
        count, lines = len(values), np.array(self.columns.table.lines)[self.rows]
        repeating = [own for own in counters if len(np.unique(own)) < count]
        if "t" not in indices and counters and not repeating and "configuration" not in indices:
            indices["t"] = counters[-1]
        if "configuration" not in indices and repeating:
            indices["configuration"] = repeating[0]
        if "configuration" not in indices and self.headings and min(self.headings) < lines[0]:
            places = sorted(self.headings)
            indices["configuration"] = np.array([self.headings[n] for n in places])[np.searchsorted(places, lines) - 1]
        if "t" in indices:
            positions = {"configuration": _occurrences(indices, count, "configuration")}
        elif "configuration" in indices:
            positions = {"t": _occurrences(indices, count, "t")}
        else:
            blocks = self._blocks(lines)
            positions = {"configuration": blocks, "t": _occurrences({"configuration": blocks}, count, "t")}
        series = self._scattered(values[:, 0], indices, positions, self.rows)
        if len(series.values) == 1 and not self.layout.is_one_of_many:
            series.notes.append("it has each time once, so it is read as a single configuration")
        return series

    def _blocks(self, lines: NDArray) -> NDArray:
        """Each row's configuration, where only empty lines or the card can tell."""
        blocks, extent = np.cumsum(np.diff(lines, prepend=lines[0]) > 1), self.layout.time_extent
        if self.layout.is_one_of_many:
            return 0 * blocks
        if blocks[-1] and len(set(np.bincount(blocks))) == 1 and len(lines) > 2 * (blocks[-1] + 1):
            return blocks
        if self.layout.columns and extent and not len(lines) % extent:
            return np.arange(len(lines)) // extent
        raise InputError(
            f"it has {len(lines)} values, and neither times nor blocks of one length. If it has all times of each "
            'configuration in turn, set `time_extent` and `columns = ["re"]`, or ["re", "im"]. If each configuration '
            'has a file, name them all, as in `file = "pion.*.txt"`'
        )

    def _scattered(
        self, values: NDArray, stated: dict[str, NDArray], positions: dict[str, NDArray], rows: NDArray
    ) -> Series:
        """Puts each value in its place. `positions` stand in for what the table does not state."""
        zeros = np.zeros(len(values), int)
        times, at_time = np.unique(stated.get("t", positions.get("t", zeros)), return_inverse=True)
        labels = sorted(
            {str(own) for role in ("sink", "source") for own in np.unique(stated.get(role, []))}, key=natural
        )
        check_count(len(labels), MOST_OPERATORS, "operators")
        order = np.argsort(labels)
        at_sink, at_source = (
            order[np.searchsorted(np.array(labels)[order], stated[role])] if labels else zeros
            for role in ("sink", "source")
        )
        replicas, at_replica = np.unique(stated.get("replica", np.array([""])[zeros]), return_inverse=True)
        numbers = stated.get("configuration", positions.get("configuration", zeros))
        entries = (at_time * max(1, len(labels)) + at_sink) * max(1, len(labels)) + at_source
        # A number that comes again is kept apart, for the card to average or to refuse.
        keys = at_replica * 10**9 + numbers
        again = count_before(keys, entries)
        found, first, at_row = np.unique(keys * (again.max() + 1) + again, return_index=True, return_inverse=True)
        shape = (len(found), len(times), max(1, len(labels)), max(1, len(labels)))
        check_array(shape, values.itemsize, 64 * values.nbytes)
        table, there = np.full(shape, np.nan, values.dtype), np.zeros(shape, bool)
        table.reshape(len(found), prod(shape[1:]))[at_row, entries] = values
        there.reshape(len(found), prod(shape[1:]))[at_row, entries] = True
        if len(gaps := np.argwhere(~there & there.any(0))):
            row, t = first[gaps[0][0]], times[gaps[0][1]]
            which = f"configuration {numbers[row]}" if "configuration" in stated else "the configuration"
            fault = f"has t = {times[at_time[row]]} twice" if again[row] else f"lacks t = {t}, which others have"
            raise InputError(f"{which} from line {self.columns.table.lines[rows[row]]} on {fault}")
        members = [Member(str(replicas[at_replica[row]]), int(numbers[row])) for row in first]
        series = Series(table, ARRANGED, times.tolist() if "t" in stated else None, labels=labels or None)
        if "average" in self.roles or "average" in (self.layout.axes or ()):
            series.stated["average_sources"] = True
        if len(replicas) > 1 and "configuration" not in stated:
            series.notes.append(f"its replicas are {some(replicas.tolist())}")
        return (
            replace(series, origin=Origin("", tuple(members)))
            if "configuration" in stated or len(replicas) > 1
            else series
        )


def _counts_rows(numbers: NDArray) -> bool:
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _occurrences(indices: Mapping[str, NDArray], count: int, role: str) -> NDArray:
    """The positions along an axis that has no column: rows that agree in all else follow one another along it."""
    return count_before(np.zeros(count), *(own for key, own in indices.items() if key != role))
