"""pyerrors' JSON format, in which an observable is its mean and each configuration's offset from it."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member, by_replica
from lapht.errors import InputError
from lapht.version import __version__

_IMAGINARY = " (imaginary part)"
_MADE_UP = re.compile(r"lapht_[0-9]{1,7}(_in_[0-9]+_bins)?")  # by earlier exports, which also renumbered


class Origin(NamedTuple):
    """What the rows of an array were measured on."""

    ensemble: str
    members: tuple[Member, ...]


class Structures(dict[str, NDArray]):
    origins: dict[str, Origin]  # of those that state theirs


def read(text: str, scalars: bool = False) -> Structures:
    """Each structure is named by its tag or, without one of its own, by its position. Replicas follow one another."""
    try:
        structures = [own for own in json.loads(text)["obsdata"] if scalars or own["type"] != "Obs"]
        tags = list(map(_tag, structures))
        names = [tag if tag and tags.count(tag) == 1 else str(i) for i, tag in enumerate(tags)]
        arrays = Structures(zip(names, map(_values, structures), strict=True))
        origins = dict(zip(names, map(_origin, structures), strict=True))
    except json.JSONDecodeError as error:
        raise InputError(f"it is not whole JSON: {error}") from None
    except (KeyError, TypeError, IndexError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"it is not in pyerrors' format ({type(error).__name__}: {error})") from None
    for name in [name for name in arrays if name + _IMAGINARY in arrays]:
        if origins[name] != origins[name + _IMAGINARY]:
            raise InputError(f"the real and imaginary parts of '{name}' are of different configurations")
        arrays[name] = arrays[name] + 1j * arrays.pop(name + _IMAGINARY)
    arrays.origins = {name: own for name, own in origins.items() if not _MADE_UP.fullmatch(own.ensemble)}
    return arrays


def _origin(structure: Mapping[str, Any]) -> Origin:
    ensemble, members = str(structure["data"][0]["id"]), list[Member]()
    for chain in structure["data"][0]["replica"]:
        replica = "" if chain["name"] == ensemble else chain["name"].removeprefix(f"{ensemble}|")
        members += [Member(replica, number) for number in sorted(int(row[0]) for row in chain["deltas"])]
    if len(set(members)) < len(members):
        twice = next(own for own in members if members.count(own) > 1)
        raise InputError(f"it has configuration {twice} twice, which would make the errors too small")
    return Origin(ensemble, tuple(members))


def _tag(structure: Mapping[str, Any]) -> str | None:
    tags = structure.get("tag") if structure["type"] == "Corr" else None
    tags = tags["tag"] if isinstance(tags, dict) else tags
    return str(tags[-1]) if tags and tags[-1] != "None" else None


def _values(structure: Mapping[str, Any]) -> NDArray:
    if len(structure.get("data", [])) != 1 or structure.get("cdata"):
        raise InputError("an observable in it does not depend on exactly one ensemble, so it has no configurations")
    rows = [row for replica in structure["data"][0]["replica"] for row in sorted(replica["deltas"], key=lambda r: r[0])]
    values = np.array(structure["value"], float) + np.array(rows, float)[:, 1:]
    shape = [int(part) for part in structure["layout"].split(",") if part.strip()]
    return values.reshape(len(rows), *(shape[:1] if shape[1:] == [1] else shape))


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
    """A `Corr` is real, so a complex matrix makes two."""
    shape = values.shape[1:] if values.shape[2] > 1 else values.shape[1:3]
    parts = {name: values.real} | ({name + _IMAGINARY: values.imag} if values.imag.any() else {})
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
    return json.dumps({"program": f"lapht {__version__}", "version": "1.1", "obsdata": structures}, allow_nan=False)
