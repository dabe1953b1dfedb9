"""The card's sections for gauge fields, quarks and their smearing."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lapht.card.generation import Generate
from lapht.card.values import Count, Extents, Name, Positive, Real, Section


class Ensemble(Section):
    """Give `files`, `replicas` or [ensemble.generate]. Every extent of the lattice must be even.
    [Gauge files](gauge-files.md) lists the formats."""

    name: Name | None = None
    """The ensemble's name in exports. A card whose correlators all come from files may give this key alone."""
    files: Annotated[list[Name], Field(min_length=1)] | None = None
    """The gauge files, by name or by glob. A glob sorts by number, so `cfg_9` comes before `cfg_10`."""
    replicas: Annotated[dict[Name, Annotated[list[Name], Field(min_length=1)]], Field(min_length=1)] | None = None
    """The files of separate Markov chains, as in `{ r0 = ["r0/*"], r1 = ["r1/*"] }`."""
    lattice: Extents | None = None
    """The extents `[x, y, z, t]`. Files that do not state their size need this. With it, `lapht check` can plan for
    files that are not on this machine."""
    configurations: Count | None = None
    """How many files there will be, for such a plan. A run uses the files that it finds."""
    generate: Generate | None = None
    """Generate the fields instead of reading them."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.generate and self.lattice not in (None, self.generate.lattice):
            raise ValueError("`lattice` differs from the one in [ensemble.generate]; leave it out")
        if self.generate and self.configurations:
            raise ValueError("`configurations` of a generated ensemble belongs in [ensemble.generate]")
        return self if self.model_fields_set == {"name"} else self._one_of("files", "generate", "replicas")

    def __bool__(self) -> bool:
        """Whether it has gauge fields, and not only a name."""
        return bool(self.files or self.replicas or self.generate)

    @property
    def patterns(self) -> dict[str, list[str]]:
        """By replica."""
        return self.replicas or {"": self.files or []}


class Stout(Section):
    """Stout smearing of the spatial links, as in `{ rho = 0.14, steps = 2 }`."""

    rho: Annotated[float, Field(ge=0, le=1)]
    """The weight of the staples."""
    steps: Annotated[int, Field(ge=0, le=10**4)]
    """The number of smearing steps."""

    @property
    def effective(self) -> "Stout":
        return self if self.rho and self.steps else NO_STOUT


NO_STOUT = Stout(rho=0.0, steps=0)


class Quark(Section):
    """A quark is written as `{ mass = -0.084 }` or `{ kappa = 0.16 }`. Give the quarks that your operators contain.
    RHMC always needs the light one."""

    mass: Real | None = None
    """The bare mass."""
    kappa: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    """The hopping parameter κ, instead of the mass. The mass is then 1/(2κ) − 4."""

    @model_validator(mode="after")
    def _one_parameter(self) -> Self:
        return self._one_of("mass", "kappa")

    @property
    def bare_mass(self) -> float:
        return 1 / (2 * self.kappa) - 4 if self.kappa else self.mass or 0.0


class Action(Section):
    """The clover action. [Conventions](conventions.md#the-dirac-matrix) writes out its matrix."""

    xi_0: Positive = 1.0
    """The bare gauge anisotropy."""
    nu: Positive = 1.0
    """The bare quark anisotropy parameter."""
    clover_s: Real = 0.0
    """The spatial clover coefficient."""
    clover_t: Real = 0.0
    """The temporal clover coefficient."""
    stout: Stout = NO_STOUT
    """The smearing of the links in the Dirac matrix."""
    time_boundary: Literal["antiperiodic", "periodic"] = "antiperiodic"
    """The quarks' boundary condition in time."""
    light: Quark | None = None
    """The u and d quarks."""
    strange: Quark | None = None
    """The s quark."""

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
    """Quark fields are projected onto the Nv lowest eigenvectors of the Laplacian, which are called modes. Give either
    `eigenvectors` or `cutoff`, unless the modes come from [solved]."""

    stout: Stout = NO_STOUT
    """The smearing of the links in the Laplacian, the displacements and the glueball loops."""
    eigenvectors: Count | None = None
    """The number of modes, Nv."""
    cutoff: Annotated[float, Field(gt=0, le=12)] | None = None
    """The cutoff σ². Nv becomes the mean number of eigenvalues below it on the first configuration."""

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        return self._one_of("eigenvectors", "cutoff") if self.eigenvectors and self.cutoff else self
