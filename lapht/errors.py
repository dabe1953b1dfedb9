"""The two ways a command can fail, each with a message fit for the user."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TypeVar

T = TypeVar("T")

_WRONG_PATH = "EACCES EPERM EROFS ENOENT ENOTDIR EISDIR EEXIST ENAMETOOLONG ELOOP"


class InputError(Exception):
    """The card, a file, an argument or the machine is at fault. Exit status 2."""


class ComputationError(Exception):
    """Valid input, but a solve or a fit did not succeed. Exit status 1."""


class LostResultError(ComputationError):
    """A stored result is damaged or gone, and running again makes it anew."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.cause}; run the card again to remake it"


class Refusal(str):
    """The name or the reason of a failure that was the input's fault."""


@contextmanager
def plain_errors() -> Iterator[None]:
    """What the system refuses becomes one of the two."""
    try:
        yield
    except MemoryError:
        raise ComputationError("out of memory; `lapht check` shows what is needed") from None
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        where = f"{error.filename2 or error.filename}: " if error.filename else ""
        if errno.errorcode.get(error.errno or 0) in _WRONG_PATH.split():
            raise InputError(f"{where}{reason}. Check the path and its permissions") from None
        raise ComputationError(f"{where}{reason}. Finished results are kept; run again once that is mended") from None


def repairing(action: Callable[[], T], warn: Callable[[str], None]) -> T:
    """Repeat an action that makes whatever is missing, for as long as it loses another result each time."""
    lost = set()
    while True:
        try:
            return action()
        except LostResultError as error:
            if error.cause in lost:
                raise
            lost.add(error.cause)
            warn(f"{error.cause}; it is made again")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, then all of them."""
    options = list(choices)
    near = get_close_matches(word, options, n=1)
    return (f"did you mean '{near[0]}'? " if near else "") + f"Choose from: {', '.join(options) or '(none)'}"
