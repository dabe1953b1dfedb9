"""The card's sections for noise, operators and channels."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lapht.card.values import MOST_IN_A_CHANNEL, Datasets, Label, Name, Scheme, Section, Seed, Whole, distinct
from lapht.operators.model import Options


class BaryonDilution(Section):
    """Other schemes for all lines of channels with a baryon."""

    forward: Scheme | None = None
    """as in [dilution], if not given"""
    same_time: Scheme | None = None
    """likewise"""


class Dilution(Section):
    """A scheme names the projectors in time, spin and mode: `1` none, `F` full, `IK` the index modulo K, `BK` K blocks.
    `TF,SF,LF` is exact distillation. More assignments cost hadron tensors and contractions, but no solves."""

    forward: Scheme = "TF,SF,LI8"
    """lines from a source time to all slices"""
    same_time: Scheme = "TI16,SF,LI8"
    """lines that end on the slice where they start"""
    baryon: BaryonDilution = BaryonDilution()
    """schemes for channels with a baryon"""
    source_times: Annotated[list[Whole], Field(min_length=1)] = [0]
    """correlators are averaged over them"""
    noises: Annotated[int, Field(ge=1, le=1024)] | None = None
    """for each quark mass and kind of line; by default the fewest that each channel needs. Too few is an error"""
    assignments: Annotated[int, Field(ge=1, le=10**4)] | None = None
    """the most assignments of noises to lines that a diagram is averaged over; by default 6, or `noises` if more"""
    seed: Seed = 1
    """of the noise"""

    @model_validator(mode="after")
    def _distinct_times(self) -> Self:
        if len(set(self.source_times)) < len(self.source_times):
            raise ValueError(f"source_times = {self.source_times} names a time twice")
        return self

    @property
    def sorted_times(self) -> list[int]:
        return sorted(self.source_times)


class Operators(Section):
    """What labels leave unsaid."""

    meson_length: Annotated[int, Field(ge=1, le=64)] = 3
    """links in one displacement of a meson's quarks"""
    baryon_length: Annotated[int, Field(ge=1, le=64)] = 2
    """and of a baryon's"""
    time_reversal: Literal["odd", "both"] = "odd"
    """both also keeps the even operators of the pseudoscalar channels"""
    glueball_weight: Annotated[float, Field(ge=0, le=1e6)] = 64.0
    """W of `TrWEig`"""
    glueball_loop: Annotated[int, Field(ge=1, le=64)] = 3
    """the side of `Loop`"""

    @property
    def options(self) -> Options:
        both = self.time_reversal == "both"
        return Options(self.meson_length, self.baryon_length, both, self.glueball_weight, self.glueball_loop)


class Channel(Section):
    """One correlation matrix. Correlators measured elsewhere take `file`, and the keys that follow it, in place of
    `operators`. They need no OpenCL device.

    An array is [configuration, t] or [configuration, t, sink, source], real or complex, with t from 0. Arrays named
    like `1s0.lg` or `rho_0_1` make up a matrix: `dataset = "1s0"` takes them all, with the operators in alphabetical
    order, and `dataset = [["a", "b"], ["c", "d"]]` names any as [sink][source]. A pyerrors `Corr` is named by its tag,
    or else by its position, and its replicas follow one another.
    """

    operators: Annotated[list[Label], Field(min_length=1, max_length=MOST_IN_A_CHANNEL)] | None = None
    """[labels](operators.md), in the order of the matrix"""
    average_rows: bool = False
    """store the mean over all rows of the irrep"""
    average_momenta: bool = False
    """store the mean over all rotations of the total momentum"""
    average_backward: bool = False
    """single baryons at rest: average with their parity partners' backward propagation"""
    file: Name | None = None
    """`.npy`, HDF5, gvar's text or pyerrors' JSON, told apart by content. The last two may be gzipped"""
    dataset: Datasets | None = None
    """which of the file's correlators, if it has several"""
    select: Annotated[list[Whole], Field(min_length=1), AfterValidator(distinct)] | None = None
    """the operators to keep, by their index from 0; by default all"""
    vevs: Name | None = None
    """a file with ⟨Oi⟩ [configuration, operator], to be subtracted"""
    vevs_dataset: str | None = None
    """their name in that file, or without it in `file`"""
    time_extent: Annotated[int, Field(ge=2, le=10**6)] | None = None
    """Nt, for periodic fits"""
    time_reversal: list[Literal[1, -1]] | None = None
    """each operator's sign η, for folding; by default all 1"""
    momentum: Annotated[list[Annotated[int, Field(ge=-4096, le=4096)]], Field(min_length=3, max_length=3)] | None = None
    """in units of 2π/L; by default zero"""
    symmetry: str | None = None
    """as in `"isotriplet P=(0,0,1) A1p"`, for free levels. It takes the place of `momentum`"""
    strangeness: Annotated[int, Field(ge=-6, le=6)] = 0
    """goes with `symmetry`"""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        self._one_of("operators", "file")
        measured, given = {"operators", "average_rows", "average_momenta", "average_backward"}, self.model_fields_set
        if misplaced := sorted(given - measured if self.operators else given & measured):
            raise ValueError(f"`{misplaced[0]}` does not go with `{'operators' if self.operators else 'file'}`")
        if "strangeness" in given and self.symmetry is None:
            raise ValueError("`strangeness` goes with `symmetry`")
        if self.momentum and self.symmetry:
            raise ValueError("`symmetry` holds the momentum, as in P=(0,0,1); leave `momentum` out")
        return self
