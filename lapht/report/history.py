"""What the report shows of a generated ensemble's chain."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lapht.report.figures import finish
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


def draw_trace(history: History, axes: Axes, trace: tuple[str, dict[str, NDArray], str]) -> None:
    (title, series, scale), updates = trace, history.table["update"]
    if history.section.thermalize:
        axes.axvspan(0, history.section.thermalize, color="0.9", linewidth=0)
    for name, values in series.items():
        axes.plot(updates, values, ".-" if len(values) < 50 else "-", linewidth=0.8, label=name or None)
    axes.set_yscale(scale, **({"linthresh": 1} if scale == "symlog" else {}))
    finish(axes, title, _unit(history), "")


def traces(history: History) -> Iterator[tuple[str, dict[str, NDArray], str]]:
    """Each with its title, its series by their names in the legend, and its scale."""
    table = history.table
    for name in filter(history.__contains__, PLAQUETTES[1:]):
        yield name.replace("_", " "), {"": table[name]}, "linear"
    if "delta_h" not in history:
        return
    yield "ΔH", {"": table["delta_h"]}, "symlog"
    counts = np.minimum(np.arange(len(table)) + 1, _AVERAGED)
    running = np.convolve(table["accepted"], np.ones(_AVERAGED))[: len(table)] / counts
    yield f"acceptance of the last {_AVERAGED}", {"": running}, "linear"
    yield "solver iterations", {"": table["iterations"]}, "linear"
    yield "steps", {scale: table[f"steps_{scale}"] for scale in ("coarse", "middle", "gauge")}, "linear"
    names = {"light": "light_lowest", "strange": "strange_lowest", "its range": "range_low"}
    yield "lowest eigenvalue of Q²", {key: table[name] for key, name in names.items() if name in history}, "log"


def tables(history: History) -> list[Table]:
    rows = [("quantity", "mean", "fourth root", f"τ in {_unit(history)}", "τ in configurations")]
    for name, mean in history.means.items():
        root = with_error(mean.value**0.25, mean.error / (4 * mean.value**0.75)) if mean.value > 0 else "-"
        of_fields = Mean.of(history.kept[name][history.section.separation - 1 :: history.section.separation])
        taus = (with_error(own.correlation.tau, own.correlation.error) for own in (mean, of_fields))
        rows.append((name.replace("_", " "), str(mean), root, next(taus), next(taus)))
    facts = list(history.facts())
    return [Table("", rows), *[Table("", [("RHMC", ""), *facts])] * bool(facts)]
