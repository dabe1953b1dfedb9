"""SIGTERM and Ctrl-C unwind the process, so that temporary files are removed and batch jobs cancelled."""

import signal
import sys
import threading
from types import FrameType
from typing import Any

_RETRY_SECONDS = 0.002


class _Stopped(SystemExit):
    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


def _stop(number: int, _: FrameType | None) -> None:
    raise _Stopped(number)


def _unraisable(event: Any) -> None:
    """A stop that falls into a destructor would be lost."""
    if isinstance(event.exc_value, _Stopped):
        timer = threading.Timer(_RETRY_SECONDS, signal.raise_signal, [event.exc_value.number])
        timer.daemon = True
        timer.start()
    else:
        sys.__unraisablehook__(event)


def install() -> None:
    signal.signal(signal.SIGTERM, _stop)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop)
    if sys.unraisablehook is sys.__unraisablehook__:
        sys.unraisablehook = _unraisable
