"""The kinds of values that card keys take."""

import unicodedata
from dataclasses import dataclass
from typing import Annotated, Any, Self, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from lapht.wick.dilution import DilutionScheme


def _even(extents: list[int]) -> list[int]:
    if any(extent % 2 for extent in extents):
        raise ValueError(f"every extent must be even, for the even-odd solver and updates; got {extents}")
    return extents


def _printable(name: str) -> str:
    if not name.strip() or any(unicodedata.category(letter) == "Cc" for letter in name):
        raise ValueError("a name must not be empty or hold control characters")
    return name


MOST_IN_A_CHANNEL, MOST_OPERATORS = 1000, 20000

Positive = Annotated[float, Field(gt=0, le=1e6)]
Real = Annotated[float, Field(ge=-1e6, le=1e6)]
Count = Annotated[int, Field(ge=1, le=10**6)]
Whole = Annotated[int, Field(ge=0, le=10**6)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Name = Annotated[str, AfterValidator(_printable)]
Extents = Annotated[
    list[Annotated[int, Field(ge=2, le=4096)]], Field(min_length=4, max_length=4), AfterValidator(_even)
]
Label = Annotated[str, Field(max_length=1000)]
Scheme = Annotated[str, AfterValidator(lambda text: str(DilutionScheme.parse(text)))]


def _datasets(names: object) -> object:
    rows = [[names]] if isinstance(names, str) else names
    square = isinstance(rows, list) and rows and all(isinstance(row, list) and len(row) == len(rows) for row in rows)
    if not (square and all(isinstance(name, str) for row in cast(list, rows) for name in row)):
        raise ValueError('give one name, or a square matrix of names such as [["aa", "ab"], ["ba", "bb"]]')
    return names


def distinct(items: list) -> list:
    if len(set(items)) < len(items):
        raise ValueError(f"{items} names one twice")
    return items


@dataclass(frozen=True, eq=False)
class ShortForm:
    """A short form that a key may take, for the JSON Schema. It is written out before the key is validated."""

    schema: dict[str, Any]

    def __get_pydantic_json_schema__(self, core: Any, handler: Any) -> dict[str, Any]:
        plain = handler(core)
        return {"anyOf": [*plain.get("anyOf", [plain]), self.schema]}


Datasets = Annotated[str | list[list[str]], BeforeValidator(_datasets)]
TimeRange = Annotated[list[Whole], Field(min_length=2, max_length=2)]
TwoNames = Annotated[list[str], Field(min_length=2, max_length=2)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def _one_of(self, *keys: str) -> Self:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError("give either `" + "` or `".join(given[:2] or keys) + "`" + ", not both" * bool(given))
        return self
