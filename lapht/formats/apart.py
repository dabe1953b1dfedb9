"""Reading in a process of its own, since the HDF5 library can crash or loop without end on a damaged file."""

import faulthandler
import mmap
import os
import pickle
import signal
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn, TypeVar

from lapht.errors import InputError

T = TypeVar("T")

_SECONDS, _BYTES_A_SECOND = 5.0, 5e5  # of the processor: far more than any sound file takes
_PATH_BYTES = 4096
_in_hand: mmap.mmap | None = None  # in the child: the file that it reads, for its parent to see


def apart(action: Callable[[], T]) -> T:
    if _in_hand is not None or not hasattr(os, "fork"):
        return action()
    in_hand, (receiving, sending) = mmap.mmap(-1, _PATH_BYTES), os.pipe()
    if not (child := os.fork()):
        os.close(receiving)
        _serve(action, in_hand, sending)
    os.close(sending)
    try:
        with open(receiving, "rb") as pipe:
            value, failure = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        name = os.fsdecode(in_hand[:].partition(b"\0")[0])
        fault = "the HDF5 library crashed or stalled on it. Copy it again"
        raise InputError(f"{name}: it is damaged, or too large for the memory: {fault}") from None
    finally:
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if failure:
        kind, arguments, attributes = failure
        (error := kind.__new__(kind, *arguments)).args = arguments
        vars(error).update(attributes)
        raise error
    return value


def _serve(action: Callable[[], object], in_hand: mmap.mmap, sending: int) -> NoReturn:
    global _in_hand
    try:
        _in_hand = in_hand
        faulthandler.disable()
        for own in (signal.SIGINT, signal.SIGTERM, signal.SIGPROF):
            signal.signal(own, signal.SIG_DFL)
        with open(sending, "wb") as pipe:
            try:
                outcome: tuple[object, object] = action(), None
            except Exception as error:
                if not isinstance(error, InputError):
                    error.add_note(traceback.format_exc())
                outcome = None, (type(error), error.args, vars(error))
            pickle.dump(outcome, pipe, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


@contextmanager
def watched(path: Path) -> Iterator[None]:
    """Inside `apart`, the work on this file gets a time that suits its size."""
    if _in_hand is not None:
        _in_hand[:] = os.fsencode(path)[:_PATH_BYTES].ljust(_PATH_BYTES, b"\0")
        signal.setitimer(signal.ITIMER_PROF, _SECONDS + path.stat().st_size / _BYTES_A_SECOND)
    try:
        yield
    finally:
        if _in_hand is not None:
            signal.setitimer(signal.ITIMER_PROF, 0)


def allow_for(size: int) -> None:
    """More time, for data that are larger than their file."""
    if _in_hand is not None and (left := signal.getitimer(signal.ITIMER_PROF)[0]):
        signal.setitimer(signal.ITIMER_PROF, left + size / (50 * _BYTES_A_SECOND))
