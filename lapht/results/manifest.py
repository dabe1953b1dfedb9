"""run.json: which stored files make up the card that was run last, so that a folder can be read without the card."""

from collections.abc import Sequence
from contextlib import suppress
from math import pi
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from lapht.analysis.members import Member
from lapht.atomic import write_text
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.gauge import chain_numbers
from lapht.results.failures import Failures
from lapht.results.store import FORMAT_VERSION, check_format
from lapht.version import __version__

NAME = "run.json"


class StoredPart(BaseModel, frozen=True):
    """A stored matrix that holds some or all of a channel's operators."""

    file: str
    rows: tuple[int | None, ...]  # each operator's position in it, if it is there

    @property
    def is_whole(self) -> bool:
        return None not in self.rows


class ConfigurationRecord(BaseModel, extra="allow"):
    """Each stage has its files under its name."""

    name: str
    replica: str = ""
    number: int | None = None  # an earlier lapht did not record it
    plaquette: float | None = None
    gauge: str  # the result that holds or describes the field
    path: Path | None = None  # of the user's file
    modes: str | None = None
    quarks: list[str] = []
    hadrons: dict[str, str] = {}  # by channel
    correlators: dict[str, str] = {}
    parts: dict[str, StoredPart] = {}  # by channel, where its own file is not there

    @property
    def member(self) -> Member:
        return Member(self.replica, self.number or 0)

    def correlator_file(self, channel: str) -> str | None:
        """The one that holds all of a measured channel, or will."""
        part = self.parts.get(channel)
        return part.file if part and part.is_whole else self.correlators.get(channel)

    def files(self, stage: str) -> list[str]:
        own = getattr(self, stage, None) or []
        return [own] if isinstance(own, str) else list(own.values() if isinstance(own, dict) else own)


class ChannelRecord(BaseModel):
    operators: list[str] = []
    time_reversal: list[int] = []  # of each operator
    time_extent: int | None = None
    image_sign: int = 1
    undefined: list[int] = []  # the times for which its file has no data
    turns: list[int] = []  # each source's phase in its file, as a power of i, if any has one
    doubts: list[str] = []  # about how its file was read
    momentum: tuple[int, int, int] | None = None  # None if its operators differ in it
    sector: tuple[int, int, tuple[int, int, int], str, int] | None = None  # 2I, strangeness, momentum, irrep, row
    imported: str | None = None  # the result with the correlators of a channel measured elsewhere
    configurations: int | None = None  # how many that holds
    ensemble: str | None = None  # and what is known of them
    members: list[Member] | None = None
    source: str | None = None  # the channel whose correlators it uses, if not its own
    select: list[int] | None = None  # its operators' positions in those, if it does not take all
    measured: list[str] | None = None  # the labels that they count in

    def momentum_squared(self, box: Sequence[int] | None) -> float | None:
        """In units of 1/a_s², if it is known."""
        if self.momentum is None or (box is None and any(self.momentum)):
            return None
        return sum((2 * pi * n / extent) ** 2 for n, extent in zip(self.momentum, box or (1, 1, 1), strict=True))


class StoredChannel(BaseModel):
    """The matrices that some card has left in the folder."""

    name: str
    operators: list[str]
    settings: str  # a hash of all else that they depend on, but for the modes
    files: dict[str, str]  # by the configuration's modes


class Weights(BaseModel):
    values: list[float]
    members: list[Member] | None = None


class _Version(BaseModel):
    format_version: int = FORMAT_VERSION


class Manifest(_Version):
    lapht_version: str = __version__
    card_path: Path
    card: str
    expanded: str | None = None  # with the short forms written out
    stages: list[str]  # those that the card calls for
    lattice: tuple[int, int, int, int] | None = None
    eigenvectors: int | None = None
    antiperiodic: bool = True
    precision: str | None = None
    ensemble: str | None = None  # the name that it has if the card gives none
    configurations: list[ConfigurationRecord] = []  # excluded ones too
    lost: list[Member] = []  # earlier runs had them, but their files are gone
    weights: Weights | None = None
    done: dict[str, list[int]] | None = None  # after --partial: the positions of each channel's configurations
    earlier: list[StoredChannel] = []
    channels: dict[str, ChannelRecord] = {}
    fits: dict[str, str | None] = {}
    samples: str | None = None  # the result with the card's [samples]
    scattering: dict[str, str | None] = {}
    failures: dict[str, str] = Field(default={}, exclude=True)  # by configuration or fit; stored apart

    def save(self, folder: Path) -> None:
        write_text(folder / NAME, self.model_dump_json(indent=1))

    @staticmethod
    def refuse_later_format(folder: Path) -> None:
        """Such a folder must not be written to."""
        with suppress(FileNotFoundError, ValidationError):
            check_format(_Version.model_validate_json((folder / NAME).read_bytes()).format_version, folder / NAME)

    @staticmethod
    def load(folder: Path) -> "Manifest":
        path = folder / NAME
        if not path.is_file():
            raise InputError(f"{folder} holds no lapht results: there is no {NAME}. Name the --output folder of a run")
        Manifest.refuse_later_format(folder)
        try:
            manifest = Manifest.model_validate_json(path.read_bytes())
        except ValidationError:
            raise InputError(
                f"{path} is damaged. Run the card again: that rewrites it and recomputes nothing"
            ) from None
        manifest.failures = Failures(folder, manifest.card).all()
        if any(entry.number is None for entry in manifest.configurations):
            manifest._add_numbers()
        return manifest

    def _add_numbers(self) -> None:
        paths = [entry.path for entry in self.configurations if entry.path]
        numbers = chain_numbers(paths, Lattice(*self.lattice) if self.lattice else None)
        for position, entry in enumerate(self.configurations):
            entry.number = numbers[position] if paths else position
