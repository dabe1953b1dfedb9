"""Reading a gauge file of any known format a slice at a time, and writing one."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from numpy.typing import NDArray

from lapht.atomic import replacing
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats import ildg, milc, nersc, openqcd
from lapht.formats.gauge_file import RECOPY, GaugeFile, GaugeHeader, Times, last_number_in

WRITERS = {"nersc": nersc.write, "ildg": ildg.write}
_READERS = (nersc, ildg, milc, openqcd)
_UNKNOWN = "it is none of NERSC, ILDG, SciDAC, MILC, openQCD and DDalphaAMG, or its first bytes are damaged"


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"gauge file {path}: {error}") from None
    except OSError as error:
        raise InputError(f"gauge file {path}: {error.strerror}. Check the path and its permissions") from None


def candidates(path: Path, lattice: Lattice | None = None) -> list[GaugeFile]:
    """What the header allows the file to be. `lattice` is for a file that states none."""
    with _named(path):
        if path.exists() and not path.is_file():
            raise InputError("it is not a plain file")
        with path.open("rb") as file:
            if (start := file.read(2)) == b"\x1f\x8b":
                raise InputError("it is compressed. Unpack it with gunzip")
            for reader in _READERS:
                file.seek(0)
                if found := reader.candidates(file, lattice):
                    return found
        raise InputError(f"{_UNKNOWN if start else 'it is empty'}. {RECOPY}")


def read_slices(path: Path, file: GaugeFile, times: Times = None) -> Iterator[NDArray]:
    """Complex [z, y, x, mu, row, column] for each t. A wrong checksum is raised after the last of all."""
    with _named(path), path.open("rb") as opened:
        yield from file.read(opened, times)


def number_in_name(path: Path) -> int | None:
    return last_number_in(path.name)


def number_of(path: Path, file: GaugeFile | None, position: int) -> int:
    """A configuration's number is the one that its file states, else the last in its name, else its position."""
    return next(own for own in (file.number if file else None, number_in_name(path), position) if own is not None)


def chain_numbers(paths: Sequence[Path], lattice: Lattice | None) -> list[int]:
    """Of one chain's files, which may be damaged or gone. Many programs state the same number in every file, so a
    source of numbers is passed over if it repeats one."""
    headers: list[GaugeFile | None] = [None] * len(paths)
    for position, path in enumerate(paths):
        with suppress(InputError):
            headers[position] = candidates(path, lattice)[0]
    for stated in (headers, [None] * len(paths)):
        numbers = [number_of(path, stated[position], position) for position, path in enumerate(paths)]
        if len(set(numbers)) == len(paths):
            return numbers
    return list(range(len(paths)))


def write_gauge(path: Path, file_format: str, header: GaugeHeader, slices: Iterable[NDArray]) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        WRITERS[file_format](file, header, slices)
