"""What the report shows of a generated ensemble's chain."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lapht.report.history_plots import HistoryPlot
from lapht.report.page import Table
from lapht.results.history import PLAQUETTES, History, Mean
from lapht.text import with_error

TEXT = (
    "Thermalisation is shaded, and left out of the tables. τ is the integrated autocorrelation time, which is ½ for "
    "independent updates. Slow quantities such as the topological charge can have a far longer one."
)
_AVERAGED = 20  # trajectories in the acceptance's running mean


def _unit(history: History) -> str:
    return "trajectories" if "delta_h" in history else "sweeps"


def traces(history: History) -> Iterator[HistoryPlot]:
    table = history.table

    def trace(title: str, series: dict[str, NDArray], scale: str = "linear") -> HistoryPlot:
        return HistoryPlot(title, _unit(history), table["update"], series, history.section.thermalize, scale)

    for name in filter(history.__contains__, PLAQUETTES[1:]):
        yield trace(name.replace("_", " "), {"": table[name]})
    if "delta_h" not in history:
        return
    yield trace("ΔH", {"": table["delta_h"]}, "symlog")
    counts = np.minimum(np.arange(len(table)) + 1, _AVERAGED)
    running = np.convolve(table["accepted"], np.ones(_AVERAGED))[: len(table)] / counts
    yield trace(f"acceptance of the last {_AVERAGED}", {"": running})
    yield trace("solver iterations", {"": table["iterations"]})
    yield trace("steps", {scale: table[f"steps_{scale}"] for scale in ("coarse", "middle", "gauge")})
    names = {"light": "light_lowest", "strange": "strange_lowest", "its range": "range_low"}
    yield trace("lowest eigenvalue of Q²", {key: table[name] for key, name in names.items() if name in history}, "log")


def tables(history: History) -> list[Table]:
    rows = [("quantity", "mean", "fourth root", f"τ in {_unit(history)}", "τ in configurations")]
    for name, mean in history.means.items():
        root = with_error(mean.value**0.25, mean.error / (4 * mean.value**0.75)) if mean.value > 0 else "-"
        stored = Mean.of(history.kept[name][history.section.separation - 1 :: history.section.separation])
        taus = (with_error(own.correlation.tau, own.correlation.error) for own in (mean, stored))
        rows.append((name.replace("_", " "), str(mean), root, next(taus), next(taus)))
    facts = list(history.facts())
    return [Table("", rows), *[Table("", [("RHMC", ""), *facts])] * bool(facts)]
