"""Stretches of code that Ctrl-C and SIGTERM wait for. HDF5 does not survive an exception raised in its midst."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType


class _Uninterrupted(threading.local):
    depth = 0
    waiting: int | None = None

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        if not self.depth and (number := self.waiting):
            self.waiting = None
            signal.raise_signal(number)


uninterrupted = _Uninterrupted()


def _handle(handler: Callable[[int, FrameType | None], object], number: int, frame: FrameType | None) -> None:
    if uninterrupted.depth:
        uninterrupted.waiting = number
    else:
        handler(number, frame)


@contextmanager
def deferring() -> Iterator[None]:
    """Within it the program's own handlers wait for `uninterrupted` blocks. Only the main thread gets signals."""
    numbers = (signal.SIGINT, signal.SIGTERM) * (threading.current_thread() is threading.main_thread())
    handlers = {number: own for number in numbers if callable(own := signal.getsignal(number))}
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(_handle, handler))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
