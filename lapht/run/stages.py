"""The stages, in order. A new stage is a file in `measure` or `spectrum`, and a line here.

One of `measure` is a `Stage`. It is given what its fields name: sections of the card, earlier stages, and `space`,
`plans`, `parts` and `eigenvectors`. One of `spectrum` is a function of the results folder and of a way to show a table,
and returns what failed. Each is imported when it is needed, so that --help is quick and analysis loads no device code.
"""

import pkgutil
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple


class StageEntry(NamedTuple):
    name: str  # of its folder, too
    command: str
    code: str
    needs: str  # of a card
    is_wanted: Callable[[Any], object]
    summary: str

    @property
    def measures(self) -> bool:
        return self.code.startswith("measure.")

    def load(self, is_solved: bool = False) -> Any:
        return pkgutil.resolve_name(f"lapht.{_WITH_SOLVED.get(self.name, self.code) if is_solved else self.code}")


_WITH_SOLVED = {"modes": "measure.supplied_modes:SuppliedModes", "quarks": "measure.supplied_quarks:SuppliedQuarks"}


_ENSEMBLE, _SMEARING = ("[ensemble]", attrgetter("has_configurations")), ("[smearing]", attrgetter("smearing"))
_OPERATORS, _FITS = ("channel with operators", attrgetter("has_operators")), ("[[fits]]", attrgetter("has_analysis"))
_RESULTS = ("channel", lambda card: card.channels or card.generate or card.has_analysis)

STAGES = (
    StageEntry("gauge", "generate", "measure.gauge:Gauge", *_ENSEMBLE, "Generate the gauge fields, or verify them."),
    StageEntry("modes", "modes", "measure.modes:Modes", *_SMEARING, "Compute the lowest Laplacian modes."),
    StageEntry("quarks", "quarks", "measure.quarks:Quarks", *_OPERATORS, "Solve for the quark lines."),
    StageEntry("hadrons", "hadrons", "measure.hadrons:Hadrons", *_OPERATORS, "Compute the hadron sources and sinks."),
    StageEntry("correlators", "correlate", "measure.correlators:Contractions", *_OPERATORS, "Contract the matrices."),
    StageEntry("fits", "fit", "spectrum.fits:make_fits", *_FITS, "Fit the energies and amplitudes."),
    StageEntry("report", "report", "spectrum.report:make_report", *_RESULTS, "Write the report and its figures."),
)
