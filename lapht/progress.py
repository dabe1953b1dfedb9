"""Messages and progress on standard error: bars on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TextColumn, TimeElapsedColumn
from rich.text import Text

Advance = Callable[[int], None]
Report = Callable[[float, str], None]
"""Takes the work that has just been done, and the title to show from now on."""

_SECONDS_BETWEEN_LINES = 15.0
_TELLING = 5  # the pace alone counts once one part in so many is done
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
    if seconds < 6000:
        return f"{seconds / 60:.1f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 360000 else f"{seconds / 86400:,.0f} days"


@dataclass
class _Clock:
    """The time left, from the pace of the work that is done."""

    total: float
    expected: float | None  # seconds, until some is done
    done: float = 0
    start: float = field(default_factory=lambda: time.monotonic())
    latest: float = field(default_factory=lambda: time.monotonic())

    def advance(self, amount: float) -> None:
        if amount:
            self.done, self.latest = self.done + amount, time.monotonic()

    @property
    def left(self) -> str:
        whole = (self.latest - self.start) * self.total / self.done if self.done else self.expected
        if self.expected and whole:  # the first few percent say less than the reckoning does
            share = min(1, _TELLING * self.done / self.total)
            whole = share * whole + (1 - share) * self.expected
        if not whole:
            return ""
        # A step that overruns does not shorten those after it.
        floor = whole * (1 - self.done / self.total) / 10
        return f"{duration(max(whole - (time.monotonic() - self.start), floor))} left"


class _TimeLeft(ProgressColumn):
    def render(self, task: Task) -> Text:
        return Text(task.fields["clock"].left)


@contextmanager
def task(description: str, total: int) -> Iterator[Advance]:
    """Track `total` steps of work; the yielded function counts steps done. Tasks may nest."""
    done = 0
    with timed_task(f"{description}: 0/{total}", total, None) as advance:

        def count(steps: int) -> None:
            nonlocal done
            done += steps
            advance(steps, f"{description}: {done}/{total}")

        yield count


@contextmanager
def timed_task(title: str, total: float, expected: float | None) -> Iterator[Report]:
    """Track work whose steps differ in length. It is `expected` to take so many seconds, if that is known."""
    if _collected is not None:
        yield lambda _amount, _title: None
        return
    with (_bar if sys.stderr.isatty() else _lines)(title, _Clock(total, expected)) as report:
        yield report


@contextmanager
def _lines(title: str, clock: _Clock) -> Iterator[Report]:
    last_line = time.monotonic()
    if (clock.expected or 0) > _SECONDS_BETWEEN_LINES:
        say(f"{title}, {clock.left}")

    def report(amount: float, title: str) -> None:
        nonlocal last_line
        clock.advance(amount)
        if 0 < clock.done < 0.999999 * clock.total and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            say(f"{title}, {clock.left}")

    yield report


@contextmanager
def _bar(title: str, clock: _Clock) -> Iterator[Report]:
    global _bars
    outermost = _bars is None
    if _bars is None:
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn(), _TimeLeft())
        _bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        _bars.start()
    bars = _bars
    identifier = bars.add_task(title, total=clock.total, clock=clock)

    def report(amount: float, title: str) -> None:
        clock.advance(amount)
        bars.update(identifier, advance=amount, description=title)

    try:
        yield report
    finally:
        bars.remove_task(identifier)
        if outermost:
            bars.stop()
            _bars = None
