"""What the readers of other programs' numbers share: their errors, and text in any usual encoding."""

import bz2
import gzip
import lzma
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from lapht.errors import InputError
from lapht.formats.limits import MOST_TEXT, check_count

_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_UTF16 = (b"\xff\xfe", b"\xfe\xff")
_PIECE = 2**24
# What the libraries raise on damaged bytes.
_DAMAGE = (OSError, ValueError, LookupError, TypeError, ArithmeticError, EOFError, MemoryError, RuntimeError)


@contextmanager
def named(name: str) -> Iterator[None]:
    """Whatever goes wrong with a file becomes bad input that starts with its name."""
    try:
        yield
    except InputError as error:
        error.args = (f"{name}: {error}",)
        raise
    except (*_DAMAGE, SyntaxError, struct.error, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{name}: {error.strerror}. Check the path and its permissions") from None
        raise InputError(f"{name}: it is cut off or damaged, or holds no numbers ({str(error)[:200]})") from None


def start_of(path: Path, count: int = 64) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError('it is not a plain file. For all files of a folder, write "folder/*"')
    with path.open("rb") as file:
        return file.read(count)


def unpacked(path: Path) -> IO[bytes]:
    start = start_of(path)
    return next((opener for mark, opener in _PACKED.items() if start.startswith(mark)), open)(path, "rb")


def is_binary(start: bytes) -> bool:
    return b"\0" in start and not start.startswith(_UTF16)


def text_of(path: Path, kinds: str) -> str:
    """The file may be compressed. `kinds` says what a binary one is not."""
    with unpacked(path) as file:
        if is_binary(content := file.read(_PIECE)):
            raise InputError(f"it is {kinds}")
        if len(content) == _PIECE:
            check_count(path.stat().st_size, MOST_TEXT, "bytes")
            while file.read(_PIECE):  # measured first, so that a file that unpacks without end takes no memory
                check_count(file.tell(), MOST_TEXT, "bytes once it is unpacked")
            file.seek(0)
            content = file.read()
    try:
        text = content.decode("utf-16" if content.startswith(_UTF16) else "utf-8-sig")
    except UnicodeDecodeError:  # a spreadsheet on Windows writes its own code page, and a binary file has controls
        text = "\0" if re.search(rb"[\x00-\x08\x0e-\x1f]", content) else content.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"it is {kinds}")
    return text


def split_root(path: Path) -> tuple[Path, str | None]:
    """A name may end in a root of HDF5, as sigmond writes it: F.hdf5[/root]."""
    match = None if path.exists() else re.fullmatch(r"(.+)\[(.*)\]", str(path))
    return (Path(match[1]), match[2]) if match and Path(match[1]).is_file() else (path, None)
