"""Files of plain arrays: .npy, .npz, HDF5, and lists in JSON."""

import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from lapht.analysis.members import Member
from lapht.errors import InputError
from lapht.formats import hdf5, numpy_files
from lapht.formats.correlators.headers import role_of
from lapht.formats.correlators.series import Contents, Origin, Series
from lapht.formats.limits import BEST_PACKING

_PARTS = (("re", "im"), ("real", "imag"), ("real", "imaginary"), ("r", "i"))
_PRODUCTS = ("rere", "reim", "imre", "imim")  # of two traces, in sLapH-contractions


def as_series(values: NDArray) -> Series:
    """With compound types as complex numbers."""
    fields = {name.lower(): name for name in values.dtype.names or ()}
    if any(values.dtype[name].kind not in "fiu" for name in fields.values()):
        return Series(values)
    if fields.keys() == set(_PRODUCTS):
        rere, reim, imre, imim = (values[fields[name]] for name in _PRODUCTS)
        note = "it holds the parts of two traces, whose product is (rere − imim) + i (reim + imre)"
        return Series(joined(rere - imim, reim + imre), notes=[note])
    parts = next((own for own in _PARTS if fields.keys() == set(own)), None)
    return Series(joined(values[fields[parts[0]]], values[fields[parts[1]]]) if parts else values)


def joined(real: NDArray, imaginary: NDArray) -> NDArray:
    if real.shape != imaginary.shape or {real.dtype.kind, imaginary.dtype.kind} - set("fiu"):
        raise InputError(
            f"its real part is {real.dtype} {real.shape}, but the other {imaginary.dtype} {imaginary.shape}"
        )
    values = real.astype(complex)
    values.imag = imaginary
    return values


def _contents(
    kind: str, names: Sequence[str], read: Callable[[str], NDArray], rank: Callable[[str], int], binding: bool = True
) -> Contents:
    """Arrays of times and of configurations' numbers go with their neighbours. Unless `binding`, they only advise."""
    indices: dict[tuple[str, str], str] = {}
    for name in names:
        group, _, last = name.rpartition("/")
        if (role := role_of(last) or role_of(last.removesuffix("s"))) in ("t", "configuration") and rank(name) == 1:
            indices[group, role] = name

    def index(name: str, role: str, length: int) -> list[int] | None:
        own = indices.get((name.rpartition("/")[0], role), indices.get(("", role)))
        if own in (None, name) or (values := read(str(own))).dtype.kind not in "fiu" or len(values) != length:
            return None
        is_whole = np.isfinite(values).all() and (values == values.round()).all() and 0 <= values.min() < 10**9
        return values.astype(int).tolist() if is_whole and values.max() < 10**9 else None

    def load(name: str, imaginary: str | None = None) -> Series:
        series = Series(joined(read(name), read(imaginary))) if imaginary else as_series(read(name))
        if not (shape := series.values.shape) or not series.values.size:
            return series
        times = index(name, "t", shape[min(1, len(shape) - 1)]) or index(name, "t", shape[0])
        numbers = index(name, "configuration", shape[0]) if len(shape) > 1 else None
        if binding:
            series.times = times if times and (np.diff(times) > 0).all() else None
            series.origin = Origin("", tuple(Member("", own) for own in numbers)) if numbers else None
        else:
            series.advised = {"first_time": times[0]} if times and times[0] else {}
        return series

    contents, known = Contents(kind, {name: partial(load, name) for name in names}), set(names)
    sources = dict[str, str]()
    for name in names:
        if match := re.fullmatch(r"(?:(.*)([._/]))?(re|real|Re|Real)", name):
            stem, other = match[1] or "complex", {"re": "im", "real": "imag"}[match[3].lower()]
            other = name.removesuffix(match[3]) + (other.title() if match[3].istitle() else other)
            if other in known and stem not in known:
                contents.aliases |= {own: contents.loaders.pop(own) for own in (name, other)}
                contents.loaders[stem], sources[stem] = partial(load, name, other), name
    if len(indices) < len(names):
        contents.aliases |= {own: contents.loaders.pop(own) for own in indices.values()}
    contents.rank = cache(lambda name: rank(sources.get(name) or name))
    return contents


def of_npy(path: Path) -> Contents:
    return Contents("NumPy", {"": lambda: as_series(numpy_files.load(path))})


@contextmanager
def of_npz(path: Path) -> Iterator[Contents]:
    def read(name: str) -> NDArray:
        with archive.open(info := members[name]) as file:
            values = numpy_files.array_in(file, min(info.file_size, BEST_PACKING * path.stat().st_size))
            file.read(1)  # the checksum is verified at the end
            return values

    def rank(name: str) -> int:
        with archive.open(members[name]) as file:
            return len(numpy_files.shape_in(file)[0])

    try:
        with zipfile.ZipFile(path) as archive:
            members = {own.filename[:-4]: own for own in archive.infolist() if own.filename.endswith(".npy")}
            if not members:
                raise InputError("it is a spreadsheet or an archive, and no .npz. Save it as CSV, or unpack it")
            yield _contents("NumPy archive", list(members), read, rank)
    except zipfile.BadZipFile as error:
        raise InputError(f"it is cut off or damaged ({error})") from None


def of_hdf5(file: h5py.File) -> Contents:
    def rank(name: str) -> int:
        dataset = file[name]
        return len(dataset.shape or ()) + len(dataset.dtype.shape)

    def gammas(name: str) -> str:
        """Hadrons keeps them beside each correlator."""
        attributes, keys = file[name.rpartition("/")[0] or "/"].attrs, ("gamma_snk", "gamma_src")
        words = [np.ravel(attributes[key])[0] for key in keys if key in attributes]
        return " ".join(own.decode(errors="replace") if isinstance(own, bytes) else str(own) for own in words)

    # Earlier releases took no times from HDF5, and a card must keep its numbers.
    contents = _contents("HDF5", hdf5.dataset_names(file), lambda name: hdf5.array_of(file[name]), rank, False)
    contents.describe = gammas
    return contents


def of_json(lists: Any) -> Contents:
    named: Mapping[str, Any] = lists if isinstance(lists, dict) else {"": lists}
    names = [name for name, own in named.items() if isinstance(own, list)]
    if not names:
        raise InputError("it is JSON, but neither in pyerrors' format nor lists of numbers")
    read = cache(lambda name: np.array(named[name], float))
    return _contents("JSON", names, read, lambda name: np.array(named[name], object).ndim)
