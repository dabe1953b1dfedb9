"""The card's sections for fits and what follows from them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from lapht.card.values import Count, Name, Positive, Section, Seed, ShortForm, TimeRange, TwoNames, Whole, distinct

AUTO = "auto"


class Gevp(Section):
    """The rotation that separates the levels of a matrix, as in `{ t0 = 8, td = 15 }`."""

    t0: Whole
    """The time of the metric C(t0)."""
    td: Whole
    """The time at which the matrix is made diagonal."""
    method: Literal["pivot", "principal"] = "pivot"
    """One rotation for all times, or principal correlators."""
    threshold: Annotated[float, Field(ge=1e-14, lt=1)] = 1e-8
    """A direction of C(t0) is dropped if its eigenvalue is below this share of the largest."""
    significance: Annotated[float, Field(ge=0, le=1e6)] = 2.0
    """It is also dropped if its eigenvalue is fewer than this many errors above zero."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.td <= self.t0:
            raise ValueError(f"td = {self.td} must be later than t0 = {self.t0}")
        return self


class Fit(Section):
    """Each entry fits one energy, or one for each of its channels and levels. It needs `channel` and `range`.
    [Analysis](analysis.md) explains the methods."""

    model_config = ConfigDict(json_schema_extra={"required": []})  # [defaults] may give them

    name: Name
    """The name of the energy. The default is the channel's, followed by the level if the entry gives one. In an entry
    for several energies, `{channel}` and `{level}` stand for each one's."""
    channel: Annotated[str, ShortForm({"type": "array", "items": {"type": "string"}})]
    """The channel whose correlators are fitted. It may be a list, or a pattern such as `"pion_*"`."""
    gevp: Annotated[Gevp | None, ShortForm({"const": AUTO})] = None
    """The rotation. A channel with more than one operator needs it. With `"auto"`, lapht proposes t0 and td."""
    level: Annotated[Whole, ShortForm({"type": "array", "items": {"type": "integer"}})] = 0
    """Which level of the rotated matrix to fit, counted from 0. It may be a list."""
    model: Literal["exp", "two_exp", "exp_const", "two_exp_const"] = "exp"
    """The fitted function."""
    periodic: bool = False
    """Fold the data about Nt/2, and give each exponential its image at Nt − t. Not for baryons."""
    ratio: Annotated[list[str], Field(min_length=1)] | None = None
    """Divide by the correlators of these fits, as in `["pion(1)", "pion(1)"]`, and fit the shift."""
    correlated: bool = True
    """With `false`, the fit ignores the correlations between times."""
    svd_cut: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Small eigenvalues of the data's correlation matrix are raised to this share of the largest."""
    range: Annotated[TimeRange, ShortForm({"const": AUTO})]
    """The times to fit, as `[first, last]`. Both are included. With `"auto"`, lapht proposes them."""
    scan: TimeRange | None = None
    """The fit is repeated for each start from `[first, last]`. By default that is up to 6 either side."""
    akaike: bool = False
    """Give the Akaike average of the scan's fits as the result."""
    open_keys: SkipJsonSchema[tuple[str, ...]] = Field(default=(), exclude=True)
    """Those that are "auto". They hold placeholders until `choosing`."""

    @model_validator(mode="before")
    @classmethod
    def _note_open_keys(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and (found := tuple(key for key in ("gevp", "range") if keys.get(key) == AUTO)):
            return keys | {key: {"gevp": None, "range": [0, 0]}[key] for key in found} | {"open_keys": found}
        return keys

    def choosing(self, choice: Mapping[str, Any]) -> "Fit":
        """With those values for its open keys."""
        return Fit.model_validate(self.model_dump(exclude_unset=True) | dict(choice)) if self.open_keys else self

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
    """The name of the relation."""
    fits: Annotated[list[str], Field(min_length=2), AfterValidator(distinct)]
    """The fits of one hadron at two or more sizes of momentum."""


class Derived(Section):
    """A quantity that is made of two fits. Its error includes their correlation."""

    name: Name
    """The name of the quantity."""
    difference: TwoNames | None = None
    """The first fit minus the second, as in `["kaon", "pion"]`."""
    ratio: TwoNames | None = None
    """The first fit divided by the second. Give this or `difference`."""

    @model_validator(mode="after")
    def _one_operation(self) -> Self:
        return self._one_of("difference", "ratio")

    @property
    def fits(self) -> list[str]:
        return self.difference or self.ratio or []


class Scale(Section):
    """A hadron of known mass, which turns energies into MeV."""

    fit: str
    """The fit of that hadron."""
    mev: Positive = 1672.45
    """Its mass in MeV. The default is the Ω baryon's."""


def _number_or_name(entry: object) -> object:
    is_number = isinstance(entry, int) and not isinstance(entry, bool) and entry >= 0
    if not (is_number or (isinstance(entry, str) and re.fullmatch(r".+/[0-9]{1,9}", entry))):
        raise ValueError(f'give a number, or one of a replica as in "r0/1040"; got {repr(entry)[:80]}')
    return entry


def _anisotropy(value: object) -> object:
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and 1e-3 <= value <= 1e3
    if not (is_number or (isinstance(value, str) and value)):
        raise ValueError(f"give a number from 0.001 to 1000, or a name; got {repr(value)[:80]}")
    return value


class Analysis(Section):
    """Settings that all fits share."""

    dt: Count = 3
    """The time step of effective energies."""
    resampling: Literal["jackknife", "bootstrap"] = "jackknife"
    """How errors are estimated."""
    samples: Annotated[int, Field(ge=20, le=10**5)] = 1000
    """The number of bootstrap samples."""
    seed: Seed = 1
    """The seed of the bootstrap."""
    bin_size: Count = 1
    """The number of configurations in a bin."""
    exclude: Annotated[list[Annotated[int | str, BeforeValidator(_number_or_name)]], AfterValidator(distinct)] = []
    """Configurations to leave out, by [number](ensembles.md). `"r0/1040"` is number 1040 of the replica `r0`."""
    weights: Name | None = None
    """A file of [reweighting factors](ensembles.md#reweighting), one for each configuration."""
    rescale_time: Whole = 3
    """The time τN at which the report rescales a matrix to a unit diagonal."""
    extent: Annotated[int, Field(ge=2, le=4096)] | None = None
    """The side of the box in sites. Only a card without [ensemble] needs it."""
    xi: Annotated[float | str, BeforeValidator(_anisotropy)] | None = None
    """The renormalised anisotropy a_s/a_t. It is a number, or the name of a sampled quantity or of a dispersion.
    [Analysis](analysis.md#from-energies-to-a-spectrum) gives the default."""
    scale: Scale | None = None
    """The hadron that sets the scale."""
    hadrons: dict[Name, str] = {}
    """The fit for each hadron's mass in [free levels](operators.md#free-levels), as in `{ pion = "pion(0)" }`."""

    @model_validator(mode="after")
    def _bootstrap_keys(self) -> Self:
        if self.resampling != "bootstrap" and (misplaced := sorted({"samples", "seed"} & self.model_fields_set)):
            raise ValueError(f'`{misplaced[0]}` goes with `resampling = "bootstrap"`')
        return self
