"""Messages and progress on standard error: bars on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

Advance = Callable[[int], None]

_SECONDS_BETWEEN_LINES = 15.0
_bars: Progress | None = None
_collected: list[str] | None = None


def say(message: str) -> None:
    if _collected is not None:
        _collected.append(message)
    elif _bars is not None:
        _bars.console.print(message, markup=False, highlight=False, soft_wrap=True)
    else:
        print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}")


@contextmanager
def collected() -> Iterator[list[str]]:
    """Messages go into this list instead, and progress is not shown: for a process that nobody watches."""
    global _collected
    outer, _collected = _collected, []
    try:
        yield _collected
    finally:
        _collected = outer


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def task(description: str, total: int) -> Iterator[Advance]:
    """Track `total` steps of work; the yielded function counts steps done. Tasks may nest."""
    if _collected is not None:
        yield lambda _: None
        return
    with (_bar if sys.stderr.isatty() else _lines)(description, total) as advance:
        yield advance


@contextmanager
def _lines(description: str, total: int) -> Iterator[Advance]:
    start = last_line = time.monotonic()
    done = 0

    def advance(steps: int) -> None:
        nonlocal done, last_line
        done += steps
        now = time.monotonic()
        if 0 < done < total and now - last_line > _SECONDS_BETWEEN_LINES:
            last_line = now
            say(f"{description}: {done}/{total}, {duration((now - start) * (total - done) / done)} left")

    yield advance


@contextmanager
def _bar(description: str, total: int) -> Iterator[Advance]:
    global _bars
    outermost = _bars is None
    if _bars is None:
        _bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("left"),
            TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=86400,  # one step can take hours
        )
        _bars.start()
    bars = _bars
    identifier = bars.add_task(description, total=total)
    try:
        yield lambda steps: bars.advance(identifier, steps)
    finally:
        bars.remove_task(identifier)
        if outermost:
            bars.stop()
            _bars = None
