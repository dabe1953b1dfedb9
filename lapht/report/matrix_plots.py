"""Plots of a correlation matrix: its rescaled entries, its condition numbers, and its overlap factors."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lapht.analysis.rescaled import Rescaled
from lapht.report.figures import finish, short


def entries_figure(channel: str, matrix: Rescaled, times: list[int]) -> Figure:
    """The upper triangle, for as many operators as have errors."""
    size = matrix.real_errors.shape[-1]
    width, height = 2.1 * size + 0.3, 1.5 * size + 0.8
    figure = Figure(figsize=(width, height))
    edges = {"left": 0.6 / width, "right": 1 - 0.1 / width, "bottom": 0.6 / height, "top": 1 - 0.6 / height}
    grid = figure.add_gridspec(size, size, wspace=0.38, hspace=0.5, **edges)
    for i, j in combinations_with_replacement(range(size), 2):
        axes, values = figure.add_subplot(grid[i, j]), matrix.values[times, i, j]
        axes.axhline(0, color="0.8", linewidth=1)
        axes.errorbar(times, values.real, matrix.real_errors[times, i, j], fmt="C0o", ms=3)
        if abs(values.imag).max() > 1e-9:
            errors = matrix.imaginary_errors[times, i, j]
            axes.errorbar(np.array(times) + 0.15, values.imag, errors, fmt="C1s", mfc="white", ms=3)
        axes.set_title(f"({i}, {j})", fontsize=9, pad=3)
        axes.tick_params(labelsize=7)
        axes.yaxis.get_offset_text().set_fontsize(7)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.suptitle(f"{short(channel, 30)}:  C′(t), rescaled at t = {matrix.time}", parse_math=False, fontsize=11)
    figure.supxlabel("$t / a_t$", fontsize=10)
    return figure


def draw_condition(axes: Axes, named: tuple[str, Rescaled, list[int]]) -> None:
    channel, matrix, times = named
    numbers = matrix.condition_numbers[times]
    axes.set(yscale="log", ylim=(1, 3 * np.nanmax([*numbers, 3.4])))
    axes.plot(times, numbers, "o", ms=4)
    if lacking := [t for t in times if np.isnan(matrix.condition_numbers[t])]:
        place = axes.get_xaxis_transform()
        axes.plot(lacking, [0.04] * len(lacking), "C3x", transform=place, label="not positive definite")
    finish(axes, short(channel), "$t / a_t$", "condition number of C′")


def overlaps_figure(channel: str, overlaps: Mapping[str, Sequence[Sequence[float]]]) -> Figure:
    """`overlaps` is [operator, (value, error)] for each fit."""
    values = np.array(list(overlaps.values()))[..., 0]
    shares = values / np.maximum(values.max(0), 1e-300)
    size = (3.5 + max(1.5, min(9, 0.4 * shares.shape[1])), 1.6 + min(9, 0.35 * len(shares)))
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    image = axes.imshow(shares, vmin=0, vmax=1, cmap="Blues", aspect="auto", origin="lower")
    figure.colorbar(image, label="$|Z|^2$, relative")
    axes.set_yticks(range(len(shares)), [short(name, 24) for name in overlaps], parse_math=False)
    finish(axes, short(channel), "operator", "")
    return figure
