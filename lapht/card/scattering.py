"""The card's sections for energies that were fitted elsewhere, and for scattering amplitudes."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lapht.card.values import Name, Positive, Real, Section, ShortForm, TwoNames, Whole
from lapht.scattering.box import HIGHEST_WAVE


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _half_integer(value: float) -> float:
    if 2 * value % 1:
        raise ValueError(f"a spin is a multiple of 0.5; got {value:g}")
    return value


def _as_text(value: object) -> object:
    return repr(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_matrix(value: object) -> object:
    return value if isinstance(value, list) else [[value]]


def _as_level(value: object) -> object:
    return {"energy": value} if isinstance(value, str) else value


Momentum = Annotated[list[Annotated[int, Field(ge=-20, le=20)]], Field(min_length=3, max_length=3)]
Spin = Annotated[float, Field(ge=0, le=20), AfterValidator(_half_integer)]
Arithmetic = Annotated[str, BeforeValidator(_as_text), ShortForm({"type": "number"})]
KMatrix = Annotated[list[list[Arithmetic]], BeforeValidator(_as_matrix), ShortForm({"type": ["string", "number"]})]
_ONE_OR_MORE: tuple[Any, ...] = (
    Field(min_length=1, max_length=12),
    BeforeValidator(_as_list),
    ShortForm({"type": "number"}),
)


class Samples(Section):
    """Resampled energies from another program, in the box's frame and in units of 1/a_t. Their names can stand
    wherever a fit's can, except in a fit's `ratio`. [Scattering](scattering.md#energies-from-elsewhere) has the
    formats."""

    file: Annotated[list[Name], Field(min_length=1), BeforeValidator(_as_list), ShortForm({"type": "string"})]
    """A table, or sigmond's samplings. It may be a list of files that have the same samples."""
    resampling: Literal["jackknife", "bootstrap"] | None = None
    """How the samples were made. A table needs this key, and sigmond's files state it."""
    configurations: Annotated[int, Field(ge=2, lt=10**9)] | None = None
    """The number of bins behind a bootstrap. With it, fits allow for the noise in their covariance."""
    units: dict[Name, Name] = {}
    """For quantities that are stored as ratios, what they were divided by, as in `{ "*_mpi*" = "pion" }`."""
    momenta: dict[Name, Momentum] = {}
    """The momentum of each energy that is not at rest, for dispersions and levels."""


class ScatteringLevel(Section):
    """A level is written as `{ energy = "A1 0", momentum = [0, 0, 1], irrep = "A1" }`. A fit's name alone will do if
    its channel has the rest."""

    energy: Name
    """The fit or the sampled energy."""
    momentum: Momentum | None = None
    """The total momentum, in units of 2π/L."""
    irrep: Name | None = None
    """The irrep of its little group."""
    extent: Annotated[int, Field(ge=2, le=4096)] | None = None
    """The side of its box in sites, if that is not the card's."""


class ScatteringPair(Section):
    """A pair is written as `{ hadrons = ["pion", "nucleon"], spins = [0, 0.5], parity = -1 }`."""

    hadrons: TwoNames
    """The two masses. Each is a fit, a sampled energy, or a name in `hadrons` of [analysis]."""
    spins: Annotated[list[Annotated[Spin, Field(le=2)]], Field(min_length=2, max_length=2)] = [0, 0]
    """Their spins."""
    parity: Literal[1, -1] = 1
    """The product of their intrinsic parities."""


class Wave(Section):
    """A wave is written as `{ L = 1, inverse_k = "breit_wigner(M, g)" }`. With several pairs, or lists for `L` or `S`,
    it has [several states](scattering.md#coupled-pairs-and-mixed-waves), and its K is a matrix over them."""

    L: Annotated[list[Annotated[int, Field(ge=0, le=HIGHEST_WAVE)]], *_ONE_OR_MORE]
    """The orbital angular momentum."""
    S: Annotated[list[Spin], *_ONE_OR_MORE] | None = None
    """The total spin. It is needed if the pair's spins can add up in several ways."""
    J: Spin | None = None
    """The total angular momentum. It is needed if L and S can add up in several ways."""
    pairs: Annotated[list[Whole], *_ONE_OR_MORE] | None = None
    """The pair of each state, counted from 0. By default there is one state for each pair."""
    inverse_k: KMatrix | None = None
    """An [expression](scattering.md#expressions) for K̃⁻¹, which is q^(2L+1) cot δ for a single state."""
    k: KMatrix | None = None
    """One for K̃, instead."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        return self._one_of("inverse_k", "k")


class Scattering(Section):
    """Each entry fits one model of the amplitude to its levels. [Scattering](scattering.md) explains the method."""

    levels: Annotated[
        list[Annotated[ScatteringLevel, BeforeValidator(_as_level), ShortForm({"type": "string"})]],
        Field(min_length=1, max_length=2000),
    ]
    """The levels. A name may be a pattern over the card's fits, such as `"A1 *"`."""
    pairs: Annotated[list[ScatteringPair], Field(min_length=1, max_length=6)]
    """The pairs of hadrons that scatter."""
    waves: Annotated[list[Wave], Field(min_length=1, max_length=40)]
    """The partial waves. Those that are not listed are taken not to scatter."""
    parameters: Annotated[dict[Name, Real], Field(min_length=1, max_length=60)]
    """The parameters, with the values at which the fit starts."""
    unit: Name | None = None
    """The hadron whose mass is the unit of energies, parameters and poles. By default the unit is 1/a_t."""
    shifts: bool = False
    """A level that was fitted as a `ratio` becomes its shift plus the free energy of the continuum. That removes most
    of the lattice's error in the hadrons' dispersion."""
    method: Literal["spectrum", "determinant"] = "spectrum"
    """Fit the model's levels to the data, or minimise the determinant residual."""
    mu: Positive | None = None
    """The scale μ of the determinant residual, which that method needs."""
    correlated: bool = True
    """With `false`, the fit ignores the correlations between levels."""
    svd_cut: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """As for a fit of an energy. It goes with the spectrum method."""
    threshold: Arithmetic | None = None
    """The lowest threshold that the model lacks, as in `"2*kaon"`. Levels above it get a warning."""
    left_cut: Arithmetic | None = None
    """The energy at which a left-hand cut begins. Levels and poles below it get a warning."""
    three_body: Name | None = None
    """The lowest level of three of these mesons at rest. Its shift is [set beside](scattering.md#three-mesons) the
    threshold expansion with the fitted scattering length, and does not enter the fit."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [level.energy for level in self.levels]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"`levels` has '{twice[0]}' twice")
        if (self.method == "determinant") != (self.mu is not None):
            raise ValueError('`mu` and `method = "determinant"` go together')
        if self.svd_cut and (self.mu or not self.correlated):
            raise ValueError("`svd_cut` goes with a correlated fit by the spectrum method")
        if len(self.parameters) > len(self.levels):
            raise ValueError(
                f"{len(self.parameters)} parameters need as many levels, and there are only {len(self.levels)}"
            )
        return self
