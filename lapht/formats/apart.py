"""Reading in a process of its own, since the HDF5 library can crash, loop or take all memory on a damaged file."""

import faulthandler
import mmap
import os
import pickle
import signal
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn, TypeVar

from lapht.errors import InputError

T = TypeVar("T")

_SECONDS, _BYTES_A_SECOND = 5.0, 5e5  # of the processor: far more than any sound file takes
_BYTES, _COPIES = 2**28, 32  # of memory, likewise
_PATH_BYTES = 4096
_in_hand: mmap.mmap | None = None  # in the child: the file that it reads, for its parent to see


def apart(action: Callable[[], T]) -> T:
    if _in_hand is not None or not hasattr(os, "fork"):
        return action()
    import_module("scipy.special")  # readers use it, and its threads' buffers must not count against a file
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
    """Inside `apart`, the work on this file gets the time and the memory that suit its size."""
    if _in_hand is None:
        yield
        return
    import resource

    import psutil

    _in_hand[:] = os.fsencode(path)[:_PATH_BYTES].ljust(_PATH_BYTES, b"\0")
    size, usual = path.stat().st_size, resource.getrlimit(resource.RLIMIT_AS)
    signal.setitimer(signal.ITIMER_PROF, _SECONDS + size / _BYTES_A_SECOND)
    _limit_memory(psutil.Process().memory_info().vms + _BYTES + _COPIES * size)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        _limit_memory(usual[0])


def allow_for(size: int) -> None:
    """More of both, for data that are larger than their file."""
    if _in_hand is not None and (left := signal.getitimer(signal.ITIMER_PROF)[0]):
        import resource

        signal.setitimer(signal.ITIMER_PROF, left + size / (50 * _BYTES_A_SECOND))
        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            _limit_memory(limit + _COPIES * size)


def _limit_memory(size: int) -> None:
    import resource  # not on every system, but wherever there is `fork`

    with suppress(ValueError, OSError):  # a lower limit is in force, or the system has none
        resource.setrlimit(resource.RLIMIT_AS, (size, resource.getrlimit(resource.RLIMIT_AS)[1]))
