"""A Markov chain's history."""

from dataclasses import dataclass

from matplotlib.axes import Axes
from numpy.typing import NDArray

from lapht.report.figures import finish


@dataclass(frozen=True)
class HistoryPlot:
    title: str
    unit: str  # of the updates
    updates: NDArray
    series: dict[str, NDArray]  # by their names in the legend
    thermalize: int
    scale: str = "linear"


def draw_trace(axes: Axes, trace: HistoryPlot) -> None:
    if trace.thermalize:
        axes.axvspan(0, trace.thermalize, color="0.9", linewidth=0)
    for name, values in trace.series.items():
        axes.plot(trace.updates, values, ".-" if len(values) < 50 else "-", linewidth=0.8, label=name or None)
    axes.set_yscale(trace.scale, **({"linthresh": 1} if trace.scale == "symlog" else {}))
    finish(axes, trace.title, trace.unit, "")
