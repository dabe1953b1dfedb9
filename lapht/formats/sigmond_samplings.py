"""sigmond's samplings files, in its binary form and in HDF5. A quantity is named "NAME INDEX"."""

import re
import struct
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError

IDENTIFIER = b"Sigmond--SamplingsFile"

_KEY = re.compile(r"<MCObservable><Info>(\S+) ([0-9]+) [ns] re<[|/]Info><[|/]MCObservable>")
_IMAGINARY = 1  # in a key's last bits

Samplings = tuple[dict[str, NDArray], str]
"""Each quantity's samples, and how they were made."""


def _method(header: str) -> str:
    if not (found := re.search(r"<(Bootstrapper|Jackknife)", header)):
        raise InputError("its header does not say how it was resampled")
    return "jackknife" if found[1] == "Jackknife" else "bootstrap"


def read_binary(content: bytes) -> Samplings:
    order, body, found = "<" if content[:1] == b"L" else ">", memoryview(content)[33:], {}
    try:
        index, _, length = struct.unpack_from(f"{order}Qci", body)
        count, size = struct.unpack_from(f"{order}QQ", body, index)
        for n, offset in enumerate(struct.unpack_from(f"{order}{count}Q", body, index + 16 + count * size)):
            words, code = struct.unpack_from(f"{order}II", body, key := index + 16 + n * size)
            if code & 4 and not code & _IMAGINARY:  # the others are correlators and vacuum values
                letters = struct.unpack_from(f"{order}{words - 1}I", body, key + 8)
                name = struct.pack(f">{words - 1}I", *letters).decode().strip(" \0")
                _, samples = struct.unpack_from(f"{order}QI", body, offset)
                found[f"{name} {code >> 3}"] = np.frombuffer(body, f"{order}f8", samples, offset + 12).astype(float)
    except (struct.error, ValueError, OverflowError):
        raise InputError("it is cut off or damaged") from None
    return found, _method(bytes(body[13 : 13 + length]).decode(errors="replace"))


def read_hdf5(path: Path, root: str | None) -> Samplings:
    with h5py.File(path, "r", locking=False) as file:
        if "Info/FIdentifier" not in file or IDENTIFIER not in bytes(file["Info/FIdentifier"][()]):
            raise InputError("it is HDF5, but not sigmond's samplings")
        roots = list[str]()
        file.visit(lambda name: roots.append(name.removesuffix("/Values")) if name.endswith("/Values") else None)
        if (root := root.strip("/") if root else roots[0] if len(roots) == 1 else None) not in roots:
            raise InputError(f"name one of its roots, as in {path.name}[/ROOT]. It has: {', '.join(roots) or '(none)'}")
        keys = [match for key in file[f"{root}/Values"] if (match := _KEY.fullmatch(key))]
        found = {f"{key[1]} {key[2]}": np.array(file[f"{root}/Values"][key[0]], float).ravel() for key in keys}
        return found, _method(bytes(file[f"{root}/Header"][()]).decode(errors="replace"))
