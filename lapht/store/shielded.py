"""A file that HDF5 can always write to.

After a failed write HDF5 may lose the error while it flushes its caches, or crash on closing. So it never sees one:
the error waits here until the file is closed.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class _Shielded(io.FileIO):
    error: OSError | None = None

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            while done < len(view) and not self.error:
                done += super().write(view[done:])
        except OSError as error:
            self.error = OSError(error.errno, error.strerror, os.path.dirname(str(self.name)))
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def shielded(path: Path) -> Iterator[io.FileIO]:
    with _Shielded(path, "w+") as file:
        try:
            yield file
        finally:
            if file.error:
                raise file.error from None
