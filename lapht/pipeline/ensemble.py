"""The gauge stage: the card's configurations, read and verified or generated."""

import glob
import hashlib
import os
import re
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.card.load import CardFile
from lapht.card.models import Generate
from lapht.device import Device
from lapht.errors import ComputationError, InputError
from lapht.formats.gauge import read_gauge, verify_field
from lapht.generate.heatbath import HeatBath, unit_field
from lapht.lattice.gauge import GaugeField, Measurement
from lapht.lattice.geometry import Lattice
from lapht.store.results import Result, Store, put


@dataclass(frozen=True)
class Member:
    """One configuration of the ensemble, which may not have been read or generated yet."""

    name: str
    result: Result
    path: Path | None = None


@dataclass(frozen=True)
class Field:
    """What is known of a member once it has been."""

    lattice: Lattice
    content: str  # a hash of the links
    fingerprint: str  # one that a change of format or precision leaves as it is; it seeds the noise
    plaquette: float

    @classmethod
    def of(cls, links: NDArray, measured: Measurement) -> "Field":
        rounded = links[0, ..., :2, :].astype("<c8") + 0  # adding zero removes the sign of -0
        fingerprint = hashlib.sha256(rounded.tobytes()).hexdigest()[:24]
        return cls(Lattice(*links.shape[3::-1]), content_hash(links), fingerprint, measured.plaquette)


def content_hash(links: NDArray) -> str:
    hashed = hashlib.sha256(str(links.shape).encode())
    for part in links:
        hashed.update(np.ascontiguousarray(part, "<c16").data)
    return hashed.hexdigest()


def stored_field(store: Store, name: str) -> Field:
    with store.read(name) as reader:
        found = reader.attributes
    return Field(Lattice(*found["lattice"].tolist()), found["content"], found["fingerprint"], found["plaquette"])


def read_links(store: Store, name: str, path: Path | None, field: Field) -> NDArray:
    if path is None:
        with store.read(name) as reader:
            return reader.array("links")
    links = read_gauge(path, field.lattice).links
    if content_hash(links) != field.content:
        raise ComputationError(f"gauge file {path} has changed since it was verified; run the card again")
    return links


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


def members_of(file: CardFile) -> list[Member]:
    ensemble = file.card.ensemble
    if ensemble is None:
        return []
    if ensemble.generate:
        chain = ensemble.generate.model_dump(exclude={"configurations"})
        indices = range(ensemble.generate.configurations)
        return [Member(f"cfg_{i}", Result("gauge", {"generate": chain, "index": i})) for i in indices]
    paths = _files(file, ensemble.files or [])
    short = len({path.name for path in paths}) == len(paths)
    members = []
    for path in paths:
        # Any change to the file changes one of these, and has it verified again.
        state = path.stat()
        identity = [str(path.resolve()), state.st_size, state.st_mtime_ns, state.st_ctime_ns, state.st_ino]
        result = Result("gauge", {"file": identity, "lattice": ensemble.lattice})
        members.append(Member(path.name if short else str(path), result, path.resolve()))
    return members


def verify_file(device: Device, path: Path, lattice: list[int] | None) -> Field:
    given = Lattice(*lattice) if lattice else None
    file = read_gauge(path, given)
    if given not in (None, file.lattice):
        raise InputError(
            f"gauge file {path}: it is {file.lattice}, but [ensemble] lattice says {given}. Leave that out"
        )
    if any(extent % 2 for extent in file.lattice):
        raise InputError(f"gauge file {path}: it is {file.lattice}, and the even-odd solver needs even extents")
    return Field.of(file.links, verify_field(device, path, file))


def store_field(store: Store, device: Device, member: Member, field: Field, links: NDArray | None = None) -> None:
    with store.write(member.result, device.info.name) as file:
        file.attrs.update(vars(field))
        if links is not None:
            put(file, "links", links)


def generate(store: Store, device: Device, card: Generate, members: list[Member]) -> None:
    """The chain goes on from the last stored field before each missing one."""
    missing = [i for i, member in enumerate(members) if not store.has(member.result)]
    if not missing:
        return
    bath = HeatBath(card.beta, card.xi_0, card.overrelaxation, card.seed)
    ends = [card.thermalize + card.separation * (i + 1) for i in range(len(members))]
    sweeps = {i: range(ends[i - 1] if i else 0, ends[i]) for i in missing}
    start = time.monotonic()
    with progress.task("heat-bath sweeps", sum(map(len, sweeps.values()))) as advance:
        for i in missing:
            if i == 0:
                gauge = unit_field(device, Lattice(*card.lattice), device.widest)
            else:
                with store.read(members[i - 1].result.name) as reader:
                    gauge = GaugeField.upload(device, reader.array("links"), device.widest)
            for sweep in sweeps[i]:
                bath.sweep(gauge, sweep)
                advance(1)
            links, measured = device.download(gauge.links), gauge.measure()
            if not measured.distance_from_su3 < 1e-4:
                raise ComputationError("the heat bath left SU(3); check `beta` and `xi_0` in [ensemble.generate]")
            store_field(store, device, members[i], Field.of(links, measured), links)
    took = progress.duration(time.monotonic() - start)
    progress.say(f"generated {len(missing)} configurations in {took}; the last plaquette is {measured.plaquette:.5f}")
