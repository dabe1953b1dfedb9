"""The stages, in order. A new stage is a file in `measure` or `spectrum`, and an entry here.

Each is imported only when it is needed, so that --help is quick and analysis loads no device code.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from lapht.card.models import Card
    from lapht.measure.stage import Stage
    from lapht.results.folder import ResultsFolder
    from lapht.wick.plan import MatrixPlan


class Plans(NamedTuple):
    """What is worked out once for all configurations."""

    eigenvectors: int
    channels: Mapping[str, "MatrixPlan"]


@dataclass(frozen=True)
class StageEntry:
    name: str  # of its folder, too
    command: str
    summary: str
    needs: str  # of a card
    is_wanted: Callable[["Card"], object]
    measure: Callable[[Any, Any, Plans], "Stage"] | None = None  # from the stage before it, and the card
    analyse: Callable[["ResultsFolder", Callable[[str], None]], list[str]] | None = None  # returns what failed


def _modes(gauge: Any, card: Any, plans: Plans) -> "Stage":
    from lapht.measure.modes import Modes

    return Modes(gauge.space, gauge, card.smearing.stout, plans.eigenvectors)


def _quarks(modes: Any, card: "Card", plans: Plans) -> "Stage":
    from lapht.measure.quarks import Quarks

    solver = (card.compute.solver, card.compute.max_iterations)
    return Quarks(modes.space, modes, plans.channels, card.action, card.dilution, *solver)


def _hadrons(quarks: Any, card: "Card", plans: Plans) -> "Stage":
    from lapht.measure.hadrons import Hadrons

    return Hadrons(quarks.space, quarks, plans.channels, card.compute.keep_hadrons)


def _correlators(hadrons: Any, card: "Card", plans: Plans) -> "Stage":
    from lapht.measure.correlators import Contractions

    return Contractions(hadrons.space, hadrons, plans.channels, card.action.antiperiodic)


def _fits(folder: "ResultsFolder", show: Callable[[str], None]) -> list[str]:
    from lapht.spectrum.fits import make_fits

    return make_fits(folder, show)


def _report(folder: "ResultsFolder", _: object) -> list[str]:
    from lapht.spectrum.report import make_report

    make_report(folder)
    return []


_MEASURED: tuple[str, Callable[["Card"], object]] = ("channel with operators", lambda card: card.has_operators)
_REPORT = "Write the report: one HTML page, and its figures as PNG and PDF."
STAGES = (
    StageEntry(
        "gauge", "generate", "Generate the gauge fields, or verify the files.", "[ensemble]", lambda card: card.ensemble
    ),
    StageEntry(
        "modes", "modes", "Compute the lowest Laplacian modes.", "[smearing]", lambda card: card.smearing, _modes
    ),
    StageEntry("quarks", "quarks", "Solve for the quark lines.", *_MEASURED, _quarks),
    StageEntry("hadrons", "hadrons", "Compute the hadron sources and sinks.", *_MEASURED, _hadrons),
    StageEntry("correlators", "correlate", "Contract the correlation matrices.", *_MEASURED, _correlators),
    StageEntry("fits", "fit", "Fit the energies.", "[[fits]]", lambda card: card.fits, analyse=_fits),
    StageEntry("report", "report", _REPORT, "channel", lambda card: card.channels or card.generate, analyse=_report),
)
