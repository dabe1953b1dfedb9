"""The run card. Its docstrings, and its sections', are the text of docs/card.md and of the JSON Schema."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from lapht.card.analysis import Analysis, Derived, Dispersion, Fit
from lapht.card.fields import Action, Ensemble, Smearing
from lapht.card.generation import Generate
from lapht.card.machine import Cluster, Compute
from lapht.card.measurement import Channel, Dilution, Levels, Operators
from lapht.card.scattering import Samples, Scattering
from lapht.card.solved import Solved
from lapht.card.values import Name, Section


class Defaults(Section):
    """Keys that many entries share. An entry's own key overrides them. [Short cards](short-cards.md) has an example."""

    channels: dict[str, Any] = {}
    """Any keys of a channel. Each goes to the channels that can take it."""
    fits: dict[str, Any] = {}
    """Any keys of a fit."""


class Card(Section):
    """A card is a TOML file that describes a study. It needs only the sections that the study uses, and an unknown key
    is an error. Paths are relative to the card, and may start with `~`. `lapht init` lists cards to start from, and
    `lapht check CARD` validates one and says what it will cost.

    Save a card as UTF-8, or as UTF-16 with a byte-order mark. Letter case and extra spaces do not matter in labels and
    dilution schemes. To have your editor complete the keys, run `lapht schema > lapht.json` and start the card with
    the line `#:schema ./lapht.json`.

    A card may be up to 2 MiB long, with up to 2,000 channels and 5,000 fits. A channel may have 1,000 operators, and
    the whole card 20,000.
    """

    version: Literal[1] = 1
    """The version of the card format."""
    ensemble: Ensemble | None = None
    """The gauge fields."""
    solved: Solved | None = None
    """Modes and quark lines from another code."""
    action: Action = Action()
    """The quark action."""
    smearing: Smearing | None = None
    """The LapH smearing."""
    dilution: Dilution = Dilution()
    """The noise and its dilution."""
    compute: Compute = Compute()
    """The precision, the solver and the device."""
    cluster: Cluster | None = None
    """Where configurations are measured."""
    operators: Operators = Operators()
    """Defaults for operator labels."""
    levels: Levels | None = None
    """The masses from which channels find their two-hadron operators."""
    defaults: Defaults = Defaults()
    """What channels or fits share."""
    channels: Annotated[dict[Name, Channel], Field(max_length=2000)] = {}
    """The correlation matrices, by name."""
    fits: Annotated[list[Fit], Field(max_length=5000)] = []
    """The energies to fit."""
    dispersions: list[Dispersion] = []
    """Dispersion relations to fit."""
    derived: list[Derived] = []
    """Differences and ratios of energies."""
    samples: Samples | None = None
    """Energies that were fitted elsewhere."""
    scattering: Annotated[dict[Name, Scattering], Field(max_length=200)] = {}
    """Amplitudes to fit to the energies, by name."""
    analysis: Analysis = Analysis()
    """Errors and scales."""

    @model_validator(mode="before")
    @classmethod
    def _solves_have_modes(cls, tables: Any) -> Any:
        return {"smearing": {}} | tables if isinstance(tables, dict) and tables.get("solved") else tables

    @property
    def has_configurations(self) -> bool:
        return bool(self.ensemble or self.solved)

    @property
    def generate(self) -> Generate | None:
        return self.ensemble.generate if self.ensemble else None

    @property
    def has_operators(self) -> bool:
        return any(channel.is_measured for channel in self.channels.values())

    @property
    def has_analysis(self) -> bool:
        return bool(self.fits or self.scattering or (self.samples and (self.dispersions or self.derived)))

    @property
    def ensemble_name(self) -> str | None:
        return None if self.ensemble is None else self.ensemble.name

    @property
    def is_isotropic(self) -> bool:
        """Files of correlators or of quark lines do not say, so nothing is assumed of them."""
        of_fields = self.generate.xi_0 if self.generate else 1
        is_known = "xi_0" in self.action.model_fields_set if self.solved else bool(self.ensemble)
        return is_known and self.action.xi_0 == self.action.nu == of_fields == 1

    def box(self, lattice: Sequence[int] | None) -> tuple[int, ...] | None:
        """The spatial extents, if they are known."""
        return tuple(lattice[:3]) if lattice else (self.analysis.extent,) * 3 if self.analysis.extent else None
