"""pyerrors' JSON format, in which an observable is its mean and each configuration's offset from it."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member, by_replica
from lapht.errors import InputError
from lapht.formats.correlators.arrays import joined
from lapht.formats.correlators.joining import paired
from lapht.formats.correlators.series import ARRANGED, Contents, Layout, Origin, Series
from lapht.text import some
from lapht.version import __version__

Structure = Mapping[str, Any]

_IMAGINARY = " (imaginary part)"
_MADE_UP = re.compile(r"lapht_[0-9]{1,7}(_in_[0-9]+_bins)?")  # by earlier exports, which also renumbered


def parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"it is not whole JSON: {error}") from None


@contextmanager
def _in_format() -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, IndexError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"it is not in pyerrors' format ({type(error).__name__}: {error})") from None


@_in_format()
def read(document: Mapping[str, Any], layout: Layout) -> Contents:
    """A structure goes by its tag, its key in a dictionary or its position. Single observables make one correlator."""
    everything, description = document["obsdata"], document.get("description")
    places = (
        dict(_places(description["OBSDICT"], "")) if isinstance(description, dict) and "OBSDICT" in description else {}
    )
    structures = [(places.get(i), own) for i, own in enumerate(everything) if own["type"] != "Obs"]
    contents, tags = Contents("pyerrors' JSON", {}), [_tag(own) for _, own in structures]
    for i, (tag, (place, own)) in enumerate(zip(tags, structures, strict=True)):
        names = [name for name in (tag if tags.count(tag) == 1 else None, place, str(i)) if name]
        contents.loaders[names[0]] = partial(_series, own, layout)
        contents.aliases |= dict.fromkeys(names[1:], contents.loaders[names[0]])
    for name in [name for name in contents.loaders if name + _IMAGINARY in contents.loaders]:
        contents.aliases = {key: own for key, own in contents.aliases.items() if own is not contents.loaders[name]}
        contents.loaders[name] = partial(_complex, contents.loaders[name], contents.loaders.pop(name + _IMAGINARY))
    if not structures and everything:
        if places or len(everything) < 3:
            raise InputError("it holds single observables, and no `Corr` or list of them")
        contents.loaders[""] = partial(stacked, everything, layout)
    return contents


@_in_format()
def read_one(text: str) -> Series:
    if len(structures := parse(text)["obsdata"]) != 1:
        raise InputError(f"it holds {len(structures)} observables, and not one")
    return _series(structures[0], Layout())


def _places(item: Any, path: str) -> Iterator[tuple[int, str]]:
    """Where `dump_dict_to_json` had each structure."""
    if isinstance(item, dict | list):
        for key, own in item.items() if isinstance(item, dict) else enumerate(item):
            yield from _places(own, f"{path}/{key}" if path else str(key))
    elif isinstance(item, str) and (match := re.fullmatch(r"DICTOBS([0-9]{1,9})", item)):
        yield int(match[1]), path


def _complex(real: Callable[[], Series], imaginary: Callable[[], Series]) -> Series:
    first, second = real(), imaginary()
    if first.origin != second.origin:
        raise InputError("its real and imaginary parts are of different configurations")
    return replace(first, values=joined(first.values, second.values))


def stacked(observables: Sequence[Structure], layout: Layout) -> Series:
    """One for each time."""
    parts = {f"observable {t}": _series(own, layout) for t, own in enumerate(observables)}
    first = (parts := paired(parts))["observable 0"]
    notes = [f"its {len(parts)} observables are read as the times of one correlator"]
    return replace(first, values=np.hstack([own.values for own in parts.values()]), axes=ARRANGED[:2], notes=notes)


def _tag(structure: Structure) -> str | None:
    tags = structure.get("tag") if structure["type"] == "Corr" else None
    tags = tags["tag"] if isinstance(tags, dict) else tags
    return str(tags[-1]) if tags and tags[-1] != "None" else None


@_in_format()
def _series(structure: Structure, layout: Layout) -> Series:
    """Replicas follow one another."""
    ensembles = {str(own["id"]): own["replica"] for own in structure.get("data", [])}
    name = next(iter(ensembles)) if len(ensembles) == 1 else layout.ensemble
    if name is None or name not in ensembles:
        raise InputError(
            "an observable in it does not depend on exactly one ensemble, so it has no configurations"
            + f". To keep the fluctuations of one, set `ensemble` to one of {some(list(ensembles))}" * bool(ensembles)
        )
    members, rows = list[Member](), []
    for chain in ensembles[name]:
        replica = "" if chain["name"] == name else chain["name"].removeprefix(f"{name}|")
        rows += (ordered := sorted(chain["deltas"], key=lambda row: row[0]))
        members += [Member(replica, int(row[0])) for row in ordered]
    if len(set(members)) < len(members):
        twice = next(own for own in members if members.count(own) > 1)
        raise InputError(f"it has configuration {twice} twice, which would make the errors too small")
    means, offsets = np.array(structure["value"], float), np.array(rows, float)[:, 1:]
    shape = [int(part) for part in structure.get("layout", "1").split(",") if part.strip()]
    values = (means.reshape(offsets.shape[1:]) + offsets).reshape(
        len(rows), *(shape[:1] if shape[1:] == [1] else shape)
    )
    series = Series(values, origin=None if _MADE_UP.fullmatch(name) else Origin(name, tuple(members)))
    if others := [
        *(own for own in ensembles if own != name),
        *(str(own["id"]) for own in structure.get("cdata") or ()),
    ]:
        series.doubts.append(
            f"its errors from {some(others)} are left out. That is harmless only for an overall factor"
        )
    if structure.get("reweighted"):
        series.stated["reweighted"] = True
    if layout.axes and "configuration" not in layout.axes[:1]:
        raise InputError('`axes` must start with "configuration" for pyerrors, and go on with those of its array')
    series.axes = ARRANGED[: values.ndim] if structure["type"] == "Corr" and values.ndim in (2, 4) else None
    return series


def chain_name(ensemble: str, replica: str) -> str:
    return f"{ensemble}|{replica}" if replica else ensemble


def _structure(kind: str, shape: Sequence[int], means: NDArray, offsets: NDArray, origin: Origin) -> dict[str, Any]:
    rows, (ensemble, members) = offsets.reshape(len(offsets), -1).tolist(), origin
    chains = [
        {"name": chain_name(ensemble, replica), "deltas": [[members[i].number, *rows[i]] for i in positions]}
        for replica, positions in sorted(by_replica(members).items())
    ]
    return {
        "type": kind,
        "layout": ", ".join(map(str, shape)),
        "value": means.ravel().tolist(),
        "data": [{"id": ensemble, "replica": chains}],
    }


def correlator(name: str, values: NDArray, origin: Origin) -> list[dict[str, Any]]:
    """A `Corr` is real, so a complex matrix makes two. NaN is pyerrors' own mark of an undefined time."""
    values = np.where(np.isnan(values), complex(np.nan, np.nan), values)
    shape = values.shape[1:] if values.shape[2] > 1 else values.shape[1:3]
    parts = {name: values.real} | ({name + _IMAGINARY: values.imag} if np.nan_to_num(values.imag).any() else {})
    return [
        _structure("Corr", shape, part.mean(0), part - part.mean(0), origin) | {"tag": {"tag": [tag]}}
        for tag, part in parts.items()
    ]


def observable(
    name: str, value: float, offsets: NDArray, origin: Origin, systematics: Mapping[str, float]
) -> dict[str, Any]:
    structure = _structure("Obs", [1], np.array(value), offsets, origin) | {"tag": [name]}
    if systematics:
        structure["cdata"] = [
            {"id": source.replace("|", " "), "layout": "1, 1", "cov": [1.0], "grad": [[size]]}
            for source, size in systematics.items()
        ]
    return structure


def text(structures: Sequence[Mapping[str, Any]]) -> str:
    document = {"program": f"lapht {__version__}", "version": "1.1", "obsdata": structures}
    return json.dumps(document, allow_nan=all(own["type"] == "Corr" for own in structures))
