"""sigmond's bins, in HDF5 or binary: a record for each part of each entry at each time, gathered into matrices."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member
from lapht.analysis.symmetries import image_sign_of
from lapht.digest import digest
from lapht.errors import InputError
from lapht.formats import hdf5
from lapht.formats.correlators.naming import natural
from lapht.formats.correlators.series import ARRANGED, Contents, Origin, Series
from lapht.formats.correlators.sigmond_operators import label_of, quantum_numbers
from lapht.formats.limits import MOST_OPERATORS, check_array, check_count
from lapht.formats.record_map import RecordMap

IDENTIFIER = "Sigmond--BinsFile"

_PART = r"(?:<Arg>(Re|Im)<\|Arg>)?<\|MCObservable>"
_ENTRY = re.compile(
    r"<MCObservable><CorrT>\s*\w\w\{(.+?)\}\s*\w\w\{(.+?)\} time=([0-9]{1,9})( HermMat)?( SubVEV)?<\|CorrT>" + _PART
)
_VEV = re.compile(r"<MCObservable><VEV><\w+>([^<]+)<\|\w+><\|VEV>" + _PART)


class _Record(NamedTuple):
    sink: str
    source: str | None  # a vacuum value has none
    t: int
    is_imaginary: bool
    is_hermitian: bool
    is_subtracted: bool
    key: Any


def of_binary(path: Path) -> Contents:
    records, label = RecordMap(path), cache(label_of)

    def decoded() -> Iterator[_Record]:
        for key in records.offsets:
            if key[0] >> 2 == 2:
                yield _Record(label(key[1:]), None, 0, bool(key[0] & 1), False, False, key)
            elif key[0] >> 2 == 4:
                cut, last = 1 + (key[-1] >> 2 & 63), key[-1]
                flags = bool(key[0] & 1), bool(last & 1), bool(last & 2)
                yield _Record(label(key[cut:-1]), label(key[1:cut]), last >> 8, *flags, key)

    return _contents("sigmond's binary bins", {"": _matrices(decoded(), records.header, records.read)})


def of_hdf5(file: h5py.File, root: str | None) -> Contents:
    def decoded(group: str) -> Iterator[_Record]:
        for name in names:
            if name.startswith(group):
                if own := _ENTRY.fullmatch(name, len(group)):
                    yield _Record(own[1], own[2], int(own[3]), own[6] == "Im", bool(own[4]), bool(own[5]), name)
                elif own := _VEV.fullmatch(name, len(group)):
                    yield _Record(own[1], None, 0, own[2] == "Im", False, False, name)

    def read(name: str) -> NDArray:
        return hdf5.array_of(file[name]).astype(float, casting="same_kind").ravel()

    roots = hdf5.sigmond_roots(names := hdf5.dataset_names(file))
    if root and root.strip("/") not in roots:
        raise InputError(f"it has no root '{root}'. It has: {', '.join(roots) or '(none)'}")
    found = {
        own: _matrices(decoded(f"{own}/Values/".lstrip("/")), hdf5.text_in(file, f"{own}/Header"), read)
        for own in ([root.strip("/")] if root else roots)
    }
    return _contents("sigmond's HDF5 bins", found)


Matrices = list[tuple[list[str], Callable[[], Series]]]


def _contents(kind: str, roots: dict[str, Matrices]) -> Contents:
    """A matrix goes by its root if it is alone there, and by any of its operators."""
    contents = Contents(kind, {})
    for root, matrices in roots.items():
        for labels, load in matrices:
            names = [f"{root}/{label}" if len(roots) > 1 else label for label in labels]
            contents.loaders[root if root and len(matrices) == 1 else names[0]] = load
            contents.aliases |= dict.fromkeys(names, load)
    if not contents.loaders:
        raise InputError("it is a file of sigmond's bins, but has no correlators")
    return contents


def _matrices(records: Iterable[_Record], header: str, read: Callable[[Any], NDArray]) -> Matrices:
    """Operators that have entries with each other make one."""
    everything = list(records)
    entries = [own for own in everything if own.source and not own.is_subtracted]
    vevs = [own for own in everything if not own.source] if entries else []
    entries = entries or [own for own in everything if own.source]
    pairs = {(own.sink, str(own.source)) for own in entries}
    groups = {label: {label} for pair in pairs for label in pair}
    for sink, source in pairs:
        if groups[sink] is not groups[source]:
            groups[sink] |= groups[source]
            groups.update(dict.fromkeys(groups[source], groups[sink]))
    by_group = defaultdict[int, list[_Record]](list)
    for own in [*entries, *vevs]:
        by_group[id(groups.get(own.sink))].append(own)
    # The first operator of a triangle is the sink of the most entries.
    as_sink, found = Counter(sink for sink, _ in pairs), Matrices()
    for key, group in {id(own): own for own in groups.values()}.items():
        labels = sorted(group, key=lambda label: (-as_sink[label], natural(label)))
        found.append((labels, partial(_series, labels, by_group[key], header, read)))
    return sorted(found, key=lambda matrix: natural(matrix[0][0]))


def _series(labels: list[str], records: list[_Record], header: str, read: Callable[[Any], NDArray]) -> Series:
    check_count(size := len(labels), MOST_OPERATORS, "operators in a matrix")
    times, count = sorted({own.t for own in records if own.source}), len(read(records[0].key))
    if (stated := _tag(header, "NumberOfBins")) not in ("", str(count)):
        raise InputError(f"its header states {stated} bins, and a record has {count}")
    check_array((count, len(times), size, size), 16, 1024 * count * len(records))
    at, when = {label: i for i, label in enumerate(labels)}, {t: i for i, t in enumerate(times)}
    values, vevs = np.full((len(times), size, size, count), np.nan + 0j), np.full((size, count), np.nan + 0j)
    for own in records:  # a part that is not stored at some times is undefined there, and else zero
        if own.is_imaginary and own.source:
            values.imag[:, at[own.sink], at[own.source]] = 0 if own.sink == own.source else np.nan
    for own in sorted(records, key=lambda own: own.is_hermitian):
        if len(bins := read(own.key)) != count:
            raise InputError(f"its records have {count} and {len(bins)} bins")
        target = values[when[own.t], at[own.sink], at[own.source]] if own.source else vevs[at[own.sink]]
        (target.imag if own.is_imaginary else target.real)[:] = bins
    absent = np.isnan(values).all(-1)
    fillable = absent & ~absent.swapaxes(1, 2)
    values[fillable] = values.swapaxes(1, 2)[fillable].conj()
    series = Series(np.moveaxis(values if np.nan_to_num(values.imag).any() else values.real, -1, 0), ARRANGED, times)
    series.labels, series.stated = labels, quantum_numbers(labels)
    if fillable.any() and not any(own.is_hermitian for own in records):
        series.notes.append("it has one triangle of the matrix, and the other is taken to be its conjugate")
    if any(not own.source for own in records):
        series.vevs = vevs.T
    _add_ensemble(series, header)
    return series


def _tag(header: str, name: str) -> str:
    return found[1].strip() if (found := re.search(f"<{name}>([^<]*)<", header)) else ""


def _add_ensemble(series: Series, header: str) -> None:
    """It counts measurements from 0, and so states no numbers unless it has left some out."""
    name, *sizes = _tag(header, "MCEnsembleInfo").split("|")
    omitted, rebin, members = (
        set(map(int, _tag(header, "Omissions").split())),
        _tag(header, "Rebin"),
        tuple[Member, ...](),
    )
    if len(sizes) == 6 and (extent := int(sizes[5])) >= 2 and extent > max(series.times or [0]):
        # lapht's own export of a file with no `time_extent` has its number of times there.
        is_stand_in = sizes[2:5] == ["1"] * 3 and extent == max(series.times or [0]) + 1
        if not is_stand_in or (len(series.values[0]) == extent and image_sign_of(series.values)):
            series.stated["time_extent"] = extent
    name = "" if name == "lapht" else name
    if not sizes and name.lower().startswith("cls"):
        series.stated["needs_weights"] = True
    if rebin not in ("", "1"):
        series.notes.append(f"each of its rows is a bin of {rebin} measurements")
        name = name and f"{name}_rebinned_{rebin}" + f"_{digest(sorted(omitted))[:6]}" * bool(omitted)
    elif omitted:
        kept = [n for n in range(len(series.values) + len(omitted)) if n not in omitted]
        members = tuple(Member("", n) for n in kept[: len(series.values)])
    series.origin = Origin(name, members)
