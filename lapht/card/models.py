"""The sections and keys of a run card. docs/card.md describes each."""

import unicodedata
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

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
    time_extent: Annotated[int, Field(ge=2, le=10**6)] | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        self._one_of("operators", "file")
        foreign = {"time_extent"} if self.operators else {"average_rows", "average_momenta", "average_backward"}
        if misplaced := sorted(foreign & self.model_fields_set):
            raise ValueError(f"`{misplaced[0]}` does not go with `{'operators' if self.operators else 'file'}`")
        return self


class Gevp(Section):
    t0: Whole
    td: Whole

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
    model: Literal["exp", "two_exp", "exp_const"] = "exp"
    periodic: bool = False
    correlated: bool = True
    range: Annotated[list[Whole], Field(min_length=2, max_length=2)]


class Analysis(Section):
    dt: Count = 3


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
    analysis: Analysis = Analysis()
