"""The card's section for generating gauge fields."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lapht.card.values import Count, Extents, Name, Positive, Section, Seed, Whole, distinct

Moderate = Annotated[float, Field(ge=1e-3, le=1e3)]
_RHMC_KEYS = "trajectory_length steps hasenbusch xi_md rational_error tolerance force_tolerance force_precision"
_KEYS_THAT_NEED = {
    ("algorithm", "heatbath"): {"overrelaxation"},
    ("algorithm", "rhmc"): set(_RHMC_KEYS.split()),
    ("gauge_action", "symanzik"): {"u_s", "u_t"},
}


class Generate(Section):
    """This section takes the place of `files`. An update is one heat-bath sweep or one RHMC trajectory. The keys from
    `trajectory_length` on are for RHMC, and you can usually leave them out. See [Generating ensembles](generation.md).
    """

    lattice: Extents
    """The extents `[x, y, z, t]`."""
    algorithm: Literal["heatbath", "rhmc"] = "heatbath"
    """The heat bath is quenched. RHMC has the quarks of [action] in the sea."""
    gauge_action: Literal["wilson", "symanzik"] = "wilson"
    """The paper's is the Symanzik action."""
    beta: Positive
    """The coupling β."""
    xi_0: Positive = 1.0
    """The bare anisotropy of the gauge action."""
    u_s: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """The spatial tadpole factor of the Symanzik action."""
    u_t: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """Its temporal tadpole factor."""
    thermalize: Whole = 200
    """The number of updates to throw away at the start."""
    separation: Count = 20
    """The number of updates before each stored field."""
    configurations: Count
    """The number of fields to store. Raising it later continues the chain."""
    start: Name | None = None
    """A gauge file to start from."""
    seed: Seed = 1
    """The seed of the chain's random numbers."""
    overrelaxation: Annotated[int, Field(ge=0, le=100)] = 3
    """The number of overrelaxation passes in each heat-bath sweep."""
    trajectory_length: Annotated[float, Field(ge=1e-3, le=100)] = 1.0
    """The length of a trajectory, in openQCD's units."""
    steps: Annotated[list[Annotated[int, Field(ge=1, le=10**4)]], Field(min_length=3, max_length=3)] | None = None
    """The steps in one trajectory on the coarse, middle and gauge time scales. By default lapht finds them during
    thermalisation."""
    hasenbusch: Annotated[list[Moderate], Field(max_length=8), AfterValidator(distinct)] | None = None
    """The light quarks' twisted masses, or `[]` for none. By default lapht chooses them from the spectrum."""
    xi_md: Moderate | None = None
    """The time links take steps that are shorter by this factor. The default is `xi_0`/`nu` of [action]."""
    rational_error: Annotated[float, Field(ge=1e-13, le=1e-4)] = 1e-10
    """The largest relative error of the strange quark's rational approximation."""
    tolerance: Annotated[float, Field(ge=1e-13, le=1e-6)] = 1e-10
    """The relative residual of the solves that draw pseudofermions and compute the action."""
    force_tolerance: Annotated[float, Field(ge=1e-13, le=1e-2)] | None = None
    """The same for the forces, and the error of their rational approximation. The default is 0.01/√volume."""
    force_precision: Literal["single", "double"] = "single"
    """The precision of the forces. Rough forces can lower the acceptance, but do not bias the ensemble."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for (key, value), own in _KEYS_THAT_NEED.items():
            if getattr(self, key) != value and (misplaced := sorted(own & self.model_fields_set)):
                raise ValueError(f'`{misplaced[0]}` goes with `{key} = "{value}"`')
        if self.gauge_action == "symanzik" and min(self.lattice[:3]) < 4:
            raise ValueError("the Symanzik action needs spatial extents of 4 or more, or its rectangles wrap around")
        if self.updates_before(self.configurations) >= 2**32:
            raise ValueError("the chain must have fewer than 2^32 updates")
        return self

    def updates_before(self, index: int) -> int:
        """Those that the configurations before that one took."""
        return self.thermalize + self.separation * index if index else 0
