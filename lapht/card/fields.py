"""The card's sections for gauge fields, quarks and their smearing."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lapht.card.generation import Generate
from lapht.card.values import Count, Extents, Name, Positive, Real, Section


class Ensemble(Section):
    """Every extent must be even. [Gauge files](gauge-files.md) has the formats, and what is verified."""

    files: Annotated[list[Name], Field(min_length=1)] | None = None
    """gauge files, by name or glob. In a glob `cfg_9` comes before `cfg_10`"""
    lattice: Extents | None = None
    """`[x, y, z, t]`, only for files that do not state it"""
    generate: Generate | None = None
    """a chain to make instead"""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.generate and self.lattice not in (None, self.generate.lattice):
            raise ValueError("`lattice` differs from the one in [ensemble.generate]; leave it out")
        return self._one_of("files", "generate")


class Stout(Section):
    """Stout smearing of the spatial links, as in `{ rho = 0.14, steps = 2 }`."""

    rho: Annotated[float, Field(ge=0, le=1)]
    """the weight of the staples"""
    steps: Annotated[int, Field(ge=0, le=10**4)]
    """how often"""

    @property
    def effective(self) -> "Stout":
        return self if self.rho and self.steps else NO_STOUT


NO_STOUT = Stout(rho=0.0, steps=0)


class Quark(Section):
    """As in `{ mass = -0.084 }` or `{ kappa = 0.16 }`. Only those that the operators hold are needed, and for RHMC the
    light one."""

    mass: Real | None = None
    """the bare mass"""
    kappa: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    """instead of the mass, which is then 1/(2κ) − 4"""

    @model_validator(mode="after")
    def _one_parameter(self) -> Self:
        return self._one_of("mass", "kappa")

    @property
    def bare_mass(self) -> float:
        return 1 / (2 * self.kappa) - 4 if self.kappa else self.mass or 0.0


class Action(Section):
    """[Conventions](conventions.md#the-dirac-matrix) has the matrix."""

    xi_0: Positive = 1.0
    """the bare gauge anisotropy"""
    nu: Positive = 1.0
    """the bare quark anisotropy parameter"""
    clover_s: Real = 0.0
    """the spatial clover coefficient"""
    clover_t: Real = 0.0
    """the temporal one"""
    stout: Stout = NO_STOUT
    """of the links in the Dirac matrix"""
    time_boundary: Literal["antiperiodic", "periodic"] = "antiperiodic"
    """of the quarks"""
    light: Quark | None = None
    """the u and d quarks"""
    strange: Quark | None = None
    """the s quark"""

    @model_validator(mode="after")
    def _positive_diagonal(self) -> Self:
        lowest = -1 - 3 * self.nu / self.xi_0
        for name, mass in self.masses.items():
            if mass <= lowest:
                raise ValueError(f"the {name} mass {mass:g} must be above -1 - 3 nu/xi_0 = {lowest:g}")
        return self

    @property
    def masses(self) -> dict[str, float]:
        return {name: quark.bare_mass for name, quark in [("light", self.light), ("strange", self.strange)] if quark}

    @property
    def antiperiodic(self) -> bool:
        return self.time_boundary == "antiperiodic"


class Smearing(Section):
    """The LapH smearing. Give `eigenvectors` or `cutoff`."""

    stout: Stout = NO_STOUT
    """for the Laplacian, the displacements and the glueball loops"""
    eigenvectors: Count | None = None
    """Nv"""
    cutoff: Annotated[float, Field(gt=0, le=12)] | None = None
    """σ². Nv is then the mean number of eigenvalues up to it on the first configuration"""

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        return self._one_of("eigenvectors", "cutoff")
