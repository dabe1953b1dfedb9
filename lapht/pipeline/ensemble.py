"""The card's configurations: their names, and reading and verifying them."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.doubts import doubts_about_plaquettes
from lapht.card.fields import Stout
from lapht.card.generation import Generate
from lapht.card.load import CardFile
from lapht.device import Device
from lapht.errors import ComputationError, InputError
from lapht.extents import Lattice
from lapht.formats.gauge import candidates, read_slices, verify_gauge
from lapht.formats.gauge_file import GaugeFile
from lapht.formats.identity import FieldIdentity
from lapht.results.store import ResultFile, Store


@dataclass(frozen=True)
class Member:
    """One configuration of the ensemble, which may not have been read or generated yet."""

    name: str
    result: ResultFile
    path: Path | None = None


@dataclass(frozen=True)
class FieldRecord:
    """What is known of a member once it has been."""

    lattice: Lattice
    content: str  # a hash of the links
    fingerprint: str  # one that a change of format or precision leaves as it is; it seeds the noise
    plaquette: float
    format: str = ""  # of the user's file


def stored_field(store: Store, name: str) -> FieldRecord:
    with store.read(name) as reader:
        found = reader.attributes
    return FieldRecord(
        Lattice(*found["lattice"].tolist()),
        **{own.name: found[own.name] for own in fields(FieldRecord)[1:] if own.name in found},
    )


def laplacian_inputs(field: FieldRecord, stout: Stout, precision: str) -> dict[str, object]:
    return {"gauge": field.content, "stout": stout.effective.model_dump(), "precision": precision}


def doubts_about_fields(fields: Mapping[str, FieldRecord]) -> list[str]:
    if len(fields) < 2:
        return []
    plaquettes, volume = (
        np.array([own.plaquette for own in fields.values()]),
        next(iter(fields.values())).lattice.volume,
    )
    return list(doubts_about_plaquettes(plaquettes, list(fields), volume))


def field_slices(store: Store, name: str, path: Path | None, field: FieldRecord) -> Iterator[NDArray]:
    """Use them only once all have come: a changed file shows at its end."""
    if path is None:
        with store.read(name) as reader:
            if reader.attributes["content"] != field.content:
                raise ComputationError(f"{name} has been generated anew, with other links; run the card again")
            yield from (reader.array("links", t) for t in range(field.lattice.t))
        return
    identity = FieldIdentity(field.lattice)
    for file in candidates(path, field.lattice):
        if (file.format, file.lattice) == (field.format, field.lattice):
            yield from identity.watching(read_slices(path, file))
    if identity.content != field.content:
        raise ComputationError(f"gauge file {path} has changed since it was verified; run the card again")


def _natural_order(name: str) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,100})", name)]


def _files(file: CardFile, patterns: list[str]) -> list[Path]:
    paths: dict[Path, Path] = {}
    problems = []
    for pattern in patterns:
        found = [file.locate(pattern)]
        if not found[0].exists():
            # The card's own folder may have brackets in its name, so it is kept out of the pattern.
            matches = glob.glob(os.path.expanduser(pattern), root_dir=file.path.parent, recursive=True)
            found = [path for name in sorted(matches, key=_natural_order) if not (path := file.locate(name)).is_dir()]
        if not found:
            problems.append(f"ensemble.files: no file matches {file.locate(pattern)}. Paths are relative to the card")
        for path in found:
            if not path.is_file():
                problems.append(f'ensemble.files: {path} is not a file. For all files of a folder, write "folder/*"')
            elif path.resolve() in paths:
                problems.append(f"ensemble.files: {path} is named twice, which would make the errors too small")
            paths[path.resolve()] = path
    if problems:
        raise file.error(problems)
    return list(paths.values())


def start_digest(file: CardFile, start: str) -> str:
    """Of its bytes, so that a chain outlives a move or a copy of the file."""
    path = file.locate(start)
    try:
        if not path.is_file():
            raise file.error([f"ensemble.generate.start: there is no file {path}. Paths are relative to the card"])
        with path.open("rb") as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()
    except OSError as error:
        raise file.error([f"ensemble.generate.start: cannot read {path}: {error.strerror}"]) from None


def verify_start(file: CardFile, device: Device, start: str, lattice: Lattice) -> GaugeFile:
    path = file.locate(start)
    verified = verify_gauge(device, path, lattice)
    verified.require_periodic(path)
    if (found := verified.file.lattice) != lattice:
        raise file.error([f"ensemble.generate.start: {path} is {found}, but `lattice` is {lattice}"])
    return verified.file


def _chain_inputs(file: CardFile, section: Generate) -> dict[str, object]:
    """Defaults are left out, so that a key which a later release adds does not rename a stored chain."""
    inputs, action = section.model_dump(exclude={"configurations"}, exclude_defaults=True), file.card.action
    if section.start:
        inputs["start"] = start_digest(file, section.start)
    if section.algorithm == "rhmc":
        shared = action.model_dump(exclude={"stout", "light", "strange"}, exclude_defaults=True)
        inputs["sea"] = shared | action.masses | action.stout.effective.model_dump()
    return inputs


def members_of(file: CardFile) -> list[Member]:
    ensemble = file.card.ensemble
    if ensemble is None:
        return []
    if ensemble.generate:
        chain, indices = _chain_inputs(file, ensemble.generate), range(ensemble.generate.configurations)
        return [Member(f"cfg_{i}", ResultFile("gauge", {"generate": chain, "index": i})) for i in indices]
    paths = _files(file, ensemble.files or [])
    short = len({path.name for path in paths}) == len(paths)
    members = []
    for path in paths:
        # Any change to the file changes one of these, and has it verified again.
        state = path.stat()
        identity = [str(path.resolve()), state.st_size, state.st_mtime_ns, state.st_ctime_ns, state.st_ino]
        result = ResultFile("gauge", {"file": identity, "lattice": ensemble.lattice})
        members.append(Member(path.name if short else str(path), result, path.resolve()))
    return members


def verify_file(device: Device, path: Path, lattice: list[int] | None) -> FieldRecord:
    given = Lattice(*lattice) if lattice else None
    verified = verify_gauge(device, path, given)
    verified.require_periodic(path)
    file, identity = verified.file, verified.identity
    if given not in (None, file.lattice):
        raise InputError(
            f"gauge file {path}: it is {file.lattice}, but [ensemble] lattice says {given}. Leave that out"
        )
    if any(extent % 2 for extent in file.lattice):
        raise InputError(f"gauge file {path}: it is {file.lattice}, and the even-odd solver needs even extents")
    return FieldRecord(file.lattice, identity.content, identity.fingerprint, verified.measured.plaquette, file.format)


def store_field(store: Store, device: Device, member: Member, field: FieldRecord) -> None:
    with store.write(member.result, device.info.name) as file:
        file.attrs.update(vars(field))
