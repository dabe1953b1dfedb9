"""Reading a gauge file of any known format, and checking the field against what the file states."""

from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from lapht.device import Device
from lapht.errors import InputError
from lapht.formats import ildg, nersc
from lapht.formats.gauge_file import RECOPY, GaugeFile
from lapht.lattice.gauge import GaugeField, Measurement
from lapht.lattice.geometry import Lattice

WRITERS = {"nersc": nersc.write, "ildg": ildg.write}
_READERS = {nersc.MAGIC: nersc.read, ildg.MAGIC: ildg.read}
# Many files of doubles hold fields that were made in single precision.
_FARTHEST_FROM_SU3 = 1e-4
_STATED_ACCURACY = 5e-6


def read_gauge(path: Path, lattice: Lattice | None = None) -> GaugeFile:
    """Formats are told apart by content. `lattice` is for a file that states none. Checksums are verified."""
    try:
        with path.open("rb") as file:
            start = file.read(64)
            file.seek(0)
            for magic, reader in _READERS.items():
                if start.lstrip().startswith(magic):
                    return reader(file, lattice)
            raise InputError(f"it is empty. {RECOPY}" if not start else "it is neither a NERSC nor an ILDG file")
    except InputError as error:
        raise InputError(f"gauge file {path}: {error}") from None
    except OSError as error:
        raise InputError(f"gauge file {path}: {error.strerror}. Check the path and its permissions") from None


def verify_field(device: Device, path: Path, file: GaugeFile) -> Measurement:
    """The links must be in SU(3), and give the plaquette and link trace that the header states."""
    with np.errstate(over="ignore", invalid="ignore"):
        measured = GaugeField.upload(device, file.links, device.widest).measure()
    if not np.isfinite(measured.distance_from_su3):
        raise InputError(f"gauge file {path}: it holds a NaN or an infinity. {RECOPY}")
    if measured.distance_from_su3 > _FARTHEST_FROM_SU3:
        if not file.links[-1, ..., 3, :, :].any():
            raise InputError(f"gauge file {path}: it has an open boundary in time; lapht needs periodic links")
        raise InputError(f"gauge file {path}: a link is not in SU(3), by {measured.distance_from_su3:.1e}. {RECOPY}")
    for name, text in file.stated.items():
        try:
            stated = Decimal(text)
            last_digit = 10.0 ** int(stated.as_tuple().exponent)
        except (InvalidOperation, ValueError, OverflowError):
            raise InputError(f"gauge file {path}: its {name} '{text}' is not a number. {RECOPY}") from None
        if abs(float(stated) - getattr(measured, name)) > max(_STATED_ACCURACY, min(last_digit, 1e-3)):
            raise InputError(
                f"gauge file {path}: it states the {name} {text}, but its links give {getattr(measured, name):.10f}. "
                f"{RECOPY}"
            )
    return measured
