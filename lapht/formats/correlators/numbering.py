"""Patterns that stand for a file or a dataset for each configuration, and the numbers in the names that they match."""

import glob
import os
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path

from lapht.analysis.members import Member
from lapht.formats.correlators.naming import natural
from lapht.formats.limits import MOST_FILES, check_count
from lapht.formats.reading import split_root

_MARKS = {"{number}": r"(?P<number>(?<![0-9])[0-9]{1,9}(?![0-9]))", "{replica}": "(?P<replica>[^/]+?)"}
_ENDINGS = re.compile(r"(\.(h5|hdf5|he5|bz2|sqlite3))+$", re.IGNORECASE)  # their digits are no numbers


def is_pattern(name: str) -> bool:
    return bool(re.search(r"[*?\[]|\{number\}|\{replica\}", name))


def _wild(pattern: str) -> str:
    return re.sub(r"(\*?(\{number\}|\{replica\}))+\*?", "*", pattern)


def _marked(pattern: str, name: str) -> re.Match[str] | None:
    wild = {"**/": "(?:.*/)?", "*": "[^/]*?", "?": "[^/]"} | _MARKS
    pieces = re.split(r"(\*\*/|[*?]|\{number\}|\{replica\}|\[[^\]]+\])", pattern)
    expression = ""
    for piece in pieces:
        if piece in _MARKS and _MARKS[piece] in expression:
            expression += f"(?P={piece[1:-1]})"
        else:
            expression += wild.get(piece) or (
                "[^/]" if piece.startswith("[") and piece.endswith("]") else re.escape(piece)
            )
    return re.fullmatch(expression, name)


def _is_marked(pattern: str) -> bool:
    return any(mark in pattern for mark in _MARKS)


def files_matching(folder: Path, pattern: str) -> list[str] | None:
    """In natural order, and relative to the folder as the pattern is. None if it simply names a file."""
    pattern = os.path.expanduser(pattern)
    if not is_pattern(pattern) or split_root(folder / pattern)[0].exists():
        return None
    # The folder may have brackets in its name, so it is kept out of the pattern.
    names = list(islice(glob.iglob(_wild(pattern), root_dir=folder, recursive=True), MOST_FILES + 1))
    check_count(len(names), MOST_FILES, "files")
    return names_matching([name for name in names if not (folder / name).is_dir()], pattern, True)


def names_matching(names: Sequence[str], pattern: str, are_globbed: bool = False) -> list[str]:
    found = [name for name in names if are_globbed or fnmatchcase(name, _wild(pattern))]
    return sorted((name for name in found if not _is_marked(pattern) or _marked(pattern, name)), key=natural)


def numbers_in(name: str) -> list[int]:
    return [int(own[-18:]) for own in re.findall(r"[0-9]+", _ENDINGS.sub("", name))]


def members_of(names: Sequence[str], pattern: str) -> tuple[list[Member] | None, bool]:
    """The number is the one at {number}, or else the last in which the names differ. Also, whether that is certain."""
    pattern = os.path.expanduser(pattern)
    marks = [own.groupdict() if _is_marked(pattern) and (own := _marked(pattern, name)) else {} for name in names]
    replicas = [own.get("replica", "") for own in marks]
    if "{number}" in pattern:
        return [Member(replica, int(own["number"])) for replica, own in zip(replicas, marks, strict=True)], True
    # Counted from the end, since folders may have more numbers or fewer.
    places = list(zip(*(numbers_in(name)[::-1] for name in names), strict=False))
    varying = [own for own in places if len(set(own)) > 1]
    if not places or max(numbers := (varying or places)[0]) >= 10**9:
        return None, False
    if (
        not varying
        and len(names) > 1
        and len(set(replicas)) == 1
        and "/" in pattern
        and not numbers_in(Path(names[0]).name)
    ):
        return None, False
    is_certain = len({own for own in varying if "{replica}" not in pattern}) <= 1
    return list(map(Member, replicas, numbers)), is_certain


def pattern_of(names: Sequence[str]) -> str | None:
    """With * for the numbers in which the names differ, or for the last of a single name. They must not differ else."""
    ending = found[0] if (found := _ENDINGS.search(names[0])) else ""
    pieces = [re.split(r"([0-9]+)", name.removesuffix(ending)) for name in names]
    if len({tuple(own[::2]) for own in pieces}) > 1 or len(pieces[0]) == 1:
        return None
    varying = [i for i, own in enumerate(zip(*pieces, strict=True)) if len(set(own)) > 1] or [len(pieces[0]) - 2]
    return "".join("*" if i in varying else glob.escape(own) for i, own in enumerate(pieces[0])) + ending
