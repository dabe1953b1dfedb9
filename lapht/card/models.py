"""The run card. Its docstrings, and its sections', are the text of docs/card.md and of the JSON Schema."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from lapht.card.analysis import Analysis, Derived, Dispersion, Fit
from lapht.card.fields import Action, Ensemble, Smearing
from lapht.card.generation import Generate
from lapht.card.machine import Cluster, Compute
from lapht.card.measurement import Channel, Dilution, Operators
from lapht.card.values import Name, Section


class Card(Section):
    """A card is a TOML file. It needs only the sections that its work uses. An unknown key is an error. Paths are
    relative to the card, and may start with `~`. `lapht check CARD` validates one and says what it will cost, and
    `lapht init` lists cards to start from.

    A card may be UTF-8, or UTF-16 with a byte-order mark. Letter case and extra spaces in labels and dilution schemes
    do not matter. For completion in an editor, save `lapht schema > lapht.json` and start the card with the line
    `#:schema ./lapht.json`.

    A card may take 2 MiB, and hold 2,000 channels and 5,000 fits. A channel may have 1,000 operators, and all of them
    together 20,000.
    """

    version: Literal[1] = 1
    """of the card format"""
    ensemble: Ensemble | None = None
    """the gauge fields"""
    action: Action = Action()
    """the Dirac matrix"""
    smearing: Smearing | None = None
    """the modes"""
    dilution: Dilution = Dilution()
    """the noise"""
    compute: Compute = Compute()
    """precision, solver and device"""
    cluster: Cluster | None = None
    """where configurations are measured"""
    operators: Operators = Operators()
    """defaults of labels"""
    channels: Annotated[dict[Name, Channel], Field(max_length=2000)] = {}
    """correlation matrices, by name"""
    fits: Annotated[list[Fit], Field(max_length=5000)] = []
    """energies"""
    dispersions: list[Dispersion] = []
    """dispersion relations"""
    derived: list[Derived] = []
    """differences and ratios"""
    analysis: Analysis = Analysis()
    """errors and scales"""

    @property
    def generate(self) -> Generate | None:
        return self.ensemble.generate if self.ensemble else None

    @property
    def has_operators(self) -> bool:
        return any(channel.operators for channel in self.channels.values())

    @property
    def is_isotropic(self) -> bool:
        """Files of correlators do not say, so nothing is assumed of them."""
        of_fields = self.generate.xi_0 if self.generate else 1
        return bool(self.ensemble) and self.action.xi_0 == self.action.nu == of_fields == 1

    def box(self, lattice: Sequence[int] | None) -> tuple[int, ...] | None:
        """The spatial extents, if they are known."""
        return tuple(lattice[:3]) if lattice else (self.analysis.extent,) * 3 if self.analysis.extent else None
