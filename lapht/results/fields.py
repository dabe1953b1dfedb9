"""What the folder records of a gauge field, and reading its links back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.doubts import doubts_about_plaquettes
from lapht.card.fields import Stout
from lapht.errors import ComputationError
from lapht.extents import Lattice
from lapht.formats.gauge import candidates, read_slices
from lapht.formats.gauge_file import Times
from lapht.formats.identity import FieldIdentity
from lapht.results.store import Store


@dataclass(frozen=True)
class FieldRecord:
    lattice: Lattice
    content: str  # a hash of the links
    fingerprint: str  # one that a change of format or precision leaves as it is; it seeds the noise
    plaquette: float | None = None  # None if there are no links, but only another code's solves
    format: str = ""  # of the user's file
    solves: str | None = None  # a hash of those solves
    solved_files: str | None = None  # and their paths by the key of [solved], as JSON

    @property
    def attributes(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if value is not None}


def stored_field(store: Store, name: str) -> FieldRecord:
    found = store.attributes(name)
    return FieldRecord(
        Lattice(*found["lattice"].tolist()),
        **{own.name: found[own.name] for own in fields(FieldRecord)[1:] if own.name in found},
    )


def laplacian_inputs(field: FieldRecord, stout: Stout, precision: str) -> dict[str, object]:
    return {"gauge": field.content, "stout": stout.effective.model_dump(), "precision": precision}


def doubts_about_fields(plaquettes: Mapping[str, float], lattice: Lattice) -> list[str]:
    if len(plaquettes) < 2:
        return []
    return list(doubts_about_plaquettes(np.array(list(plaquettes.values())), list(plaquettes), lattice.volume))


def field_slices(
    store: Store, name: str, path: Path | None, field: FieldRecord, times: Times = None
) -> Iterator[NDArray]:
    """Use them only once all have come: a changed file shows at its end. With some `times` it does not."""
    if path is None:
        with store.read(name) as reader:
            if reader.attributes["content"] != field.content:
                raise ComputationError(f"{name} has been generated anew, with other links; run the card again")
            yield from (reader.array("links", t) for t in (range(field.lattice.t) if times is None else times))
        return
    identity = FieldIdentity(field.lattice)
    for file in candidates(path, field.lattice):
        if (file.format, file.lattice) == (field.format, field.lattice):
            yield from identity.watching(read_slices(path, file, times))
    if times is None and identity.content != field.content:
        raise ComputationError(f"gauge file {path} has changed since it was verified; run the card again")
