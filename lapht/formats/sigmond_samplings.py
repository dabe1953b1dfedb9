"""sigmond's samplings files, in its binary form and in HDF5. A quantity is named "NAME INDEX"."""

import re
from pathlib import Path

from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats import hdf5
from lapht.formats.record_map import RecordMap, words_text

IDENTIFIER = "Sigmond--SamplingsFile"

_KEY = re.compile(r"<MCObservable><Info>(\S+) ([0-9]+) [ns] re<[|/]Info><[|/]MCObservable>")
_IMAGINARY, _NAMED = 1, 4  # in a key's last bits. Those without a name are correlators and vacuum values

Samplings = tuple[dict[str, NDArray], str]
"""Each quantity's samples, and how they were made."""


def _method(header: str) -> str:
    if not (found := re.search(r"<(Bootstrapper|Jackknife)", header)):
        raise InputError("its header does not say how it was resampled")
    return "jackknife" if found[1] == "Jackknife" else "bootstrap"


def read_binary(path: Path) -> Samplings:
    records = RecordMap(path)
    keys = [key for key in records.offsets if key[0] & _NAMED and not key[0] & _IMAGINARY]
    return {f"{words_text(key[1:])} {key[0] >> 3}": records.read(key) for key in keys}, _method(records.header)


def read_hdf5(path: Path, root: str | None) -> Samplings:
    with hdf5.opened(path) as file:
        if IDENTIFIER not in hdf5.text_in(file, "Info/FIdentifier"):
            raise InputError("it is HDF5, but not sigmond's samplings")
        roots = hdf5.sigmond_roots(hdf5.dataset_names(file))
        if (root := root.strip("/") if root else roots[0] if len(roots) == 1 else None) not in roots:
            raise InputError(f"name one of its roots, as in {path.name}[/ROOT]. It has: {', '.join(roots) or '(none)'}")
        group = file[f"{root}/Values"]
        keys = [match for key in group if (match := _KEY.fullmatch(key))]
        found = {f"{key[1]} {key[2]}": hdf5.array_of(group[key[0]]).astype(float).ravel() for key in keys}
        return found, _method(hdf5.text_in(file, f"{root}/Header"))
