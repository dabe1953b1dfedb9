"""The card's sections for noise, operators and channels."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lapht.card.values import MOST_IN_A_CHANNEL, Count, Datasets, Label, Name, Scheme, Section, Seed, Whole, distinct
from lapht.operators.model import Options

AVERAGES = ("average_rows", "average_momenta", "average_backward")
BY_SYMMETRY = ("ceiling", "ceiling_cm", "singles", "most_hadrons")
OF_FILES = (
    "dataset",
    "vevs",
    "vevs_dataset",
    "axes",
    "columns",
    "average_sources",
    "first_time",
    "phase",
    "time_extent",
    "image_sign",
    "time_reversal",
    "momentum",
    "ensemble",
    "numbers",
    "replicas",
)

LatticeEnergy = Annotated[float, Field(gt=0, lt=1000)]
Axis = Literal["configuration", "t", "sink", "source", "part", "average"]
Role = Literal["configuration", "replica", "t", "sink", "source", "re", "im", "name", "average", "skip"]
Phase = Literal[1, -1, "i", "-i"]


def _phases(value: object) -> object:
    listed = value if isinstance(value, list) and value else [value]
    if not all(type(own) in (int, str) and own in get_args(Phase) for own in listed):
        raise ValueError(f'give 1, -1, "i" or "-i", or a list with one for each operator; got {repr(value)[:80]}')
    return value


def _axes(names: list[str]) -> list[str]:
    distinct([name for name in names if name != "average"])
    if "t" not in names or ("sink" in names) != ("source" in names):
        raise ValueError(f'they must include "t", and both or neither of "sink" and "source"; got {names}')
    return names


def _roles(names: list[str]) -> list[str]:
    distinct([name for name in names if name not in ("name", "average", "skip")])
    if ("sink" in names) != ("source" in names) or ("im" in names and "re" not in names):
        raise ValueError(f'"sink" and "source" go together, and "im" goes with "re"; got {names}')
    return names


class BaryonDilution(Section):
    """Schemes for all the lines of channels that contain a baryon."""

    forward: Scheme | None = None
    """The default is `forward` of [dilution]."""
    same_time: Scheme | None = None
    """The default is `same_time` of [dilution]."""


class Dilution(Section):
    """A scheme such as `TF,SF,LI8` says how the noise is diluted in time (T), spin (S) and mode (L). Each of the three
    is `1` for no dilution, `F` for full dilution, `IK` for K interlaced projectors, or `BK` for K blocks. `TF,SF,LF`
    is exact distillation."""

    forward: Scheme = "TF,SF,LI8"
    """The scheme of quark lines that run from a source time to all other times."""
    same_time: Scheme = "TI16,SF,LI8"
    """The scheme of quark lines that end at the time where they start."""
    baryon: BaryonDilution = BaryonDilution()
    """Other schemes for channels with a baryon."""
    source_times: Annotated[list[Whole], Field(min_length=1)] = [0]
    """The source times. Correlators are averaged over them."""
    noises: Annotated[int, Field(ge=1, le=1024)] | None = None
    """The number of noises for each quark mass and kind of line. The default is the fewest that a channel needs, and
    fewer is an error."""
    assignments: Annotated[int, Field(ge=1, le=10**4)] | None = None
    """A diagram is averaged over at most this many ways to give noises to its lines. More cost contractions but no
    solves. The default is 6, or `noises` if that is more."""
    seed: Seed = 1
    """The seed of the noise."""

    @model_validator(mode="after")
    def _distinct_times(self) -> Self:
        if len(set(self.source_times)) < len(self.source_times):
            raise ValueError(f"source_times = {self.source_times} names a time twice")
        return self

    @property
    def sorted_times(self) -> list[int]:
        return sorted(self.source_times)


class Operators(Section):
    """Defaults for what a label does not say."""

    meson_length: Annotated[int, Field(ge=1, le=64)] = 3
    """The number of links in one displacement of a meson."""
    baryon_length: Annotated[int, Field(ge=1, le=64)] = 2
    """The number of links in one displacement of a baryon."""
    time_reversal: Literal["odd", "both"] = "odd"
    """Pseudoscalar channels keep the operators that are odd under time reversal, or both kinds."""
    glueball_weight: Annotated[float, Field(ge=0, le=1e6)] = 64.0
    """The weight W of the glueball operator `TrWEig`."""
    glueball_loop: Annotated[int, Field(ge=1, le=64)] = 3
    """The side of the glueball operator `Loop`."""

    @property
    def options(self) -> Options:
        both = self.time_reversal == "both"
        return Options(self.meson_length, self.baryon_length, both, self.glueball_weight, self.glueball_loop)


class Levels(Section):
    """What a channel with a `ceiling` needs to find its free levels. Rough values will do. They choose operators, and
    enter no result."""

    masses: Annotated[dict[Name, LatticeEnergy], Field(min_length=1)]
    """The hadrons' masses in units of 1/a_t, as in `{ pion = 0.069 }`. [Operators](operators.md#free-levels) has the
    names."""
    xi: Annotated[float, Field(ge=1e-3, lt=1e3)] | None = None
    """The anisotropy a_s/a_t. The default is `xi` of [analysis], or 1 for an isotropic action."""


class Channel(Section):
    """A channel is one correlation matrix. To measure it, give `operators`, or a `symmetry` with a `ceiling` or
    `singles`. To take a part of another channel, give `channel` and `select`. To analyse correlators that were measured
    elsewhere, give `file` and any of the keys after it. That needs no OpenCL device.

    [Correlator files](correlator-files.md) has the formats. `lapht inspect FILE` prints the keys that read a file.
    """

    operators: Annotated[list[Label], Field(min_length=1, max_length=MOST_IN_A_CHANNEL)] | None = None
    """The [operator labels](operators.md), in the order of the matrix."""
    symmetry: str | None = None
    """The quantum numbers, as in `"isotriplet P=(0,0,1) A1p"`. A `file` needs them for free levels."""
    strangeness: Annotated[int, Field(ge=-6, le=6)] = 0
    """The strangeness that goes with `symmetry`."""
    singles: Annotated[list[Label], Field(max_length=MOST_IN_A_CHANNEL)] | None = None
    """Single hadrons by flavour and shape, as in `["pion SS_0", "pion SD_*"]`. They get the channel's momentum and
    irrep, and follow any `operators`."""
    ceiling: LatticeEnergy | None = None
    """What `lapht levels` lists up to this energy comes last. It is in units of 1/a_t, and needs [levels]."""
    ceiling_cm: LatticeEnergy | None = None
    """The same, with the energy in the centre-of-mass frame."""
    most_hadrons: Annotated[int, Field(ge=2, le=3)] | None = None
    """The most hadrons in those operators. The default is 2, or 3 if the channel would otherwise be empty."""
    baryons: Annotated[int, Field(ge=0, le=2)] | None = None
    """The baryon number that goes with `symmetry`. It is needed only if both mesons and two baryons would fit."""
    average_rows: bool = False
    """Average the matrix over all rows of the irrep."""
    average_momenta: bool = False
    """Average it over all rotations of the total momentum."""
    average_backward: bool = False
    """For single baryons at rest: average with their parity partners, which travel backwards in time."""
    select: Annotated[list[Whole], Field(min_length=1), AfterValidator(distinct)] | None = None
    """The operators to analyse, counted from 0 and in this order. All of them are still measured."""
    channel: Name | None = None
    """Another channel, whose correlators this one uses. Nothing is computed for it."""
    file: Name | None = None
    """A file of correlators. With a pattern such as `"pion.*.h5"`, each configuration has a file of its own."""
    dataset: Datasets | None = None
    """Which correlator to take, if the file has several. A matrix can be listed by sink and source, as in
    `[["a", "b"], ["c", "d"]]`. With a pattern, each configuration has a dataset of its own."""
    axes: Annotated[list[Axis], AfterValidator(_axes)] | None = None
    """What each axis of the array is, if it is not [configuration, t] or [configuration, t, sink, source]. They are
    named `"configuration"`, `"t"`, `"sink"`, `"source"`, `"part"` for real and imaginary, and `"average"`."""
    columns: Annotated[list[Role], Field(min_length=1), AfterValidator(_roles)] | None = None
    """What each column of a table is: `"configuration"`, `"replica"`, `"t"`, `"sink"`, `"source"`, `"re"`, `"im"`,
    `"name"`, `"average"` or `"skip"`. Without `"re"`, the columns after these hold the values."""
    average_sources: bool = False
    """Average the files or rows that have the same configuration's number, as those of several sources do."""
    first_time: Annotated[int, Field(ge=0, lt=4096)] | None = None
    """The true time of the first value. The default is the one that the file states, or else 0. Ranges, t0 and td
    are always in true times."""
    phase: Annotated[Phase | list[Phase], BeforeValidator(_phases)] | None = None
    """The factor that the file's convention leaves on the matrix, or on each source: `1`, `-1`, `"i"` or `"-i"`.
    It is divided out. By default lapht takes it from the diagonal, and says so."""
    vevs: Name | None = None
    """A file of vacuum values ⟨Oi⟩ as [configuration, operator]. Their product is subtracted."""
    vevs_dataset: str | None = None
    """The name of the vacuum values in that file. Without `vevs`, it is looked up in `file`."""
    time_extent: Annotated[int, Field(ge=2, le=10**6)] | None = None
    """The time extent Nt. Periodic fits need it."""
    image_sign: Literal[1, -1] = 1
    """The sign of C(Nt − t)/C(t). With -1, a periodic fit is of a sinh."""
    time_reversal: list[Literal[1, -1]] | None = None
    """Each operator's sign under time reversal, for folding. Only their products count. By default all are 1."""
    momentum: Annotated[list[Annotated[int, Field(ge=-4096, le=4096)]], Field(min_length=3, max_length=3)] | None = None
    """The total momentum, in units of 2π/L, if there is no `symmetry`. The default is zero."""
    ensemble: Name | None = None
    """The name of the [ensemble](ensembles.md#pairing) that the file is of. It overrides a name in the file."""
    numbers: Annotated[list[Annotated[int, Field(ge=0, lt=10**9)]], Field(min_length=1)] | None = None
    """The number of each configuration, for a file that states none."""
    replicas: Annotated[dict[Name, Count], Field(min_length=1)] | None = None
    """How many of its configurations belong to each chain in turn, as in `{ r0 = 60, r1 = 40 }`."""

    @property
    def is_by_symmetry(self) -> bool:
        return any(getattr(self, key) is not None for key in BY_SYMMETRY)

    @property
    def is_measured(self) -> bool:
        return bool(self.operators) or self.is_by_symmetry

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        given, named = self.model_fields_set, {"symmetry", "strangeness", "baryons"}
        if self.is_by_symmetry and not (self.file or self.channel):
            origin, allowed = next(key for key in BY_SYMMETRY if key in given), {"operators", *AVERAGES, *BY_SYMMETRY}
            if self.symmetry is None:
                raise ValueError(f'`{origin}` needs `symmetry`, as in "isotriplet P=(0,0,1) A1p"')
            if self.ceiling and self.ceiling_cm:
                self._one_of("ceiling", "ceiling_cm")
            allowed |= named
        elif self.symmetry and not (self.operators or self.file or self.channel):
            raise ValueError("give either `ceiling` or `singles` with `symmetry`, or else a `file`")
        else:
            self._one_of("operators", "file", "channel")
            origin = "operators" if self.operators else "file" if self.file else "channel"
            allowed = {"operators": {*AVERAGES}, "file": {*OF_FILES, *named}, "channel": set()}[origin]
        if misplaced := sorted(given - allowed - {origin, "select"}):
            raise ValueError(f"`{misplaced[0]}` does not go with `{origin}`")
        if given & named and self.symmetry is None:
            raise ValueError(f"`{max(given & named)}` goes with `symmetry`")
        if self.momentum and self.symmetry:
            raise ValueError("`symmetry` holds the momentum, as in P=(0,0,1); leave `momentum` out")
        return self
