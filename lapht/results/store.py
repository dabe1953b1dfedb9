"""Result files. docs/results.md describes what each holds."""

import json
import socket
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from lapht.atomic import replacing
from lapht.digest import digest
from lapht.errors import InputError, LostResultError
from lapht.interrupts import uninterrupted
from lapht.results.writer import Writer
from lapht.version import __version__

FORMAT_VERSION = 1
CHECKPOINTS = "checkpoints"


def check_format(version: object, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, and this lapht reads {FORMAT_VERSION}. Upgrade lapht")


@dataclass(frozen=True)
class ResultFile:
    """One stored file, named by a hash of exactly the values that it depends on."""

    stage: str
    inputs: Mapping[str, Any]
    is_checkpoint: bool = False  # the state of the work on that result

    @cached_property
    def key(self) -> str:
        return digest([self.stage, self.inputs])

    @property
    def name(self) -> str:
        """Within the results folder."""
        return f"{CHECKPOINTS if self.is_checkpoint else self.stage}/{self.key}.h5"


@dataclass(frozen=True)
class Store:
    folder: Path

    def has(self, result: ResultFile | str | None) -> bool:
        name = result.name if isinstance(result, ResultFile) else result
        return name is not None and (self.folder / name).is_file()

    @contextmanager
    def write(self, result: ResultFile, device: str = "") -> Iterator[Writer]:
        with replacing(self.folder / result.name) as temporary, closing(Writer(temporary)) as file:
            file.note(
                format_version=FORMAT_VERSION,
                stage=result.stage,
                inputs=json.dumps(result.inputs, sort_keys=True),
                lapht_version=__version__,
                created=datetime.now(UTC).isoformat(timespec="seconds"),
                host=socket.gethostname(),
                device=device,
            )
            yield file

    def read(self, result: ResultFile | str) -> "Reader":
        return Reader(self.folder / (result.name if isinstance(result, ResultFile) else result))

    def attributes(self, result: ResultFile | str) -> dict[str, Any]:
        with self.read(result) as reader:
            return reader.attributes


class Reader:
    """An open result. One that fails its checksums is set aside, so that the next run makes it again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._guard():
            self._file = h5py.File(path, "r", locking=False)
            self.attributes = dict(self._file.attrs)
            version = self.attributes["format_version"]
        check_format(version, path)
        self._datasets: dict[str, h5py.Dataset] = {}

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __contains__(self, name: str) -> bool:
        with self._guard():
            return name in self._file

    def array(self, name: str, index: Any = ()) -> NDArray:
        with self._guard():
            if name not in self._datasets:
                self._datasets[name] = self._file[name]
            return np.asarray(self._datasets[name][index])

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            with uninterrupted:  # HDF5 might turn a stop into an error of its own
                yield
        except FileNotFoundError:
            raise LostResultError(f"{self._path} is missing") from None
        except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
            if isinstance(error, OSError) and error.errno:  # the system refused; the file may be fine
                raise
            with suppress(OSError):
                self._path.replace(self._path.with_suffix(".damaged"))
            raise LostResultError(f"{self._path} is damaged and has been set aside") from None
