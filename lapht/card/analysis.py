"""The card's sections for fits and what follows from them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lapht.analysis.resampling import Resampling
from lapht.card.values import Count, Name, Positive, Section, Seed, TimeRange, TwoNames, Whole, distinct


class Gevp(Section):
    """The rotation, as in `{ t0 = 8, td = 15 }`."""

    t0: Whole
    """the time of the metric"""
    td: Whole
    """the time at which the matrix is made diagonal"""
    method: Literal["pivot", "principal"] = "pivot"
    """a single pivot, or principal correlators"""
    threshold: Annotated[float, Field(ge=1e-14, lt=1)] = 1e-8
    """directions of C(t0) are kept above this share of the largest"""
    significance: Annotated[float, Field(ge=0, le=1e6)] = 2.0
    """and this many errors above zero"""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.td <= self.t0:
            raise ValueError(f"td = {self.td} must be later than t0 = {self.t0}")
        return self


class Fit(Section):
    """[Analysis](analysis.md) has the methods."""

    name: Name
    """of the energy"""
    channel: str
    """whose correlators are fitted"""
    gevp: Gevp | None = None
    """needed for more than one operator"""
    level: Whole = 0
    """of the rotated matrix"""
    model: Literal["exp", "two_exp", "exp_const", "two_exp_const"] = "exp"
    """the fitted function"""
    periodic: bool = False
    """fold the data, and add each exponential's image from Nt − t. Not for baryons"""
    ratio: Annotated[list[str], Field(min_length=1)] | None = None
    """the fits of the free hadrons to divide by, as in `["pion(1)", "pion(1)"]`"""
    correlated: bool = True
    """false weighs by the errors alone"""
    svd_cut: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """the least eigenvalue of the data's correlation matrix, as a share of the largest"""
    range: TimeRange
    """`[first, last]`, both included"""
    scan: TimeRange | None = None
    """`[first, last]` of t_min; by default up to 6 either side of the range's start"""
    akaike: bool = False
    """the result is the Akaike average over the scan"""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.svd_cut and not self.correlated:
            raise ValueError("`svd_cut` changes the correlations, which `correlated = false` ignores. Leave one out")
        if self.akaike and not self.correlated:
            raise ValueError("`akaike` weighs windows by their correlated χ². Use `svd_cut` for `correlated = false`")
        if self.ratio and self.model.endswith("_const"):
            raise ValueError('a `ratio` is fitted by "exp" or "two_exp"')
        return self


class Dispersion(Section):
    """A fit of squared energy against squared momentum."""

    name: Name
    """of the relation"""
    fits: Annotated[list[str], Field(min_length=2), AfterValidator(distinct)]
    """one hadron at two or more sizes of momentum"""


class Derived(Section):
    """A quantity made of two fits, with their correlation."""

    name: Name
    """of the quantity"""
    difference: TwoNames | None = None
    """two fits, as in `["kaon", "pion"]`"""
    ratio: TwoNames | None = None
    """the same, instead"""

    @model_validator(mode="after")
    def _one_operation(self) -> Self:
        return self._one_of("difference", "ratio")

    @property
    def fits(self) -> list[str]:
        return self.difference or self.ratio or []


class Scale(Section):
    """For energies in MeV."""

    fit: str
    """of the reference hadron"""
    mev: Positive = 1672.45
    """its mass; by default the Ω's"""


class Analysis(Section):
    """What all fits share."""

    dt: Count = 3
    """the step of effective energies"""
    resampling: Literal["jackknife", "bootstrap"] = "jackknife"
    """the source of errors"""
    samples: Annotated[int, Field(ge=20, le=10**5)] = 1000
    """of the bootstrap"""
    seed: Seed = 1
    """of the bootstrap"""
    bin_size: Count = 1
    """configurations in a bin"""
    rescale_time: Whole = 3
    """τN of the rescaled matrix"""
    extent: Annotated[int, Field(ge=2, le=4096)] | None = None
    """the side of the box in sites, for a card with no [ensemble]"""
    xi: Annotated[float, Field(ge=1e-3, le=1e3)] | None = None
    """the renormalised anisotropy a_s/a_t; [its default](analysis.md#from-energies-to-a-spectrum)"""
    scale: Scale | None = None
    """the reference hadron"""
    hadrons: dict[Name, str] = {}
    """the fit of [each hadron](operators.md#free-levels) in the free levels, as in `{ pion = "pion(0)" }`"""

    @model_validator(mode="after")
    def _bootstrap_keys(self) -> Self:
        if self.resampling != "bootstrap" and (misplaced := sorted({"samples", "seed"} & self.model_fields_set)):
            raise ValueError(f'`{misplaced[0]}` goes with `resampling = "bootstrap"`')
        return self

    def resampling_of(self, configurations: int) -> Resampling:
        if self.resampling == "bootstrap":
            return Resampling(configurations, self.bin_size, self.samples, self.seed)
        return Resampling(configurations, self.bin_size)
