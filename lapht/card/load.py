"""From a file to a Card, with all its mistakes reported together."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from lapht.card.models import Card
from lapht.errors import InputError, suggest

_LARGEST_CARD = 2**21
_MOST_MISTAKES = 100
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_EXPECTED = {
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "list_type": "should be a list in [brackets]",
    "int_type": "should be a whole number",
    "float_type": "should be a number",
    "string_type": 'should be text in "quotes"',
    "bool_type": "should be true or false",
}


class CardError(InputError):
    def __init__(self, path: Path, problems: Iterable[str]) -> None:
        self.problems = list(dict.fromkeys(problems))
        listed = "".join(f"\n  - {problem}" for problem in self.problems)
        many = f"{path} has {len(self.problems)} mistakes:{listed}"
        super().__init__(f"{path}: {self.problems[0]}" if len(self.problems) == 1 else many)


@dataclass(frozen=True)
class CardFile:
    path: Path
    text: str
    card: Card
    mistakes: tuple[str, ...] = ()  # of the parts that were left out of `card`
    left_out: frozenset[str] = frozenset()  # their sections

    def locate(self, name: str) -> Path:
        """Paths in a card are relative to it."""
        return self.path.parent / os.path.expanduser(name)

    def error(self, problems: Iterable[str]) -> CardError:
        """What is only a consequence of a part being left out is no mistake of the user's."""
        sections = [name.removesuffix("s") for name in self.left_out]
        own = [text for text in problems if _is_label_error(text) or not any(name in text for name in sections)]
        return CardError(self.path, [*self.mistakes, *own])


def _is_label_error(problem: str) -> bool:
    return problem.startswith("channels.") and ": operator '" in problem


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
        return CardFile(path, text, Card.model_validate(tables))
    except ValidationError as error:
        errors = error.errors()
    for section, *inner in sorted({own["loc"][:2] for own in errors}, key=len, reverse=True):
        if section == "channels" and inner:
            tables["channels"].pop(inner[0], None)
        else:
            tables.pop(str(section), None)
    mistakes = [*map(_explain, errors[:_MOST_MISTAKES]), *["and more"] * (len(errors) > _MOST_MISTAKES)]
    meant = [get_close_matches(str(own["loc"][0]), Card.model_fields, 1) for own in errors[:_MOST_MISTAKES]]
    try:
        return CardFile(path, text, Card.model_validate(tables), tuple(mistakes), frozenset(chain(*meant)))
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


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _keys_at(location: tuple[str | int, ...]) -> list[str]:
    model: type[BaseModel] = Card
    parts = iter(location)
    for part in parts:
        if isinstance(part, str):
            model = _model_in(model.model_fields[part].annotation) or model
            if part == "channels":
                next(parts, None)  # the channel's own name
    return list(model.model_fields)


def _explain(error: Any) -> str:
    location, kind = error["loc"], error["type"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if kind == "extra_forbidden":
        return f"{key}: unknown key; {suggest(str(location[-1]), _keys_at(location[:-1]))}"
    if kind == "missing":
        return f"{key}: this key is required"
    if kind == "value_error":
        return f"{key}: {error['ctx']['error']}"
    if kind == "literal_error" and isinstance(error["input"], str):
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        if choices:
            return f"{key}: there is no '{error['input'][:80]}'; {suggest(error['input'].strip().lower(), choices)}"
    message = _EXPECTED.get(kind) or error["msg"].removeprefix("Input ").replace(" after validation", "")
    return f"{key}: {message}; got {repr(error['input'])[:80]}"
