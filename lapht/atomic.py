"""Writing a file so that it is either whole or absent, whenever the process dies."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from lapht.interrupts import uninterrupted

_SUFFIX = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary name beside `path`, which takes its place if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{socket.gethostname()}.{os.getpid()}{_SUFFIX}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        with uninterrupted, suppress(OSError):
            temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """A file that already holds the text is left untouched."""
    content = text.encode("utf-8", "backslashreplace")
    if not (path.is_file() and path.read_bytes() == content):
        with replacing(path) as temporary:
            temporary.write_bytes(content)


def remove_abandoned(folder: Path) -> None:
    """Delete the temporary files of dead processes. Those of other hosts may still be in use."""
    for depth in ("", "*/"):
        for path in folder.glob(f"{depth}.*.{socket.gethostname()}.*{_SUFFIX}"):
            process = path.suffixes[-2][1:]
            if process.isdigit() and not psutil.pid_exists(int(process)):
                path.unlink(missing_ok=True)
