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
    """It takes the place of `files`. An update is a heat-bath sweep or an RHMC trajectory. The keys from
    `trajectory_length` on are RHMC's, and their defaults need no tuning. See [Generating ensembles](generation.md)."""

    lattice: Extents
    """`[x, y, z, t]`"""
    algorithm: Literal["heatbath", "rhmc"] = "heatbath"
    """quenched, or with the two light quarks of [action] and its strange one, if it has that"""
    gauge_action: Literal["wilson", "symanzik"] = "wilson"
    """the second is the paper's"""
    beta: Positive
    """the coupling"""
    xi_0: Positive = 1.0
    """the bare anisotropy"""
    u_s: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """the Symanzik action's spatial tadpole factor"""
    u_t: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """and its temporal one"""
    thermalize: Whole = 200
    """updates that are thrown away"""
    separation: Count = 20
    """updates before each stored field"""
    configurations: Count
    """raising it later continues the chain"""
    start: Name | None = None
    """a gauge file to start from"""
    seed: Seed = 1
    """of the chain"""
    overrelaxation: Annotated[int, Field(ge=0, le=100)] = 3
    """passes that follow the heat-bath pass in each sweep"""
    trajectory_length: Annotated[float, Field(ge=1e-3, le=100)] = 1.0
    """in openQCD's units"""
    steps: Annotated[list[Annotated[int, Field(ge=1, le=10**4)]], Field(min_length=3, max_length=3)] | None = None
    """in one trajectory, on the coarse, middle and gauge time scales; by default adapted during thermalisation"""
    hasenbusch: Annotated[list[Moderate], Field(max_length=8), AfterValidator(distinct)] | None = None
    """the light quarks' twisted masses, or `[]` for none; by default chosen from their spectrum"""
    xi_md: Moderate | None = None
    """how much shorter the time links' steps are; by default `xi_0`/`nu` of [action]"""
    rational_error: Annotated[float, Field(ge=1e-13, le=1e-4)] = 1e-10
    """the most relative error of the strange quark's rational approximation"""
    tolerance: Annotated[float, Field(ge=1e-13, le=1e-6)] = 1e-10
    """the relative residual of the solves that draw pseudofermions and give the action"""
    force_tolerance: Annotated[float, Field(ge=1e-13, le=1e-2)] | None = None
    """that of the forces' solves, and the error of their rational approximation; by default 0.01/√volume"""
    force_precision: Literal["single", "double"] = "single"
    """like `force_tolerance`, it can change the acceptance but not the ensemble's distribution"""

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
