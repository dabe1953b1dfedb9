"""Correlators in other programs' formats. docs/correlator-files.md says what is read, and how."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lapht.errors import InputError
from lapht.formats import hdf5
from lapht.formats.correlators import numbering
from lapht.formats.correlators.axes import arranged, numbers
from lapht.formats.correlators.joining import ensemble_of, matrix_of, members_in
from lapht.formats.correlators.naming import Selection, select
from lapht.formats.correlators.opening import opened
from lapht.formats.correlators.series import AmbiguousLayoutError, Contents, Layout, Series
from lapht.formats.limits import check_array
from lapht.formats.reading import named
from lapht.text import some


def read_correlators(folder: Path, file: str, selection: Selection, layout: Layout, may_repeat: bool = False) -> Series:
    """[configuration, t, sink, source], with the times that the file has. `file` is relative to the folder."""

    def read(path: Path, own: Layout) -> Series:
        with opened(
            path, own, selection if selection is None or isinstance(selection, str) else selection[0][0]
        ) as contents:
            return _selected(contents, selection, own, may_repeat)

    with np.errstate(all="ignore"):
        return _of_files(folder, file, layout, read, may_repeat)


def read_vevs(folder: Path, file: str, dataset: str | None, size: int, may_repeat: bool) -> Series:
    """⟨Oi⟩ [configuration, operator]"""

    def read(path: Path, layout: Layout) -> Series:
        # In a table the operators stand where the times would.
        with opened(path, replace(layout, axes=("configuration", "t")), dataset) as contents:
            names = select(contents, dataset, 1)[0]
            series = contents.load(names[0][0])
            values = numbers(series.values, names[0][0])
            shape = values.shape[:2] if series.axes and values.shape[2:] == (1, 1) else values.shape
            shape = (1, *shape) if layout.is_one_of_many and len(shape) < 2 else shape
            if len(names) > 1 or (*shape, 1)[1 : max(2, len(shape))] != (size,):
                raise InputError(
                    f"vacuum values need the shape [configuration, operator], with {size} of those; got {shape}"
                )
            return replace(series, values=values.reshape(-1, size, 1, 1), times=None, labels=None)

    with np.errstate(all="ignore"):
        series = _of_files(folder, file, Layout(), read, may_repeat)
    return replace(series, values=series.values[:, :, 0, 0])


def _of_files(
    folder: Path, file: str, layout: Layout, read: Callable[[Path, Layout], Series], may_repeat: bool
) -> Series:
    with named(f"correlator files {folder / file}"):
        names = numbering.files_matching(folder, file)
    if names is None:
        return hdf5.guarded(path := folder / os.path.expanduser(file), lambda: read(path, layout))
    if not names:
        raise InputError(f"no file matches {folder / file}. Paths are relative to the card")

    def read_some(own: Sequence[str]) -> dict[str, Series]:
        each = replace(layout, is_one_of_many=True)
        return hdf5.guarded(folder / own[0], lambda: {name: read(folder / name, each) for name in own})

    parts = read_some(names[:1])
    with named(f"correlator files {folder / file}"):
        check_array((len(names), *parts[names[0]].values.shape), parts[names[0]].values.itemsize)
    parts |= read_some(names[1:]) if names[1:] else {}
    with named(f"correlator files {folder / file}"):
        if len({(folder / name).resolve() for name in names}) < len(names):
            raise InputError("two of them are the same file, which would make the errors too small")
        return _ensemble(parts, file, "file", layout, may_repeat)


def _ensemble(parts: Mapping[str, Series], pattern: str, key: str, layout: Layout, may_repeat: bool) -> Series:
    """Of files or datasets whose names have the configurations' numbers."""
    names, first = list(parts), next(iter(parts.values()))
    members, is_certain = numbering.members_of(names, pattern)
    are_chunks = "configuration" in (layout.axes or ()) or bool(first.origin)
    may_repeat = may_repeat or "average_sources" in first.stated
    if (
        not are_chunks
        and not may_repeat
        and (name := next((n for n, own in parts.items() if len(own.values) > 1), None))
    ):
        options = {"if they are sources on one configuration": {"average_sources": True}}
        raise AmbiguousLayoutError(
            f"{name} holds {len(parts[name].values)} correlators",
            options | {"if they are configurations": {"axes": ["configuration", "t"]}},
        )
    series = ensemble_of(parts, members, are_chunks)
    series.stated = series.stated | {"numbers_are_implied": not members_in(first)}
    if len({numbering.pattern_of([name]) is None for name in names}) == 1 and members and not are_chunks:
        _check_numbers(series, names, pattern, key, is_certain, may_repeat)
    return series


def _check_numbers(
    series: Series, names: Sequence[str], pattern: str, key: str, is_certain: bool, may_repeat: bool
) -> None:
    members = numbering.members_of(names, pattern)[0] or []
    twice = [own for own, count in Counter(members).items() if count > 1]
    alike = [name for name, own in zip(names, members, strict=True) if twice and own == twice[0]]
    marks = f"mark the configuration's number in `{key}` with {{number}}, and any replica with {{replica}}"
    if twice and not (may_repeat and is_certain):
        raise InputError(
            f"{some(alike, 2)} have the same number, {twice[0].number}. If they are different correlators, narrow the "
            f"pattern. Otherwise {marks}. For sources on one configuration, also set `average_sources = true`"
        )
    if not is_certain:
        series.doubts.append(
            f"the names differ in several numbers, and the last was taken for the configuration's. To choose, {marks}"
        )
    if not twice and not numbering.pattern_of(names) and "{replica}" not in pattern and len(names) > 1:
        odd = next((name for name in names if not numbering.pattern_of([names[0], name])), names[-1])
        series.doubts.append(
            f"{names[0]} and {odd} differ in more than a number. Check that they hold the same correlator"
        )


def _selected(contents: Contents, selection: Selection, layout: Layout, may_repeat: bool) -> Series:
    if layout.columns and contents.format != "table":
        raise InputError(f"`columns` is for tables, and this is {contents.format}. Leave it out")

    def entry(name: str) -> Series:
        series = contents.load(name)
        if layout.axes and series.axes and contents.format != "table" and list(layout.axes) != list(series.axes):
            raise InputError(f"{contents.format} fixes the axes. Leave `axes` out")
        return arranged(series, layout, name)

    def over_datasets(name: str) -> Series:
        pattern = name.lstrip("/")
        if not (names := numbering.names_matching(list(contents.loaders), pattern)):
            raise InputError(f"no dataset matches '{pattern}'. It has: {some(list(contents.loaders), 8)}")
        own = replace(layout, is_one_of_many=True)
        parts = {name: arranged(contents.load(name), own, name) for name in names}
        if layout.is_one_of_many:  # the file's name has the configuration, so these are its sources
            return replace(ensemble_of(parts, None, False), origin=None)
        return _ensemble(parts, pattern, "dataset", layout, may_repeat)

    def is_pattern(name: str) -> bool:
        return numbering.is_pattern(name) and name.lstrip("/") not in contents.loaders and name not in contents.aliases

    wanted = [[selection]] if isinstance(selection, str) else selection or []
    if wanted and all(is_pattern(name) for row in wanted for name in row):
        names, labels, load = wanted, None, over_datasets
    else:
        (names, labels), load = select(contents, selection, 2 - layout.is_one_of_many), entry
    if len(names) == 1:
        return load(names[0][0])
    return replace(matrix_of(names, {name: load(name) for row in names for name in row}), labels=labels)


__all__ = ["Layout", "Series", "read_correlators", "read_vevs"]
