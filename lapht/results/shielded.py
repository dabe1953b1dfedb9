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

    def seek(self, offset: int, whence: int = 0) -> int:
        return offset if self.closed else super().seek(offset, whence)

    def tell(self) -> int:
        return 0 if self.closed else super().tell()

    def flush(self) -> None:
        """Nothing is buffered. Like the others, it may be called late, for a file whose writing was abandoned."""

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            while done < len(view) and not (self.error or self.closed):
                done += super().write(view[done:])
        except OSError as error:
            self.error = OSError(error.errno, error.strerror, os.path.dirname(str(self.name)))
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return 0 if self.closed else super().truncate(size)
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
