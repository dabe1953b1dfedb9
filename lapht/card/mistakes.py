"""Wording a card's mistakes: one message for each, however many keys it shows in."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from lapht.card.models import Card
from lapht.errors import InputError, suggest
from lapht.text import some

Location = tuple[str | int, ...]
Homes = list[tuple[str, ...]]

_MOST_MISTAKES, _MOST_KEYS = 100, 20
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
        """Each problem is `KEY: TEXT`. Those with one text have one cause, and are said together."""
        self.unmerged, keys = list(dict.fromkeys(problems)), dict[str, list[str]]()
        for key, _, text in (problem.partition(": ") for problem in self.unmerged):
            keys.setdefault(text, []).append(key)
        self.problems = [some(own, _MOST_KEYS) + f": {text}" * bool(text) for text, own in keys.items()]
        listed = "".join(f"\n  - {problem}" for problem in self.problems[:_MOST_MISTAKES])
        many = f"{path} has {len(self.problems)} mistakes:{listed}" + "\n  - and more" * (len(keys) > _MOST_MISTAKES)
        super().__init__(f"{path}: {self.problems[0]}" if len(self.problems) == 1 else many)

    def __reduce__(self) -> tuple[type, tuple[str]]:  # a worker sends it back
        return InputError, (str(self),)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _keys_at(location: Location) -> list[str]:
    model: type[BaseModel] = Card
    parts = iter(location)
    for part in parts:
        if isinstance(part, str):
            model = _model_in(model.model_fields[part].annotation) or model
            if part in ("channels", "scattering"):
                next(parts, None)  # the entry's own name
    return [key for key, own in model.model_fields.items() if not own.exclude]


def _homes(key: str, model: type[BaseModel] = Card, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The sections that have such a key."""
    for name, field in model.model_fields.items():
        if name == key and not field.exclude:
            yield path
        if inner := _model_in(field.annotation):
            yield from _homes(key, inner, (*path, name))


def _meant(location: Location) -> list[tuple[str, ...]]:
    """Which keys an unknown one may stand for: one that is misspelt here, or one that is in the wrong section."""
    key = str(location[-1])
    if near := get_close_matches(key, _keys_at(location[:-1]), 1, 0.8):
        return [(*_names(location[:-1]), near[0])]
    if homes := [(*home, key) for home in _homes(key)]:
        return homes
    return [(*_names(location[:-1]), near) for near in get_close_matches(key, _keys_at(location[:-1]), 1)]


def _names(location: Location) -> tuple[str, ...]:
    """Without positions in lists and channels' own names."""
    return tuple(
        part for i, part in enumerate(location) if isinstance(part, str) and (i, location[0]) != (1, "channels")
    )


def _misplaced(unknown: Sequence[Location]) -> dict[Location, Homes]:
    """The other sections that have each key. Keys that stand together, as under a lost heading, go to the same one."""
    homes = {key: [own[:-1] for own in _meant(key) if own[:-1] != _names(key[:-1])] for key in unknown}
    votes = Counter((key[:-1], home) for key, own in homes.items() for home in own)
    most = {key: max((votes[key[:-1], home] for home in own), default=0) for key, own in homes.items()}
    best = {key: [home for home in own if votes[key[:-1], home] == most[key]] for key, own in homes.items()}
    # Few cards have [solved], whose keys repeat those of other sections.
    return {key: [home for home in own if home != ("solved",)] or own for key, own in best.items()}


def explain(errors: Sequence[Any]) -> tuple[list[str], set[str]]:
    """The mistakes among pydantic's errors, and the sections that unknown keys were meant for."""
    errors = errors[: _MOST_MISTAKES * _MOST_KEYS]
    meant = {own for error in errors if error["type"] == "extra_forbidden" for own in _meant(error["loc"])}
    misplaced = _misplaced([error["loc"] for error in errors if error["type"] == "extra_forbidden"])
    mistakes: dict[object, str] = {}
    for error in errors:
        location, kind = error["loc"], error["type"]
        section = _names(location)
        if kind == "missing" and section in meant:
            continue
        if "give either" in error["msg"] and any(own[:-1] == section and own[-1] in error["msg"] for own in meant):
            continue
        # The entries of a list of numbers are mostly wrong in the same way.
        entry = isinstance(location[-1], int) and kind.endswith("_type")
        mistakes.setdefault((location[:-1], kind) if entry else (location, kind), _explain(error, misplaced))
    return list(mistakes.values()), {own[0] for own in meant}


def _explain(error: Any, misplaced: Mapping[Location, Homes]) -> str:
    location, kind = error["loc"], error["type"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if kind in _EXPECTED and location[0] == "fits" and location[-1] in ("gevp", "range"):
        return f'{key}: {_EXPECTED[kind]}, or "auto"; got {repr(error["input"])[:80]}'
    if kind == "extra_forbidden":
        if homes := misplaced[location]:
            places = " or ".join(f"in [{'.'.join(home)}]" if home else "before the first section" for home in homes)
            return f"{key}: unknown key here; it belongs {places}"
        return f"{key}: unknown key; {suggest(str(location[-1]), _keys_at(location[:-1]))}"
    if kind == "missing":
        return f"{key}: this key is required"
    if kind == "value_error":
        return f"{key}: {error['ctx']['error']}"
    if kind == "list_type" and len(location) == 1 and isinstance(error["input"], dict):
        return f"{key}: each entry starts with [[{key}]], in double brackets"
    if kind == "literal_error" and isinstance(error["input"], str):
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        if choices:
            return f"{key}: there is no '{error['input'][:80]}'; {suggest(error['input'].strip().lower(), choices)}"
    message = _EXPECTED.get(kind) or error["msg"].removeprefix("Input ").replace(" after validation", "")
    return f"{key}: {message}; got {repr(error['input'])[:80]}"
