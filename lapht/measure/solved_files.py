"""The files of [solved], sorted by configuration. Listing them needs no device."""

import glob
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from lapht import progress
from lapht.analysis.members import Member
from lapht.card.load import CardFile
from lapht.card.solved import MODES, REPLICA, Solved
from lapht.digest import digest
from lapht.errors import InputError
from lapht.formats.gauge import number_in_name
from lapht.formats.solved import FORMATS
from lapht.measure.configurations import Configuration, identity_of, listed_files, matching_files
from lapht.results.pairing import is_named
from lapht.results.store import ResultFile
from lapht.text import some

_HASHED_BYTES = 2**28

Paths = dict[str, list[Path]]
"""By the key of [solved]."""


@dataclass(frozen=True)
class SolvedListing:
    configurations: list[Configuration]
    paths: dict[str, Paths]  # by configuration


def _patterns(section: Solved) -> Iterable[tuple[str, str, list[str]]]:
    """(replica, key, patterns)"""
    for replica in section.replicas or [""]:
        for key, patterns in section.patterns.items():
            yield replica, key, [own.replace(REPLICA, glob.escape(replica)) for own in patterns]


def solved_are_absent(file: CardFile, section: Solved) -> bool:
    return not any(matching_files(file, pattern) for _, _, own in _patterns(section) for pattern in own)


def _stems(file: CardFile, patterns: list[str], paths: list[Path]) -> list[str]:
    """The folder that all share holds no configuration's number, and nor does an ending such as .nev70.npy."""
    folders = [os.path.abspath(file.locate(re.split(r"[*?[]", own)[0] + "_").parent) for own in patterns]
    names = [os.path.relpath(path, os.path.commonpath(folders)) for path in paths]
    endings = [re.split(r"[*?\]]", own)[-1] if glob.has_magic(own) else "" for own in patterns[:1]]
    endings += [os.path.commonprefix([name[::-1] for name in names])[::-1]] * (len(names) > 1)  # noqa: RUF071
    ending = max(endings, key=len).lstrip("0123456789")
    return [name.removesuffix(ending) for name in names]


def _by_member(file: CardFile, section: Solved, problems: list[str]) -> dict[Member, Paths]:
    found, owners = defaultdict[Member, Paths](dict), dict[Path, tuple[str, str]]()
    for replica, key, patterns in _patterns(section):
        matches = {pattern: matching_files(file, pattern) for pattern in patterns}
        paths = list(dict.fromkeys(path for own in matches.values() for path in own))
        try:
            if empty := [pattern for pattern, own in matches.items() if not own]:
                raise InputError(f"no file matches {file.locate(empty[0])}. Paths are relative to the card")
            if folders := [path for path in paths if not path.is_file()]:
                raise InputError(f'{folders[0]} is not a file. For all files of a folder, write "folder/*"')
            numbers = list(map(FORMATS[section.format].number, paths, _stems(file, patterns, paths)))
            if not (used := [(path, own) for path, own in zip(paths, numbers, strict=True) if own is not None]):
                raise InputError(f"{paths[0]} is not named as the format {section.format} names its files")
            for path, number in used:
                if (owner := owners.setdefault(path.resolve(), (replica, key))) != (replica, key) and (
                    MODES in (key, owner[1]) or replica != owner[0]
                ):
                    raise InputError(f"{path} is also matched by `{owner[1]}`" + f" of {owner[0]}" * bool(replica))
                found[Member(replica, number)].setdefault(key, []).append(path)
        except InputError as error:
            problems.append(f"solved.{key}: {error}")
    if found and all(len(own) == 1 and not glob.has_magic(own[0]) for own in section.patterns.values()):
        # Each file is named outright, so whatever numbers their names hold, they belong together.
        joined = defaultdict[str, Paths](dict)
        for member, paths_by_key in found.items():
            joined[member.replica] |= paths_by_key
        return {member: joined[member.replica] for member, own in found.items() if MODES in own}
    return found


def _fields(file: CardFile, members: list[Member], problems: list[str]) -> dict[Member, Configuration]:
    """The gauge files, by the numbers that they state or by those in their names, whichever fit more."""
    if not (section := file.card.ensemble):
        return {}
    fields = listed_files(file, section)
    if {own.member.replica for own in fields} != {own.replica for own in members}:
        problems.append("solved.replicas: [solved] and [ensemble] must have the same `replicas`")
        return {}
    stated = {own.member: own for own in fields}
    named = {
        Member(own.member.replica, n): own for own in fields if own.path and (n := number_in_name(own.path)) is not None
    }
    only = {members[0]: fields[0]} if len(members) == len(fields) == 1 else {}
    found = max([stated, named if len(named) == len(fields) else {}, only], key=lambda own: len(own.keys() & members))
    if spare := [own.name for member, own in found.items() if member not in members]:
        progress.warn(f"[solved] has no files for {some(spare)} of [ensemble], so those are left out")
    return found


def states_of(paths: Paths) -> str:
    return digest({key: list(map(identity_of, own)) for key, own in paths.items()})


def listed_solves(file: CardFile, section: Solved) -> SolvedListing:
    problems, listing = list[str](), SolvedListing([], {})
    found = _by_member(file, section, problems)
    if len(found) > 1 and (unknown := next((own for member, own in found.items() if member.number < 0), None)):
        key, (path, *_) = next(iter(unknown.items()))
        problems.append(f"solved.{key}: no configuration's number is in the name of {path}")
    order = section.replicas or [""]
    members = sorted(found, key=lambda own: (order.index(own.replica), own.number))
    fields = {} if problems else _fields(file, members, problems)
    for member in [] if problems else members:
        paths, field = found[member], fields.get(member)
        member = member._replace(number=member.number if member.number >= 0 else field.member.number if field else 0)
        lacking = [f"solved.{key}" for key in section.patterns if key not in paths]
        if not is_named(member, file.card.analysis.exclude):
            problems += [
                f"{key}: it has no file for configuration {member}, to go with {next(iter(paths.values()))[0]}. Add "
                "it, or leave the configuration out with `exclude` in [analysis]"
                for key in lacking + ["ensemble"] * bool(fields and not field)
            ]
        inputs = {"format": section.format, "solved": states_of(paths), "lattice": section.lattice}
        result = ResultFile("gauge", inputs | {"field": field and field.result.key})
        name = f"{member.replica}/" * bool(member.replica) + f"cfg_{member.number}"
        listing.configurations.append(
            replace(field, member=member, result=result) if field else Configuration(name, member, result)
        )
        listing.paths[listing.configurations[-1].name] = paths
    if problems:
        raise file.error(problems)
    return listing


def content_of(paths: Mapping[str, list[Path]]) -> str:
    """A hash of small files. Reading large ones for this would take hours, so their size and date stand for them."""
    states = {path: path.stat() for own in paths.values() for path in own}
    if sum(own.st_size for own in states.values()) > _HASHED_BYTES:
        marks = {path: f"{path.name} {own.st_size} {own.st_mtime_ns}" for path, own in states.items()}
    else:
        marks = {}
        for path in states:
            with path.open("rb") as stream:
                marks[path] = hashlib.file_digest(stream, "sha256").hexdigest()
    return digest({key: [marks[path] for path in own] for key, own in paths.items()})
