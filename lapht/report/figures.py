"""Laying panels out on figures, and saving those."""

import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lapht.atomic import replacing

T = TypeVar("T")

MARKERS = "osD^v<>p"
_COLUMNS, _PER_FIGURE = 3, 12


def short(name: str, longest: int = 40) -> str:
    return name if len(name) <= longest else f"{name[: longest // 2]}…{name[1 - longest // 2 :]}"


def figures_of(panels: Sequence[T], draw: Callable[[Axes, T], None]) -> Iterator[Figure]:
    for first in range(0, len(panels), _PER_FIGURE):
        own = panels[first : first + _PER_FIGURE]
        columns = 2 if len(own) == 4 else min(_COLUMNS, len(own))
        rows = -(-len(own) // columns)
        figure = Figure(figsize=(4.2 * columns, 3.4 * rows), layout="constrained")
        for position, panel in enumerate(own, 1):
            draw(figure.add_subplot(rows, columns, position), panel)
        yield figure


def finish(axes: Axes, title: str, xlabel: str, ylabel: str, whole_x: bool = True) -> None:
    """The title and the legend hold names from the card, in which `$` is no mathematics."""
    axes.set_title(title, parse_math=False, fontsize=11)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    if whole_x:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if labels := axes.get_legend_handles_labels()[1]:
        columns = 3 if len(labels) > 3 and max(map(len, labels)) < 12 else 1
        for text in axes.legend(fontsize=7, frameon=False, ncols=columns).get_texts():
            text.set_parse_math(False)


def frame(axes: Axes, edges: Sequence[float]) -> None:
    """With room for a legend above."""
    if edges:
        margin = 0.15 * (max(edges) - min(edges)) + 1e-4 * abs(max(edges))
        axes.set_ylim(min(edges) - margin, max(edges) + 2 * margin)


def spread(wanted: Sequence[float], gap: float, low: float, high: float) -> list[float]:
    """Places for labels, in rising order: as near the wanted ones as they can be with `gap` between them."""
    steps = gap * np.arange(len(wanted))
    pooled: list[list[float]] = []
    for value in np.subtract(wanted, steps):  # what is left has only to rise, so neighbours that fall are averaged
        pooled.append([value])
        while len(pooled) > 1 and np.mean(pooled[-2]) > np.mean(pooled[-1]):
            pooled[-2:] = [pooled[-2] + pooled[-1]]
    rising = [np.mean(own) for own in pooled for _ in own]
    return list(np.clip(rising, low + gap / 2, high - gap * (len(wanted) - 0.5)) + steps)


def stem_of(name: str) -> str:
    """Of a figure's files. Letters of any script stay, within the bytes that a file's name may have."""
    words = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).lower())[:60]
    with suppress(UnicodeError):
        os.fsencode(words)
        return words.encode()[:120].decode(errors="ignore").strip("_")
    return words.encode("punycode").decode()[:120]  # for a system whose names are ASCII


def save(figure: Figure, folder: Path, stem: str) -> list[str]:
    """Returns the names of the files."""
    endings = {"png": {}, "pdf": {"CreationDate": None}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        for ending, metadata in endings.items():
            with replacing(folder / f"{stem}.{ending}") as temporary:
                figure.savefig(temporary, format=ending, dpi=110, metadata=metadata)
            figure.set_layout_engine("none")  # laying out is most of the time, and once is enough
    return [f"{stem}.{ending}" for ending in endings]
