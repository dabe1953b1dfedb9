"""What every reader gives: a file's contents by name, and the numbers under one name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from lapht.analysis.members import Member
from lapht.errors import InputError
from lapht.text import key_lines

Keys = dict[str, Any]
"""Some of a channel's, as a card has them."""

ARRANGED = ("configuration", "t", "sink", "source")


class Origin(NamedTuple):
    """What the rows of an array were measured on."""

    ensemble: str  # empty if it is not stated
    members: tuple[Member, ...]


@dataclass(frozen=True)
class Layout:
    """What the card says of a file."""

    axes: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    first_time: int | None = None
    time_extent: int | None = None
    ensemble: str | None = None
    is_one_of_many: bool = False  # as a rule it then holds one configuration


@dataclass
class Series:
    """NaN stands for what the file lacks."""

    values: NDArray
    axes: Sequence[str] | None = None  # if the format fixes them
    times: Sequence[int] | None = None  # rising, if they are stated
    origin: Origin | None = None
    labels: list[str] | None = None
    vevs: NDArray | None = None  # [configuration, operator]
    stated: Keys = field(default_factory=dict)  # defaults for the card's keys
    advised: Keys = field(default_factory=dict)  # keys that the card probably needs
    notes: list[str] = field(default_factory=list)  # how it was read
    doubts: list[str] = field(default_factory=list)  # what may be wrong with that


@dataclass
class Contents:
    format: str
    loaders: dict[str, Callable[[], Series]]  # one array with no name has an empty one
    aliases: dict[str, Callable[[], Series]] = field(default_factory=dict)  # further names, which are not listed
    rank: Callable[[str], int] = lambda name: 2  # the number of an array's axes
    describe: Callable[[str], str] = lambda name: ""

    def load(self, name: str) -> Series:
        return (self.loaders.get(name) or self.aliases[name])()


class AmbiguousLayoutError(InputError):
    """The file can be read in several ways. Each option says when it is right, and has the keys for that."""

    def __init__(self, found: str, options: dict[str, Keys]) -> None:
        self.found, self.options = found, options
        ways = [f"{when}, set {' and '.join(f'`{own}`' for own in key_lines(keys))}" for when, keys in options.items()]
        super().__init__(". ".join([found, *(way[0].upper() + way[1:] for way in ways)]))
