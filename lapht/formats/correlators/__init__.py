"""Correlators in other programs' formats, told apart by content."""

import gzip
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.members import Member, in_common, positions_of
from lapht.errors import InputError
from lapht.formats.correlators import gvar_text, hdf5, pyerrors_json
from lapht.formats.correlators.naming import Selection, select
from lapht.formats.correlators.pyerrors_json import Origin
from lapht.text import some


@dataclass(frozen=True)
class CorrelatorFile:
    values: NDArray  # [configuration, t, sink, source], real or complex
    labels: list[str] | None  # of the operators, where the datasets' names give them
    origin: Origin | None = None


@contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, NDArray]]:
    """The file's arrays by name, each with the configuration as its first axis."""
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start == b"\x93NUMPY":
            yield {"": np.load(path, allow_pickle=False)}
        elif h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                yield hdf5.Datasets(file)
        else:
            text = text_of(path)
            yield pyerrors_json.read(text) if text.lstrip().startswith("{") else gvar_text.read(text)
    except InputError as error:
        raise InputError(f"correlator file {path}: {error}") from None
    except (OSError, ValueError, EOFError, MemoryError, RuntimeError, zlib.error) as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"correlator file {path}: {error.strerror}. Check the path and its permissions") from None
        raise InputError(f"correlator file {path}: it is cut off or damaged, or holds no numbers ({error})") from None


def text_of(path: Path, kinds: str = "none of .npy, HDF5, gvar's text and pyerrors' JSON") -> str:
    """The file may be gzipped."""
    content = path.read_bytes()
    content = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:  # a spreadsheet on Windows writes its own code page, and a binary file has controls
        text = "\0" if re.search(rb"[\x00-\x08\x0e-\x1f]", content) else content.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"it is {kinds}")
    return text


def _numbers(values: NDArray, axes: tuple[str, ...], name: str) -> NDArray:
    where = f" in '{name}'" * bool(name)
    if values.dtype.kind not in "fciu":
        raise InputError(f"it holds {values.dtype}{where}, but numbers are needed")
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0]
        place = ", ".join(f"{axis} {i}" for axis, i in zip(axes, index, strict=False))
        raise InputError(f"a NaN or an infinity{where} at {place} (all counted from 0)")
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)


def paired(arrays: dict[str, NDArray], origins: Mapping[str, Origin | None]) -> Origin | None:
    """Cuts the arrays down to the configurations that they share, if all state theirs."""
    stated = {name: own for name in arrays if (own := origins.get(name))}
    if len(stated) < len(arrays):
        return next(iter(stated.values()), None)
    members = in_common([own.members for own in stated.values()])
    ensembles, everything = {own.ensemble for own in stated.values()}, set[Member]()
    if len(ensembles) > 1 or not members:
        raise InputError(f"{some(list(stated))} have no configuration in common")
    for name, own in stated.items():
        everything.update(own.members)
        arrays[name] = arrays[name][positions_of(members, own.members)]
    if lacking := sorted(everything - set(members)):
        progress.warn(
            f"{some(list(stated))} are not of the same configurations. The {len(members)} that they share are used, "
            f"which leaves out {some(list(map(str, lacking)))}"
        )
    return Origin(ensembles.pop(), members)


def read_correlators(path: Path, selection: Selection = None) -> CorrelatorFile:
    axes = ("configuration", "t =", "sink", "source")
    with _opened(path) as arrays:
        names, labels = select(list(arrays), selection)
        entries = {name: _numbers(arrays[name], axes, name) for row in names for name in row}
        origin = paired(entries, getattr(arrays, "origins", {}))
        (first, values), whole = next(iter(entries.items())), len(names) == 1
        for name, own in entries.items():
            if own.shape != values.shape:
                raise InputError(f"'{name}' has the shape {own.shape}, but '{first}' has {values.shape}")
        if values.ndim == 2:
            values = np.moveaxis(np.array([[entries[name] for name in row] for row in names]), (0, 1), (2, 3))
        elif not (whole and values.ndim == 4 and values.shape[2] == values.shape[3]):
            needed = (
                "[configuration, t]" + " or [configuration, t, sink, source], with as many sinks as sources," * whole
            )
            raise InputError(f"{repr(first) if first else 'it'} has the shape {values.shape}, but {needed} is needed")
        if not values.size:
            raise InputError(f"it is empty: its shape is {values.shape}")
        return CorrelatorFile(np.ascontiguousarray(values), labels, origin)


def read_vevs(path: Path, dataset: str | None, of: CorrelatorFile) -> tuple[NDArray, Origin | None]:
    """⟨Oi⟩ [configuration, operator]"""
    with _opened(path) as arrays:
        names = select(list(arrays), dataset)[0]
        values = _numbers(arrays[names[0][0]], ("configuration", "operator"), names[0][0])
        origin = getattr(arrays, "origins", {}).get(names[0][0])
        shape = (len(values if origin and of.origin else of.values), of.values.shape[2])
        if len(names) > 1 or (values[:, None] if values.ndim == 1 else values).shape != shape:
            raise InputError(f"vacuum values need the shape [configuration, operator] = {shape}; got {values.shape}")
        return values.reshape(shape), origin
