"""Arrays, a file for each configuration, pyerrors' files and sigmond's bins; and what `lapht inspect` makes of them."""

import gzip
import json
import os
import pickle
import signal
import struct
import zipfile
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pandas
import pyerrors
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyerrors.input import dobs, hadrons
from pyerrors.input import json as pyerrors_json
from pyerrors.input import pandas as pyerrors_pandas

from lapht.errors import InputError
from lapht.formats import apart, hdf5, reading
from lapht.formats.correlators import sigmond_bins

from correlator_files import (
    SIGMOND_MATRICES,
    numbers_of,
    pasted,
    pion,
    read,
    sigmond_value,
    single,
    write_hadrons,
)
from support import DATA, public

VALUES = pion()
COMPLEX = VALUES + 1e-3j * np.random.default_rng(1).normal(size=VALUES.shape)
MATRIX = VALUES[..., None, None] * np.array([[1, 0.2], [0.3, 2]])
NUMBERS = list(range(980, 1100, 10))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def only(found):
    (values,) = found.values()
    return values[:, :, 0, 0]


@settings(derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck))
@given(
    st.permutations(["configuration", "t", "sink", "source", "part"]),
    st.sampled_from(["<f8", ">f8", "<f4"]),
    st.sampled_from(["npy", "npz", "h5"]),
    st.integers(0, 5),
)
def test_any_order_of_axes_in_any_container(axes, dtype, kind, first):
    parts = np.stack([MATRIX, 0.01 * MATRIX], -1).astype(dtype)
    stored = parts.transpose([["configuration", "t", "sink", "source", "part"].index(axis) for axis in axes])
    with open("c", "wb+") as file:
        if kind == "h5":
            with h5py.File(file, "w") as own:
                own["a/b"] = stored
        else:
            (np.save if kind == "npy" else np.savez_compressed)(file, stored)
    values = read("c", axes=axes, first_time=first).values
    np.testing.assert_array_equal(values[:, first:], parts[..., 0] + 1j * parts[..., 1])
    assert np.isnan(values[:, :first]).all()


def test_arrays_beside_their_times_and_numbers(lapht):
    np.savez("c.npz", corr=VALUES, t=np.arange(2, 12), cfgs=NUMBERS, beta=3.4)
    channel = read("c.npz")
    np.testing.assert_array_equal(channel.values[:, 2:, 0, 0], VALUES)
    assert numbers_of(channel) == list(map(str, NUMBERS))
    with h5py.File("c.h5", "w") as file:
        file.update({"pion/re": COMPLEX.real, "pion/im": COMPLEX.imag, "t": np.arange(2, 12)})
    # HDF5 was read from t = 0 before, and a card keeps its numbers.
    np.testing.assert_array_equal(single("c.h5", dataset="pion/re"), VALUES)
    assert "start at 2" in read("c.h5").record.doubts[0]
    np.testing.assert_array_equal(only(pasted(lapht, "c.h5"))[:, 2:], COMPLEX)


def test_hadrons_files_give_what_pyerrors_reads(lapht):
    for number, values in zip(NUMBERS, COMPLEX, strict=True):
        write_hadrons(f"meson.{number}.h5", {"Gamma5": values, "GammaX": 2 * values})
    theirs = hadrons.read_meson_hd5(".", "meson", "e", gammas=("GammaX", "GammaX"))
    channel = read("meson.*.h5", dataset="GammaX GammaX")
    np.testing.assert_allclose(channel.values[:, 4, 0, 0].real, theirs[4].value + theirs[4].deltas["e"])
    assert numbers_of(channel) == list(map(str, theirs[4].idl["e"]))
    with pytest.raises(InputError, match=r"meson_1/corr \(GammaX GammaX\)"):
        read("meson.*.h5")
    for words in (["meson.1000.h5"], ["meson.*.h5"], [f"meson.{number}.h5" for number in NUMBERS]):
        found = pasted(lapht, *words)
        np.testing.assert_array_equal(found["meson_1"][:, :, 0, 0], 2 * COMPLEX)
    Path("card.toml").write_text(lapht("inspect", "meson.990.h5", "--dataset", "meson/meson_0").out)
    lapht("run", "card.toml", "--output", lapht.output)
    np.testing.assert_array_equal(lapht.raw("meson_0")[:, :, 0, 0], COMPLEX)
    assert "overwrite" in lapht("export", lapht.output, "correlators", "--to", "meson.990.h5", status=2).err
    for path in Path().glob("meson.*.h5"):
        path.unlink()
    assert "the copy in" in lapht("run", "card.toml", "--output", lapht.output).err


def as_xml(values):
    elements = "".join(f"<elem>({own.real},{own.imag})</elem>" for own in values)
    return (
        f"<?xml version='1.0'?><grid><meson><elem><gamma_snk>G</gamma_snk><corr>{elements}</corr></elem></meson></grid>"
    )


PER_CONFIGURATION = {
    "c.{}.npy": lambda name, values: np.save(name, values),
    "c_{}_pairs.npy": lambda name, values: np.save(name, values.view(float).reshape(-1, 2)),
    "run2/{}/c.txt": lambda name, values: np.savetxt(
        name, np.c_[np.arange(10), values.real, values.imag], header="t re im"
    ),
    "L24T48.{}.dat": lambda name, values: np.savetxt(name, np.c_[values.real, values.imag]),
    "c.{}.xml": lambda name, values: Path(name).write_text(as_xml(values)),
}


@pytest.mark.parametrize("name", PER_CONFIGURATION)
def test_a_file_for_each_configuration(lapht, name):
    for number, values in zip(NUMBERS, COMPLEX, strict=True):
        Path(name.format(number)).parent.mkdir(parents=True, exist_ok=True)
        PER_CONFIGURATION[name](name.format(number), values)
    channel = read(name.format("*"))
    np.testing.assert_array_equal(channel.values[:, :, 0, 0], COMPLEX)
    assert numbers_of(channel) == list(map(str, NUMBERS))
    assert not channel.record.doubts
    np.testing.assert_array_equal(only(pasted(lapht, name.format("*" if "/" in name else 1000))), COMPLEX)


def test_sources_and_replicas_in_names_are_never_taken_for_configurations():
    for replica, number, source in np.ndindex(2, 6, 2):
        np.save(f"r{replica}_{10 * number}_t{8 * source}.npy", VALUES[6 * replica + number] * (1 + source))
    for keys in ({}, {"average_sources": True}):
        with pytest.raises(InputError, match=r"have the same number.*\{number\}"):
            read("r0_*.npy", **keys)
    channel = read("{replica}_{number}_t*.npy", average_sources=True)
    np.testing.assert_allclose(channel.values[:, :, 0, 0], 1.5 * VALUES)
    assert numbers_of(channel)[5:7] == ["r0/50", "r1/0"]
    np.save("r0_20_t0.npy", VALUES[2, :7])
    with pytest.raises(InputError, match=r"r0_20_t0\.npy has 7 times"):
        read("r0_*_t0.npy")
    with pytest.raises(InputError, match="no file matches"):
        read("r7_*.npy")


def test_files_with_several_rows_need_a_key(lapht):
    for n in range(3):
        np.save(f"part{n}.npy", VALUES[4 * n : 4 * n + 4])
    with pytest.raises(InputError, match=r"shape \(4, 10\).*`axes"):
        read("part*.npy")
    np.testing.assert_array_equal(single("part*.npy", axes=["configuration", "t"]), VALUES)
    np.testing.assert_allclose(single("part*.npy", axes=["average", "t"]), VALUES.reshape(3, 4, 10).mean(1))
    assert len(pasted(lapht, "part*.npy")) == 3


def test_vacuum_values_pair_by_number():
    vevs = np.arange(24.0).reshape(12, 2) + 0.5
    for number, values, own in zip(NUMBERS, MATRIX, vevs, strict=True):
        np.savez(f"c.{number}.npz", C=values, vev=own)
    np.testing.assert_array_equal(read("c.*.npz", dataset="C", vevs_dataset="vev").vevs, vevs)
    np.savetxt("vevs.txt", np.c_[NUMBERS, vevs][:0:-1])
    channel = read("c.*.npz", dataset="C", vevs="vevs.txt", select=[1])
    np.testing.assert_array_equal(channel.vevs, vevs[1:, 1:])
    np.testing.assert_array_equal(channel.values, MATRIX[1:, :, 1:, 1:])
    assert "leaves out 980" in channel.record.doubts[0]
    np.save("one.npy", VALUES)
    np.savetxt("vevs.txt", vevs[:, 0] ** 2)
    np.testing.assert_array_equal(read("one.npy", vevs="vevs.txt").vevs, vevs[:, :1] ** 2)
    with pytest.raises(InputError, match="`columns` is for tables"):
        read("one.npy", columns=["t"])


def test_a_dataset_for_each_configuration(lapht):
    with h5py.File("c.h5", "w") as file:
        file.update({f"cfg_{number}/p0": values for number, values in zip(NUMBERS, VALUES, strict=True)})
    assert numbers_of(read("c.h5", dataset="cfg_*/p0")) == list(map(str, NUMBERS))
    np.testing.assert_array_equal(only(pasted(lapht, "c.h5")), VALUES)


def test_the_bonn_groups_files(lapht):
    path = public("laph/bonn/correlators/C2c_cnfg1000.h5")
    assert "It holds 28 correlators" in lapht("inspect", path).out
    with h5py.File(path) as file:
        theirs = file[name := "C2c_us_p-100.d000.g5_p100.d000.g5"][()]
    found = pasted(lapht, path, "--dataset", name)
    np.testing.assert_array_equal(found[name.replace(".", "_")].ravel(), theirs["re"] + 1j * theirs["im"])


def test_the_product_of_two_traces():
    first, second = COMPLEX[0], COMPLEX[1] * (1 + 2j)
    parts = np.stack([a * b for a in (first.real, first.imag) for b in (second.real, second.imag)], -1)
    with h5py.File("C4cD_cnfg1000.h5", "w") as file:
        file["C4cD"] = parts.view([(name, "f8") for name in ("rere", "reim", "imre", "imim")])[:, 0]
    np.testing.assert_allclose(single("C4cD_cnfg*.h5")[0], first * second)


def observables(values=VALUES):
    names, numbers = ["A|r0", "A|r1"], [[1, 2, 4, 7, 8, 9], range(5, 65, 10)]
    return [pyerrors.Obs([own[:6], own[6:]], names, idl=numbers) for own in values.T]


def frame(column, **others):
    return pandas.DataFrame({"C": column, **others})


PYERRORS = {
    "corr.json.gz": lambda obs: pyerrors.Corr(obs).dump("corr"),
    "list.json.gz": lambda obs: pyerrors_json.dump_to_json([obs], "list"),
    "array.json": lambda obs: pyerrors_json.dump_to_json(np.array(obs), "array", gz=False),
    "singles.json.gz": lambda obs: pyerrors_json.dump_to_json(obs, "singles"),
    "dict.json.gz": lambda obs: pyerrors_json.dump_dict_to_json({"Z": obs[0], "C": pyerrors.Corr(obs)}, "dict"),
    "dobs.xml.gz": lambda obs: dobs.write_dobs(obs, "dobs", "pion"),
    "pobs.xml.gz": lambda obs: dobs.write_pobs(obs, "pobs", "pion"),
    "cell.csv.gz": lambda obs: pyerrors_pandas.dump_df(frame([pyerrors.Corr(obs)], beta=[3.4]), "cell"),
    "column.csv.gz": lambda obs: pyerrors_pandas.dump_df(frame(obs[::-1], t=range(9, -1, -1)), "column"),
    "base.sqlite": lambda obs: pyerrors_pandas.to_sql(frame([pyerrors.Corr(obs)]), "two point", "base.sqlite"),
}


@pytest.mark.parametrize("name", PYERRORS)
def test_what_pyerrors_writes(lapht, name):
    PYERRORS[name](observables())
    channel = read(name)
    np.testing.assert_allclose(channel.values[:, :, 0, 0], VALUES, rtol=1e-13)
    assert (channel.record.ensemble, numbers_of(channel)[4:8]) == ("A", ["r0/8", "r0/9", "r1/5", "r1/15"])
    np.testing.assert_array_equal(only(pasted(lapht, name)), channel.values[:, :, 0, 0])


def test_pyerrors_names_gaps_and_factors():
    plain = pyerrors.Corr(observables())
    entries = np.array([[pyerrors.Corr(observables(MATRIX[..., i, j])) for j in range(2)] for i in range(2)])
    scaled = plain * pyerrors.cov_Obs(2.0, 0.01, "Z")
    matrix = pyerrors.Corr(pyerrors.Corr(entries).content, padding=[1, 2])
    pyerrors_json.dump_dict_to_json({"a": {"scaled": scaled, "slope": plain.deriv()}, "matrix": matrix}, "c")
    slope = read("c.json.gz", dataset="a/slope")
    assert slope.record.undefined == [0, 9]
    np.testing.assert_allclose(slope.values[:, 1:9, 0, 0], (VALUES[:, 2:] - VALUES[:, :-2]) / 2)
    for name in ("matrix", "2"):
        np.testing.assert_allclose(read("c.json.gz", dataset=name).values[:, 1:11], MATRIX)
    channel = read("c.json.gz", dataset="a/scaled")
    assert "errors from Z are left out" in channel.record.doubts[0]
    np.testing.assert_allclose(channel.values[:, :, 0, 0], 2 * VALUES)


@pytest.mark.parametrize("file", ["sigmond_bins.bin", "sigmond_bins.h5.gz"])
def test_bins_that_sigmond_wrote(lapht, file):
    Path("bins").write_bytes(gzip.decompress(raw) if (raw := (DATA / file).read_bytes())[:2] == b"\x1f\x8b" else raw)
    found = {}
    for name, kinded in SIGMOND_MATRICES.items():
        labels = [own[3:-1] for own in kinded]
        channel = read("bins", dataset=labels[-1])
        found[name] = channel.record
        assert (channel.record.operators, channel.record.undefined) == (labels, [0, 1])
        for t, i, j in np.ndindex(3, len(labels), len(labels)):
            np.testing.assert_allclose(channel.values[:, 2 + t, i, j], sigmond_value(2 + t, i, j), rtol=1e-14)
        if name == "scalar":
            np.testing.assert_allclose(channel.vevs.T, [0.1 * sigmond_value(0, 0, i) for i in range(2)])
        assert (channel.vevs is None) == (name != "scalar")
    assert {name: own.sector for name, own in found.items()} == {
        "rho": (2, 0, (0, -1, 2), "A1p", 1),
        "scalar": (0, 0, (0, 0, 0), "A1gp", 1),
        "baryon": (1, -2, (0, 0, 0), "Hg", 3),
        "averaged": (1, -1, (0, 1, 1), "B1", 1),
        "tetraquark": (1, 1, (0, 0, 0), "A1g", 1),
    }
    assert found["baryon"].time_reversal == [0]
    assert (found["rho"].ensemble, found["rho"].time_extent) == ("toy", 24)
    assert [own.number for own in found["rho"].members] == [0, 1, 2, 4, 5, 6]
    assert len(pasted(lapht, "bins")) == 5


def test_sigmonds_checksums_and_samplings(lapht):
    raw = bytearray((DATA / "sigmond_bins.bin").read_bytes())
    raw[raw.index(struct.pack("<d", sigmond_value(3, 0, 0)[2].real)) + 1] ^= 1
    Path("bins").write_bytes(raw)
    assert "checksum" in lapht("inspect", "bins").out
    for name in ("kpi_samplings.smp", "lambda_lambda_samplings.hdf5"):
        with pytest.raises(InputError, match=r"\[samples\]"):
            read(public(f"correlators/{name}"))
        Path("card.toml").write_text(lapht("inspect", public(f"correlators/{name}")).out)
        lapht("check", "card.toml")


def test_two_baryons_from_sigmond_need_no_further_key(lapht):
    label = "isosinglet_nucleon_nucleon T1g_1 [P=(0,0,0) G1g SS_0] [P=(0,0,0) G1g SS_0]"
    sigmond_bins.write(
        Path("c.h5"), VALUES[..., None, None], None, [sigmond_bins.Label(label, "BL")], "e", (4, 4, 4, 32)
    )
    np.testing.assert_array_equal(only(pasted(lapht, "c.h5")), VALUES)
    assert (read("c.h5").record.sector, read("c.h5").record.time_reversal) == ((0, 0, (0, 0, 0), "T1g", 1), [0])


def test_an_export_to_sigmond_comes_back(lapht):
    Path("bins").write_bytes((DATA / "sigmond_bins.bin").read_bytes())
    for name in ("rho", "scalar"):
        before = read("bins", dataset=(label := SIGMOND_MATRICES[name][0][3:-1]))
        fit = {"channel": "c", "gevp": {"t0": 2, "td": 3}, "range": [2, 4], "correlated": False}
        lapht.run({"channels": {"c": {"file": "bins", "dataset": label}}, "fits": [fit]}, "fit", status=None)
        lapht("export", lapht.output, "correlators", "--to", "again.h5")
        after = read("again.h5[/lapht]")
        np.testing.assert_allclose(after.values, before.values)
        assert (after.record.operators, after.record.sector) == (before.record.operators, before.record.sector)
    np.testing.assert_allclose(after.vevs, before.vevs)


def test_inspect_advises_on_signs_and_keeps_names_as_text(lapht):
    t = np.arange(16)
    sinh = (np.exp(-0.3 * t) - np.exp(-0.3 * (16 - t))) * (1 + 0.01 * np.random.default_rng(0).normal(size=(20, 16)))
    with h5py.File(name := 'a "b" [1].h5', "w") as file:
        file.update({'x"\n[y]': 1j * sinh, "other": VALUES})
    facts = json.loads(lapht("inspect", name, "--json").out)["channels"]
    assert [own["keys"].keys() - {"file", "dataset"} for own in facts] == [
        set(),
        {"phase", "time_extent", "image_sign"},
    ]
    assert [facts[1]["keys"][key] for key in ("phase", "time_extent", "image_sign")] == ["i", 16, -1]
    assert len(pasted(lapht, name)) == 2


@pytest.mark.parametrize("fault", [lambda *_: os.kill(os.getpid(), signal.SIGSEGV), lambda *_: sum(count())])
def test_a_crash_or_a_loop_in_hdf5_is_a_refusal(monkeypatch, fault):
    for number in (1, 2):
        write_hadrons(f"c.{number}.h5", {"Gamma5": VALUES[0]})
    sound = hdf5.array_of
    monkeypatch.setattr(apart, "_SECONDS", 0.5)
    monkeypatch.setattr(hdf5, "array_of", lambda own: fault() if "c.2" in own.file.filename else sound(own))
    with pytest.raises(InputError, match=r"c\.2\.h5: it is damaged"):
        read("c.*.h5")


def huge_npy(file):
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**4)})


def huge_npz(file):
    with zipfile.ZipFile(file, "w") as archive, archive.open("c.npy", "w") as member:
        huge_npy(member)


def huge_hdf5(shape):
    def write(file):
        with h5py.File(file, "w") as own:
            own.create_dataset("c", shape, "f8", chunks=(10, 10))

    return write


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (huge_npy, "far too few data"),
        (huge_npz, "far too few data"),
        (huge_hdf5((10**5, 10**4)), "far too few data"),
        (huge_hdf5((10**7, 10**7)), "limit of 2,147,483,648 numbers"),
        (lambda file: file.write(gzip.compress(b"0 " * 2**24, 1)), "more than 20,000,000 bytes"),
        (lambda file: pickle.dump(VALUES, file), "pickle"),
        (lambda file: np.save(file, np.array([{}])), "Python objects"),
        (lambda file: zipfile.ZipFile(file, "w").close(), "Save it as CSV"),
        (lambda file: file.write(b'<!DOCTYPE a [<!ENTITY b "c">]><grid/>'), "entities"),
    ],
)
def test_what_is_too_large_or_unsafe_is_refused_unread(monkeypatch, write, message):
    monkeypatch.setattr(reading, "MOST_TEXT", 2 * 10**7)
    with open("c", "wb+") as file:
        write(file)
    with pytest.raises(InputError, match=message):
        read("c")
