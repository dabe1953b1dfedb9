"""The gauge stage: the card's configurations, read and verified or generated."""

import glob
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

from numpy.typing import NDArray

from lapht import progress
from lapht.card.fields import Generate
from lapht.card.load import CardFile
from lapht.device import Device
from lapht.errors import ComputationError, InputError
from lapht.formats.gauge import candidates, read_slices, verify_gauge
from lapht.generate.heatbath import HeatBath, unit_field
from lapht.lattice.gauge import GaugeField
from lapht.lattice.geometry import Lattice
from lapht.lattice.identity import FieldIdentity
from lapht.store.results import Result, Store, create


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
    format: str = ""  # of the user's file


def stored_field(store: Store, name: str) -> Field:
    with store.read(name) as reader:
        found = reader.attributes
    return Field(
        Lattice(*found["lattice"].tolist()),
        **{own.name: found[own.name] for own in fields(Field)[1:] if own.name in found},
    )


def field_slices(store: Store, name: str, path: Path | None, field: Field) -> Iterator[NDArray]:
    """Use them only once all have come: a changed file shows at its end."""
    if path is None:
        with store.read(name) as reader:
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
    verified = verify_gauge(device, path, given)
    verified.require_periodic(path)
    file, identity = verified.file, verified.identity
    if given not in (None, file.lattice):
        raise InputError(
            f"gauge file {path}: it is {file.lattice}, but [ensemble] lattice says {given}. Leave that out"
        )
    if any(extent % 2 for extent in file.lattice):
        raise InputError(f"gauge file {path}: it is {file.lattice}, and the even-odd solver needs even extents")
    return Field(file.lattice, identity.content, identity.fingerprint, verified.measured.plaquette, file.format)


def store_field(store: Store, device: Device, member: Member, field: Field) -> None:
    with store.write(member.result, device.info.name) as file:
        file.attrs.update(vars(field))


def _store_generated(store: Store, member: Member, gauge: GaugeField, plaquette: float) -> None:
    identity = FieldIdentity(gauge.lattice)
    with store.write(member.result, gauge.device.info.name) as file:
        links = create(file, "links", gauge.lattice.link_shape, gauge.links.dtype, split=1)
        for t, values in enumerate(identity.watching(gauge.slices())):
            links[t] = values
        file.attrs.update(vars(Field(gauge.lattice, identity.content, identity.fingerprint, plaquette)))


def generate(store: Store, device: Device, card: Generate, members: list[Member]) -> None:
    """The chain goes on from the last stored field before each missing one."""
    missing = [i for i, member in enumerate(members) if not store.has(member.result)]
    if not missing:
        return
    bath = HeatBath(card.beta, card.xi_0, card.overrelaxation, card.seed)
    ends = [card.thermalize + card.separation * (i + 1) for i in range(len(members))]
    sweeps = {i: range(ends[i - 1] if i else 0, ends[i]) for i in missing}
    gauge_lattice, start = Lattice(*card.lattice), time.monotonic()
    with progress.task("heat-bath sweeps", sum(map(len, sweeps.values()))) as advance:
        for i in missing:
            if i == 0:
                gauge = unit_field(device, gauge_lattice, device.widest)
            else:
                name = members[i - 1].result.name
                slices = field_slices(store, name, None, stored_field(store, name))
                gauge = GaugeField.from_slices(device, gauge_lattice, slices, device.widest)
            for sweep in sweeps[i]:
                bath.sweep(gauge, sweep)
                advance(1)
            measured = gauge.measure()
            if not measured.distance_from_su3 < 1e-4:
                raise ComputationError("the heat bath left SU(3); check `beta` and `xi_0` in [ensemble.generate]")
            _store_generated(store, members[i], gauge, measured.plaquette)
            del gauge
    took = progress.duration(time.monotonic() - start)
    progress.say(f"generated {len(missing)} configurations in {took}; the last plaquette is {measured.plaquette:.5f}")
