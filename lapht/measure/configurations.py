"""An ensemble's configurations and their numbers. Listing them needs no device."""

import glob
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from lapht import progress
from lapht.analysis.members import Member
from lapht.card.fields import Ensemble
from lapht.card.load import CardFile
from lapht.extents import Lattice
from lapht.formats.gauge import chain_numbers, number_in_name
from lapht.results.manifest import ConfigurationRecord
from lapht.results.store import ResultFile


@dataclass(frozen=True)
class Configuration:
    """One member of the ensemble, which may not have been read or generated yet."""

    name: str
    member: Member
    result: ResultFile
    path: Path | None = None
    identity: list[str | int] | None = field(default=None, compare=False)  # of that file, when it was listed

    @property
    def record(self) -> ConfigurationRecord:
        """Without its stages' files."""
        replica, number = self.member
        return ConfigurationRecord(
            name=self.name, replica=replica, number=number, gauge=self.result.name, path=self.path
        )


def _natural_order(name: str) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,100})", name)]


def matching_files(file: CardFile, pattern: str) -> list[Path]:
    if file.locate(pattern).exists():
        return [file.locate(pattern)]
    # The card's own folder may have brackets in its name, so it is kept out of the pattern.
    matches = glob.glob(os.path.expanduser(pattern), root_dir=file.path.parent, recursive=True)
    return [path for name in sorted(matches, key=_natural_order) if not (path := file.locate(name)).is_dir()]


def is_absent(file: CardFile, section: Ensemble) -> bool:
    """Whether none of its gauge files is on this machine."""
    patterns = [pattern for own in section.patterns.values() for pattern in own]
    return bool(patterns) and not any(matching_files(file, pattern) for pattern in patterns)


def _files(file: CardFile, section: Ensemble) -> dict[str, list[Path]]:
    """By replica."""
    chains, owners, problems = {replica: list[Path]() for replica in section.patterns}, dict[Path, str](), []
    for replica, pattern in [(replica, own) for replica, patterns in section.patterns.items() for own in patterns]:
        key = f"ensemble.replicas.{replica}" if replica else "ensemble.files"
        if not (found := matching_files(file, pattern)):
            problems.append(f"{key}: no file matches {file.locate(pattern)}. Paths are relative to the card")
        if repeated := [path for path in found if owners.get(path.resolve(), replica) != replica]:
            more = f", and so are {len(repeated) - 1} more" * (len(repeated) > 1)
            other = owners[repeated[0].resolve()]
            problems.append(f"{key}: {repeated[0]} is in the replica {other} too{more}. Replicas must not overlap")
            continue
        for path in found:
            if not path.is_file():
                problems.append(f'{key}: {path} is not a file. For all files of a folder, write "folder/*"')
            elif path.resolve() in owners:
                problems.append(f"{key}: {path} is named twice, which would make the errors too small")
            owners[path.resolve()] = replica
        chains[replica] += found
    if problems:
        raise file.error(problems)
    return chains


def identity_of(path: Path) -> list[str | int]:
    """Any change to the file changes one of these, and has it verified again."""
    state = path.stat()
    return [str(path.resolve()), state.st_size, state.st_mtime_ns, state.st_ctime_ns, state.st_ino]


def listed_files(file: CardFile, section: Ensemble) -> list[Configuration]:
    chains, found = _files(file, section), []
    names = [f"{replica}/{path.name}" for replica, paths in chains.items() for path in paths]
    is_short = len(set(names)) == len(names)
    for replica, paths in chains.items():
        numbers = chain_numbers(paths, Lattice(*section.lattice) if section.lattice else None)
        named = [number for path in paths if (number := number_in_name(path)) is not None]
        if len({path.parent for path in paths}) > 1 and len(set(named)) < len(named):
            progress.warn(
                "the same numbers occur in several folders, and the files are taken as one chain. If they are "
                "separate chains, give `replicas` in [ensemble]"
            )
        for path, number in zip(paths, numbers, strict=True):
            result = ResultFile("gauge", {"file": (identity := identity_of(path)), "lattice": section.lattice})
            name = str(path) if not is_short else f"{replica}/{path.name}" if replica else path.name
            found.append(Configuration(name, Member(replica, number), result, path.resolve(), identity))
    return found
