"""Telling the formats apart by their content."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from lapht.errors import InputError
from lapht.formats import hdf5, numpy_files, sigmond_samplings
from lapht.formats.correlators import (
    arrays,
    gvar_text,
    pyerrors_frames,
    pyerrors_json,
    sigmond_records,
    tables,
    xml_files,
)
from lapht.formats.correlators.series import Contents, Layout
from lapht.formats.reading import is_binary, named, split_root, start_of, text_of, unpacked

_ZIP, _PICKLE, _SIGMOND = b"PK", (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), (b"LSigmond--", b"BSigmond--")
_KINDS = "none of .npy, .npz, HDF5, a table, gvar's text, and the files of pyerrors, sigmond and Hadrons"


class SamplingsError(InputError):
    def __init__(self) -> None:
        super().__init__("it has sigmond's samplings, and not its bins. Energies in it can be read by [samples]")


def is_gauge_field(path: Path) -> bool:
    """Or anything else that is left to the readers of those."""
    with suppress(InputError), named(""):
        path = split_root(path)[0]
        marks = (numpy_files.MARK, _ZIP + b"\3\4", pyerrors_frames.SQLITE_MARK, *_PICKLE, *_SIGMOND)
        if start_of(path).startswith(marks) or h5py.is_hdf5(path):
            return False
        with unpacked(path) as file:
            return (
                is_binary(start := file.read(4096)) or not start.strip() or start.lstrip().startswith(b"BEGIN_HEADER")
            )
    return True


@contextmanager
def opened(path: Path, layout: Layout, wanted: str | None = None) -> Iterator[Contents]:
    """Errors inside get the file's name."""
    path, root = split_root(path)
    with named(f"correlator file {path}"):
        start = start_of(path)
        if start.startswith(numpy_files.MARK):
            yield arrays.of_npy(path)
        elif start.startswith((_ZIP + b"\3\4", _ZIP + b"\5\6")):
            with arrays.of_npz(path) as contents:
                yield contents
        elif start.startswith(_SIGMOND):
            _require_bins(start[1:33].decode(errors="replace"))
            yield sigmond_records.of_binary(path)
        elif start.startswith(pyerrors_frames.SQLITE_MARK):
            yield pyerrors_frames.read_sqlite(path, layout)
        elif start.startswith(_PICKLE):
            raise InputError(
                "it is a pickle, whose loading could run code. Save it with `numpy.save`, or as pyerrors' JSON"
            )
        elif h5py.is_hdf5(path):
            with hdf5.opened(path) as file:
                if (identifier := hdf5.text_in(file, "Info/FIdentifier")).startswith("Sigmond--"):
                    _require_bins(identifier)
                    yield sigmond_records.of_hdf5(file, root)
                else:
                    yield arrays.of_hdf5(file)
        else:
            yield _of_text(text_of(path, _KINDS), layout, wanted)


def _require_bins(identifier: str) -> None:
    if identifier.startswith(sigmond_samplings.IDENTIFIER):
        raise SamplingsError
    if not identifier.startswith(sigmond_records.IDENTIFIER):
        raise InputError(f"it is sigmond's, but no file of bins: {identifier.strip(chr(0) + ' ')[:40]!r}")


def _of_text(text: str, layout: Layout, wanted: str | None) -> Contents:
    start = text[:4096].lstrip()
    if not text.strip():
        raise InputError("it holds no data")
    if start.startswith("{") and start[1:].lstrip().startswith(('"', "}")):
        document = pyerrors_json.parse(text)
        return pyerrors_json.read(document, layout) if "obsdata" in document else arrays.of_json(document)
    if start.startswith("[") and start[1:].lstrip().startswith("[") and "," in start:
        return arrays.of_json(pyerrors_json.parse(text))
    if start.startswith("<") and not start.startswith("<C"):
        return xml_files.read(text)
    if pyerrors_frames.CSV_MARK in text[:65536]:
        return pyerrors_frames.read_csv(text, layout)
    if not layout.columns and gvar_text.is_gvar(text[: 2**24], wanted):
        return gvar_text.read(text, layout)
    return tables.read(text, layout)
