"""The sections and keys of a run card. docs/card.md describes each."""

import unicodedata
from typing import Annotated, Literal, Self, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from lapht.analysis.resampling import Resampling
from lapht.laph.dilution import DilutionScheme
from lapht.lattice.dirac import CloverAction


def _even(extents: list[int]) -> list[int]:
    if any(extent % 2 for extent in extents):
        raise ValueError(f"every extent must be even, for the even-odd solver and updates; got {extents}")
    return extents


def _printable(name: str) -> str:
    if not name.strip() or any(unicodedata.category(letter) == "Cc" for letter in name):
        raise ValueError("a name must not be empty or hold control characters")
    return name


Positive = Annotated[float, Field(gt=0, le=1e6)]
Real = Annotated[float, Field(ge=-1e6, le=1e6)]
Count = Annotated[int, Field(ge=1, le=10**6)]
Whole = Annotated[int, Field(ge=0, le=10**6)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Name = Annotated[str, AfterValidator(_printable)]
Extents = Annotated[
    list[Annotated[int, Field(ge=2, le=4096)]], Field(min_length=4, max_length=4), AfterValidator(_even)
]
Scheme = Annotated[str, AfterValidator(lambda text: str(DilutionScheme.parse(text)))]


def _datasets(names: object) -> object:
    rows = [[names]] if isinstance(names, str) else names
    square = isinstance(rows, list) and rows and all(isinstance(row, list) and len(row) == len(rows) for row in rows)
    if not (square and all(isinstance(name, str) for row in cast(list, rows) for name in row)):
        raise ValueError('give one name, or a square matrix of names such as [["aa", "ab"], ["ba", "bb"]]')
    return names


def _distinct(items: list) -> list:
    if len(set(items)) < len(items):
        raise ValueError(f"{items} names one twice")
    return items


Datasets = Annotated[str | list[list[str]], BeforeValidator(_datasets)]
TimeRange = Annotated[list[Whole], Field(min_length=2, max_length=2)]
TwoNames = Annotated[list[str], Field(min_length=2, max_length=2)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    def _one_of(self, first: str, second: str) -> Self:
        given = [key for key in (first, second) if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(f"give either `{first}` or `{second}`" + (", not both" if given else ""))
        return self


class Generate(Section):
    lattice: Extents
    algorithm: Literal["heatbath"] = "heatbath"
    gauge_action: Literal["wilson"] = "wilson"
    beta: Positive
    xi_0: Positive = 1.0
    thermalize: Whole = 200
    separation: Count = 20
    configurations: Count
    overrelaxation: Annotated[int, Field(ge=0, le=100)] = 3
    seed: Seed = 1

    @model_validator(mode="after")
    def _chain_fits_the_counter(self) -> Self:
        if self.thermalize + self.separation * self.configurations >= 2**32:
            raise ValueError("the chain must have fewer than 2^32 sweeps")
        return self


class Ensemble(Section):
    files: Annotated[list[Name], Field(min_length=1)] | None = None
    lattice: Extents | None = None
    generate: Generate | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.generate and self.lattice not in (None, self.generate.lattice):
            raise ValueError("`lattice` differs from the one in [ensemble.generate]; leave it out")
        return self._one_of("files", "generate")


class Stout(Section):
    rho: Annotated[float, Field(ge=0, le=1)]
    steps: Annotated[int, Field(ge=0, le=10**4)]


NO_STOUT = Stout(rho=0.0, steps=0)


class Quark(Section):
    mass: Real | None = None
    kappa: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None

    @model_validator(mode="after")
    def _one_parameter(self) -> Self:
        return self._one_of("mass", "kappa")

    @property
    def bare_mass(self) -> float:
        return 1 / (2 * self.kappa) - 4 if self.kappa else self.mass or 0.0


class Action(Section):
    xi_0: Positive = 1.0
    nu: Positive = 1.0
    clover_s: Real = 0.0
    clover_t: Real = 0.0
    stout: Stout = NO_STOUT
    time_boundary: Literal["antiperiodic", "periodic"] = "antiperiodic"
    light: Quark | None = None
    strange: Quark | None = None

    @model_validator(mode="after")
    def _positive_diagonal(self) -> Self:
        lowest = -1 - 3 * self.nu / self.xi_0
        for name, quark in [("light", self.light), ("strange", self.strange)]:
            if quark and quark.bare_mass <= lowest:
                raise ValueError(f"the {name} mass {quark.bare_mass:g} must be above -1 - 3 nu/xi_0 = {lowest:g}")
        return self

    @property
    def antiperiodic(self) -> bool:
        return self.time_boundary == "antiperiodic"

    def for_quark(self, name: str) -> CloverAction:
        mass = getattr(self, name).bare_mass
        return CloverAction(mass, self.xi_0, self.nu, self.clover_s, self.clover_t, self.antiperiodic)


class Smearing(Section):
    stout: Stout = NO_STOUT
    eigenvectors: Count | None = None
    cutoff: Annotated[float, Field(gt=0, le=12)] | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        return self._one_of("eigenvectors", "cutoff")


class BaryonDilution(Section):
    forward: Scheme | None = None
    same_time: Scheme | None = None


class Dilution(Section):
    forward: Scheme = "TF,SF,LI8"
    same_time: Scheme = "TI16,SF,LI8"
    baryon: BaryonDilution = BaryonDilution()
    source_times: Annotated[list[Whole], Field(min_length=1)] = [0]
    noises: Annotated[int, Field(ge=1, le=1024)] | None = None
    assignments: Annotated[int, Field(ge=1, le=10**4)] | None = None
    seed: Seed = 1

    @model_validator(mode="after")
    def _distinct_times(self) -> Self:
        if len(set(self.source_times)) < len(self.source_times):
            raise ValueError(f"source_times = {self.source_times} names a time twice")
        return self


class Compute(Section):
    precision: Literal["mixed", "single", "double"] | None = None
    tolerance: Annotated[float, Field(ge=1e-15, le=0.1)] | None = None
    max_iterations: Count = 10000
    solver: Literal["auto", "krylov", "multigrid"] = "auto"
    memory: Positive | None = None
    device: str | None = None
    keep_hadrons: bool = True


class Operators(Section):
    meson_length: Annotated[int, Field(ge=1, le=64)] = 3
    baryon_length: Annotated[int, Field(ge=1, le=64)] = 2
    time_reversal: Literal["odd", "both"] = "odd"
    glueball_weight: Annotated[float, Field(ge=0, le=1e6)] = 64.0
    glueball_loop: Annotated[int, Field(ge=1, le=64)] = 3


class Channel(Section):
    operators: Annotated[list[str], Field(min_length=1)] | None = None
    average_rows: bool = False
    average_momenta: bool = False
    average_backward: bool = False
    file: Name | None = None
    dataset: Datasets | None = None
    select: Annotated[list[Whole], Field(min_length=1), AfterValidator(_distinct)] | None = None
    vevs: Name | None = None
    vevs_dataset: str | None = None
    time_extent: Annotated[int, Field(ge=2, le=10**6)] | None = None
    time_reversal: list[Literal[1, -1]] | None = None
    momentum: Annotated[list[Annotated[int, Field(ge=-4096, le=4096)]], Field(min_length=3, max_length=3)] | None = None
    symmetry: str | None = None
    strangeness: Annotated[int, Field(ge=-6, le=6)] = 0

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


class Gevp(Section):
    t0: Whole
    td: Whole
    method: Literal["pivot", "principal"] = "pivot"
    threshold: Annotated[float, Field(ge=1e-14, lt=1)] = 1e-8
    significance: Annotated[float, Field(ge=0, le=1e6)] = 2.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.td <= self.t0:
            raise ValueError(f"td = {self.td} must be later than t0 = {self.t0}")
        return self


class Fit(Section):
    name: Name
    channel: str
    gevp: Gevp | None = None
    level: Whole = 0
    model: Literal["exp", "two_exp", "exp_const", "two_exp_const"] = "exp"
    periodic: bool = False
    ratio: Annotated[list[str], Field(min_length=1)] | None = None
    correlated: bool = True
    svd_cut: Annotated[float, Field(ge=0, lt=1)] = 0.0
    range: TimeRange
    scan: TimeRange | None = None
    akaike: bool = False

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
    name: Name
    fits: Annotated[list[str], Field(min_length=2), AfterValidator(_distinct)]


class Derived(Section):
    name: Name
    difference: TwoNames | None = None
    ratio: TwoNames | None = None

    @model_validator(mode="after")
    def _one_operation(self) -> Self:
        return self._one_of("difference", "ratio")

    @property
    def fits(self) -> list[str]:
        return self.difference or self.ratio or []


class Scale(Section):
    fit: str
    mev: Positive = 1672.45  # the Ω


class Analysis(Section):
    dt: Count = 3
    resampling: Literal["jackknife", "bootstrap"] = "jackknife"
    samples: Annotated[int, Field(ge=20, le=10**5)] = 1000
    seed: Seed = 1
    bin_size: Count = 1
    rescale_time: Whole = 3
    extent: Annotated[int, Field(ge=2, le=4096)] | None = None
    xi: Annotated[float, Field(ge=1e-3, le=1e3)] | None = None
    scale: Scale | None = None
    hadrons: dict[Name, str] = {}

    @model_validator(mode="after")
    def _bootstrap_keys(self) -> Self:
        if self.resampling != "bootstrap" and (misplaced := sorted({"samples", "seed"} & self.model_fields_set)):
            raise ValueError(f'`{misplaced[0]}` goes with `resampling = "bootstrap"`')
        return self

    def resampling_of(self, configurations: int) -> Resampling:
        if self.resampling == "bootstrap":
            return Resampling(configurations, self.bin_size, self.samples, self.seed)
        return Resampling(configurations, self.bin_size)


class Card(Section):
    version: Literal[1] = 1
    ensemble: Ensemble | None = None
    action: Action = Action()
    smearing: Smearing | None = None
    dilution: Dilution = Dilution()
    compute: Compute = Compute()
    operators: Operators = Operators()
    channels: dict[Name, Channel] = {}
    fits: list[Fit] = []
    dispersions: list[Dispersion] = []
    derived: list[Derived] = []
    analysis: Analysis = Analysis()
