"""Damaged binary files are read or refused: with no traceback, crash, hang or huge allocation.

FUZZ_CASES sets the number of damaged copies of each file, and FUZZ_SEED chooses others.
"""

import gzip
import mmap
import os
import resource
import signal
import struct
import traceback
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pandas
import psutil
import pyerrors
import pytest
from pyerrors.input.dobs import create_dobs_string
from pyerrors.input.json import dump_to_json
from pyerrors.input.pandas import to_sql

from lapht.cli.correlator_files import facts_of
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.samples import read_samples
from lapht.formats.solved import FORMATS
from lapht.formats.solved.files import Stated
from lapht.formats.weights import read_weights

from correlator_files import COMPOUND, pion, write_hadrons
from solve_writers import propagator, reference, write_easydistillation, write_quda_laph
from support import DATA

CASES, SEED = int(os.environ.get("FUZZ_CASES", 1000)), int(os.environ.get("FUZZ_SEED", 0))
SECONDS, BYTES = 60, 2**29  # lapht ends a stall after 5 s of the processor, which a busy machine stretches
EXTREMES = [
    0,
    1,
    2**7,
    2**8 - 1,
    2**15,
    2**16 - 1,
    2**24,
    2**28,
    2**31 - 1,
    2**31,
    2**32 - 1,
    2**40,
    2**63 - 1,
    2**64 - 1,
]


def chunked(path):
    with h5py.File(path, "w", libver="latest") as file:
        file.create_dataset("a/c", data=pion().astype(complex).view(COMPOUND), chunks=(4, 5), compression="gzip")
        file.create_dataset("b", data=pion(), chunks=(4, 5), maxshape=(None, None))


def old_chunked(path):
    with h5py.File(path, "w", libver="earliest") as file:
        file.create_dataset("c", data=pion(), chunks=(4, 5), compression="gzip", shuffle=True)
        file["t"], file["title"], file.attrs["gamma_snk"] = np.arange(10), "a pion", "Gamma5"


def hdf5_samplings(path):
    with h5py.File(path, "w") as file:
        file["Info/FIdentifier"], file["r/Header"] = np.bytes_("Sigmond--SamplingsFile"), "<Jackknife/>"
        file["r/Values/<MCObservable><Info>pion 0 n re<|Info><|MCObservable>"] = pion()[:, 0]


def binary_samplings(path):
    head, record = struct.pack("<ci", b"N", 12) + b"<Jackknife/>", struct.pack("<QI12d", 100, 12, *pion()[:, 0])
    index = struct.pack("<QQII4s84xQ", 1, 96, 2, 6, b"noip", 8 + len(head))
    start = b"L" + b"Sigmond--SamplingsFile".ljust(32) + struct.pack("<Q", 8 + len(head) + len(record))
    path.write_bytes(start + head + record + index)


def corr():
    return pyerrors.Corr([pyerrors.Obs([own], ["e"]) for own in pion().T])


def describe(path):
    return facts_of([str(path)], None)


def solves(write, name, key, pattern):
    """The file takes the place of one among a configuration's."""

    def make(path):
        modes, light = reference()
        write(path.parent / "set", modes, light)
        min((path.parent / "set").glob(pattern)).rename(path)

    def read(path):
        paths, stated = [path, *sorted((path.parent / "set").glob(pattern))], Stated(Lattice(4, 4, 4, 8))
        FORMATS[name].describe(path)
        if key == "light":
            return FORMATS[name].open_lines(paths, stated).sink(0, 0, 1).size
        return (files := FORMATS[name].open_modes(paths, stated)).slice(0, files.count, "c8").size

    return make, read


def quda_laph(folder, modes, light, by_time=False):
    write_quda_laph(folder, modes, propagator(light), [0], by_time=by_time)


FILES = {
    "modes.npy": solves(write_easydistillation, "easydistillation", "modes", "*eigenvector.npy"),
    "lines.npy": solves(write_easydistillation, "easydistillation", "light", "*light.npy"),
    "by_level.0": solves(quda_laph, "quda_laph", "modes", "ev_*"),
    "by_time.0": solves(partial(quda_laph, by_time=True), "quda_laph", "modes", "ev_*"),
    "peram.0": solves(quda_laph, "quda_laph", "light", "peram.*"),
    "c.npy": (lambda path: np.save(path, pion()), describe),
    "c.npz": (lambda path: np.savez(path, c=pion(), t=np.arange(10)), describe),
    "packed.npz": (lambda path: np.savez_compressed(path, c=pion()), describe),
    "hadrons.10.h5": (lambda path: write_hadrons(path, {"Gamma5": pion()[0], "GammaX": pion()[1]}), describe),
    "chunked.h5": (chunked, describe),
    "old.h5": (old_chunked, describe),
    "bins.bin": (lambda path: path.write_bytes((DATA / "sigmond_bins.bin").read_bytes()), describe),
    "bins.h5": (lambda path: path.write_bytes(gzip.decompress((DATA / "sigmond_bins.h5.gz").read_bytes())), describe),
    "c.json.gz": (lambda path: corr().dump(str(path)), describe),
    "c.json": (lambda path: dump_to_json(corr(), str(path), gz=False), describe),
    "c.xml": (lambda path: path.write_text(create_dobs_string([own[0] for own in corr().content], "c")), describe),
    "c.sqlite": (lambda path: to_sql(pandas.DataFrame({"C": [corr()]}), "c", str(path)), describe),
    "samplings.bin": (binary_samplings, read_samples),
    "samplings.h5": (hdf5_samplings, read_samples),
    "weights.npy": (lambda path: np.save(path, pion()[:, 0]), read_weights),
}


def damaged(content, case):
    rng, raw = np.random.default_rng([SEED, case]), bytearray(content)
    used = np.flatnonzero(np.frombuffer(content, np.uint8))  # much of a small file is padding
    for _ in range(rng.integers(1, 4)):
        place = int(rng.choice(used[: len(used) // rng.choice([1, 1, 8])])) + int(rng.choice([0, 0, 1, 2, 3]))
        match rng.integers(10):
            case 0:
                del raw[place : place + int(rng.choice([1, 8, 10**9]))]
            case 1:
                raw[place:place] = rng.choice([b"9999", b"0", b"-", rng.bytes(8)])
            case 2 | 3 | 4:
                size = int(rng.choice([2, 4, 8]))
                raw[place : place + size] = EXTREMES[rng.integers(len(EXTREMES))].to_bytes(8, "little")[:size]
            case _:
                raw[place : place + 1] = rng.bytes(1)
    return bytes(raw)


def try_cases(read, path, content, first, state):
    """In a child, which a crash or the alarm ends. `state` has the case in hand, and how many were read."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 8 * BYTES,) * 2)
    usual = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for state[0] in range(first, CASES):
        path.write_bytes(damaged(content, int(state[0])))
        signal.alarm(SECONDS)
        try:
            read(path)
            state[1] += 1
        except InputError as error:
            assert not isinstance(error.__context__, MemoryError), "it asked for too much memory"
        peak = max(resource.getrusage(own).ru_maxrss for own in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        assert 1024 * (peak - usual) < BYTES, "it took too much memory"


@pytest.mark.fuzz
@pytest.mark.parametrize("name", FILES)
def test_damaged_copies(tmp_path, name):
    write, read = FILES[name]
    write(path := tmp_path / name)
    assert read(path)
    content, state, first, faults = path.read_bytes(), np.frombuffer(mmap.mmap(-1, 16), np.int64), 0, []
    while first < CASES:
        if not (child := os.fork()):
            try:
                try_cases(read, path, content, first, state)
                os._exit(0)
            except BaseException:
                with suppress(OSError):
                    traceback.print_exc(-3)
                os._exit(1)
        if status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            kept = Path(path.rename(tmp_path / f"{state[0]}_{name}"))
            faults.append(f"{kept}: {signal.strsignal(-status) if status < 0 else 'a traceback'}")
        first = int(state[0]) + 1
    print(f" {name}: {state[1]} read, {CASES - state[1] - len(faults)} refused, {len(faults)} faults")
    assert not faults, "\n".join(faults)
