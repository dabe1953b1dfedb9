"""From a file to a Card, with all its mistakes reported together."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import ValidationError

from lapht.card.mistakes import CardError, explain
from lapht.card.models import Card
from lapht.card.short_forms import write_out
from lapht.errors import InputError

_LARGEST_CARD = 2**21
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


@dataclass(frozen=True)
class CardFile:
    path: Path
    text: str
    card: Card
    mistakes: tuple[str, ...] = ()  # of the parts that were left out of `card`
    left_out: frozenset[str] = frozenset()  # their sections
    origins: Mapping[str, str] = field(default_factory=dict)  # where the text has what `card` has under another key

    @property
    def default_output(self) -> Path:
        return Path("results") / self.path.stem

    def locate(self, name: str) -> Path:
        """Paths in a card are relative to it."""
        return self.path.parent / os.path.expanduser(name)

    def is_sound(self, *sections: str) -> bool:
        """A check must wait while a section that it reads is left out, or it would find mistakes that are none."""
        return self.left_out.isdisjoint(sections)

    def error(self, problems: Iterable[str]) -> CardError:
        return CardError(self.path, [*self.mistakes, *(_as_written(own, self.origins) for own in problems)])


def _as_written(problem: str, origins: Mapping[str, str]) -> str:
    key = problem.partition(": ")[0]
    for end in reversed([*(match.start() for match in re.finditer(r"[.\[]", key)), len(key)]):
        if key[:end] in origins:
            return origins[key[:end]] + problem[end:]
    return problem


def load_card(path: Path, text: str | None = None) -> CardFile:
    """A card with `mistakes` is good only for finding more of them."""
    text = _read_text(path) if text is None else text
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Quoting the line shows characters that an editor hides, such as a no-break space.
        where = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(where[1]) - 1][:100]!r}" if where else ""
        raise InputError(f"{path} is not valid TOML: {error}{line}") from None
    try:
        origins = write_out(tables)
    except InputError as error:
        raise CardError(path, [str(error)]) from None
    try:
        return CardFile(path, text, Card.model_validate(tables), origins=origins)
    except ValidationError as error:
        errors = error.errors()
    for section, *inner in sorted({own["loc"][:2] for own in errors}, key=len, reverse=True):
        if section == "channels" and inner:
            tables["channels"].pop(inner[0], None)
        else:
            tables.pop(str(section), None)
    mistakes, meant = explain(errors)
    mistakes = list(dict.fromkeys(_as_written(own, origins) for own in mistakes))
    try:
        left_out = frozenset(meant | {str(own["loc"][0]) for own in errors})
        return CardFile(path, text, Card.model_validate(tables), tuple(mistakes), left_out, origins)
    except ValidationError:
        raise CardError(path, mistakes) from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_CARD + 1)
    except OSError as error:
        raise InputError(f"cannot read the card {path}: {error.strerror}. `lapht init` writes one") from None
    if len(raw) > _LARGEST_CARD:
        raise InputError(f"{path} is over {_LARGEST_CARD >> 20} MiB, too large for a run card")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the card as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} holds NUL bytes: it is binary, or UTF-16 with no byte-order mark. Save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
