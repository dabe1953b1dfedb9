"""Reading a gauge file of any known format a slice at a time, and checking the field against what the file states."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path

from numpy.typing import NDArray

from lapht.atomic import replacing
from lapht.device import Device
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats import ildg, milc, nersc, openqcd
from lapht.formats.gauge_file import RECOPY, GaugeFile, GaugeHeader, whole_number
from lapht.formats.identity import FieldIdentity
from lapht.lattice.gauge import Measurement, measure_slices

WRITERS = {"nersc": nersc.write, "ildg": ildg.write}
_READERS = (nersc, ildg, milc, openqcd)
_UNKNOWN = "it is none of NERSC, ILDG, SciDAC, MILC, openQCD and DDalphaAMG, or its first bytes are damaged"
# Many files of doubles hold fields that were made in single precision.
_FARTHEST_FROM_SU3 = 1e-4
_STATED_ACCURACY = 5e-6


@dataclass(frozen=True)
class Verified:
    file: GaugeFile
    measured: Measurement
    identity: FieldIdentity

    def require_periodic(self, path: Path) -> None:
        if self.identity.open_in_time:
            raise InputError(f"gauge file {path}: it has an open boundary in time, and lapht needs periodic links")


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


def read_slices(path: Path, file: GaugeFile) -> Iterator[NDArray]:
    """Complex [z, y, x, mu, row, column] for each t. A wrong checksum is raised after the last."""
    with _named(path), path.open("rb") as opened:
        yield from file.read(opened)


def verify_gauge(device: Device, path: Path, lattice: Lattice | None = None) -> Verified:
    """The checksums must hold, and the links be in SU(3) and give the plaquette and link trace that are stated."""
    faults = []
    for file in candidates(path, lattice):
        identity = FieldIdentity(file.lattice)
        measured = measure_slices(device, identity.watching(read_slices(path, file)))
        if not (fault := _link_fault(file, measured, identity) or _header_fault(file, measured)):
            return Verified(file, measured, identity)
        faults.append(fault)
    raise InputError(f"gauge file {path}: {faults[0]}")


def _link_fault(file: GaugeFile, measured: Measurement, identity: FieldIdentity) -> str | None:
    distance = measured.distance_from_su3
    if distance == float("inf"):
        return f"it holds a NaN or an infinity. {RECOPY}"
    if measured.zero_links != identity.open_in_time * file.lattice.slice_volume:
        return f"{measured.zero_links} of its links are zero, and so not in SU(3). {RECOPY}"
    if distance > _FARTHEST_FROM_SU3:
        return f"a link is not in SU(3), by {distance:.1e}. {RECOPY}"
    # With no checksum, a flipped bit shows only as a link that is far worse than the rest.
    usual = max(measured.usual_distance_from_su3, 1e-14 if file.bits == 64 else 1e-7)
    if not file.checksums and distance > 1000 * usual:
        return f"it is corrupt: a link is off SU(3) by {distance:.1e}, and most are within {usual:.0e}. {RECOPY}"
    return None


def _header_fault(file: GaugeFile, measured: Measurement) -> str | None:
    for name, text in file.stated.items():
        try:
            stated = Decimal(text)
            last_digit = 10.0 ** int(stated.as_tuple().exponent)
        except (InvalidOperation, ValueError, OverflowError):
            return f"its {name} '{text}' is not a number. {RECOPY}"
        if abs(float(stated) - getattr(measured, name)) > max(_STATED_ACCURACY, min(last_digit, 1e-3)):
            return f"it states the {name} {text}, but its links give {getattr(measured, name):.10f}. {RECOPY}"
    return None


def number_of(path: Path, file: GaugeFile, position: int) -> int:
    """A configuration's number is the one that its file states, else the last in its name, else its position."""
    in_name = whole_number(["", *re.findall(r"[0-9]+", path.name)][-1])
    return next(own for own in (file.number, in_name, position) if own is not None)


def write_gauge(
    path: Path, file_format: str, lattice: Lattice, slices: Iterable[NDArray], measured: Measurement, number: int
) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        WRITERS[file_format](file, GaugeHeader(lattice, measured.plaquette, measured.link_trace, number), slices)
