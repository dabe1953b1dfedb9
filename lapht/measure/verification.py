"""Checking a gauge file's links against SU(3), and against what the file states."""

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path

from lapht.device import Device, driver_errors
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.gauge import candidates, read_slices
from lapht.formats.gauge_file import RECOPY, GaugeFile
from lapht.formats.identity import FieldIdentity
from lapht.lattice.gauge import Measurement, measure_slices

# Many files of doubles hold fields that were made in single precision.
_FARTHEST_FROM_SU3 = 1e-4
_STATED_ACCURACY = 5e-6


@dataclass(frozen=True)
class Verified:
    file: GaugeFile
    measured: Measurement
    identity: FieldIdentity


@driver_errors()
def verify_gauge(
    device: Device, path: Path, lattice: Lattice | None = None, origin: str = "", open_too: bool = False
) -> Verified:
    """The checksums must hold, and the links be in SU(3) and give the plaquette and link trace that are stated.

    `origin` says which key or option gave `lattice`, with {} for its value.
    """
    faults = []
    for file in candidates(path, lattice):
        identity = FieldIdentity(file.lattice)
        measured = measure_slices(device, identity.watching(read_slices(path, file)))
        if not (fault := _link_fault(file, measured, identity) or _header_fault(file, measured)):
            break
        faults.append(fault)
    else:
        raise InputError(f"gauge file {path}: {faults[0]}")
    if identity.open_in_time and not open_too:
        raise InputError(f"gauge file {path}: it has an open boundary in time, and lapht needs periodic links")
    if lattice not in (None, file.lattice):
        raise InputError(f"gauge file {path}: it is {file.lattice}, but {origin.format(lattice)}")
    return Verified(file, measured, identity)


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
