"""SIGTERM and Ctrl-C unwind the process, so that temporary files are removed and batch jobs cancelled."""

import signal
import sys
import threading
import traceback
from types import FrameType
from typing import Any

_RETRY_SECONDS = 0.002
_UNINTERRUPTED = ("h5py", "lapht.store.", "contextlib")  # a file would be left half closed


class _Stopped(SystemExit):
    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


def _again_soon(number: int) -> None:
    timer = threading.Timer(_RETRY_SECONDS, signal.raise_signal, [number])
    timer.daemon = True
    timer.start()


def _stop(number: int, frame: FrameType | None) -> None:
    modules = (own.f_globals.get("__name__", "") for own, _ in traceback.walk_stack(frame))
    if next((name for name in modules if name.startswith(("lapht.", *_UNINTERRUPTED))), "").startswith(_UNINTERRUPTED):
        _again_soon(number)
    else:
        raise _Stopped(number)


def _unraisable(event: Any) -> None:
    """A stop that falls into a destructor would be lost."""
    if isinstance(event.exc_value, _Stopped):
        _again_soon(event.exc_value.number)
    else:
        sys.__unraisablehook__(event)


def install() -> None:
    signal.signal(signal.SIGTERM, _stop)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop)
    if sys.unraisablehook is sys.__unraisablehook__:
        sys.unraisablehook = _unraisable
