"""How large a file of correlators or samples may be. A size is checked before anything of that size is made."""

from collections.abc import Sequence
from math import prod

from lapht.errors import InputError

MOST_NUMBERS = 2**31  # in one array
MOST_TIMES = 4096  # where a file or a card states them
MOST_OPERATORS = 1000
MOST_NAMES = 4 * 10**6  # of datasets or records
MOST_FILES = 10**5
MOST_TEXT, MOST_TABLE = 2**30, 2**28  # bytes, once unpacked

BEST_PACKING = 1100  # of deflate
_SLIGHT = 2**24


def check_array(shape: Sequence[int], itemsize: int = 8, backing: int | None = None) -> None:
    """`backing` is the most bytes that the file can give for it."""
    count, shape = prod(map(int, shape)), tuple(map(int, shape))
    if count > MOST_NUMBERS or max(shape, default=0) > MOST_NUMBERS:
        raise InputError(f"the shape {shape} is past the limit of {MOST_NUMBERS:,} numbers. Save a part of the data")
    if (size := count * itemsize) <= _SLIGHT:
        return
    if backing is not None and size > backing:
        raise InputError(f"it has far too few data for the shape {shape}: it is cut off, damaged or mostly empty")
    import psutil

    if 2 * size > (memory := psutil.virtual_memory().total):
        raise InputError(
            f"the shape {shape} takes {size / 2**30:.1f} GiB, and the limit is half of this machine's "
            f"{memory / 2**30:.1f} GiB. Save a part of the data"
        )


def check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"it has more than {most:,} {what}, which is the limit. Save a part of the data")
