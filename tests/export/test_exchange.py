"""Correlators and energies to and from other programs' formats."""

import csv
import gzip
import re
from pathlib import Path

import h5py
import numpy as np
import pyerrors
import pytest
from pyerrors.input.json import dump_to_json, load_json

from lapht.analysis.correlators import hermitian

from support import PION, card, public
from synthetic import TIMES, fitted, matrix, noisy

VALUES = matrix(np.random.default_rng(0), [0.2, 0.5], np.array([[1, 0.5], [0.3, -1]]), 12, times=8)
FITS = [{"gevp": {"t0": 1, "td": 3}, "level": n, "range": [2, 6]} for n in range(2)]


def read_back(lapht, file, **keys):
    """As the results folder has it, whether or not a fit would succeed."""
    fit = {"name": "f", "channel": "c", "range": [1, 4], "gevp": {"t0": 1, "td": 2}, "correlated": False}
    lapht.run({"channels": {"c": {"file": str(file)} | keys}, "fits": [fit]}, "fit")
    return lapht.raw("c")


def refusal(lapht, file, **keys):
    return lapht.run({"channels": {"c": {"file": str(file)} | keys}}, "run", status=2).err


def gvar_text(names):
    return "".join(f"{name} {' '.join(map(repr, row.tolist()))}\n" for name, own in names.items() for row in own)


def test_each_format_gives_the_same_matrix(lapht):
    entries = {f"rho.{'ab'[i]}{'ab'[j]}": VALUES[..., i, j] for i, j in np.ndindex(2, 2)}
    Path("c.txt").write_bytes(("# made up\n" + gvar_text(entries)).replace("\n", "\r\n").encode("utf-8-sig"))
    with h5py.File("c.h5", "w") as file:
        file.update(entries | {"group/whole": VALUES})
    observables = np.apply_along_axis(lambda own: np.array(pyerrors.Obs([own], ["e"])), 0, VALUES)
    dump_to_json(pyerrors.Corr(list(observables)), "c")
    names = [["rho.aa", "rho.ab"], ["rho.ba", "rho.bb"]]
    for file, dataset in [
        ("c.txt", None),
        ("c.h5", "rho"),
        ("c.h5", "/group/whole"),
        ("c.h5", names),
        ("c.json.gz", None),
    ]:
        np.testing.assert_allclose(read_back(lapht, file, dataset=dataset), VALUES, atol=1e-14)
    assert "several correlators: rho, group/whole" in refusal(lapht, "c.h5")
    assert "did you mean 'rho'" in refusal(lapht, "c.h5", dataset="rh0")
    assert "square matrix" in refusal(lapht, "c.h5", dataset=["rho.aa", "rho.bb"])


def test_the_public_files_load_as_they_are(lapht):
    folder = public("correlators")
    etas, etab = np.load(folder / "etas.npy"), np.load(folder / "etab.npy")
    np.testing.assert_allclose(read_back(lapht, folder / "etas.data").ravel(), etas.ravel())
    # The operators of the .npy file are in another order.
    found = read_back(lapht, folder / "etab.h5", dataset="1s0")
    np.testing.assert_allclose(np.sort(found.real.reshape(113, 23, -1)), np.sort(etab.reshape(113, 23, -1)))
    theirs = load_json(str(folder / "matrix_correlator_V1V1.json.gz"), verbose=False)
    found = read_back(lapht, folder / "matrix_correlator_V1V1.json.gz")[:, 7, 1, 2]
    np.testing.assert_allclose(found, theirs[7][1, 2].value + next(iter(theirs[7][1, 2].deltas.values())))


def with_nan():
    values = VALUES.copy()
    values[3, 5, 1, 0] = np.nan
    return values


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (with_nan(), {}, "NaN or an infinity at configuration 3, t = 5, sink 1, source 0"),
        (np.ones((5, 8, 2, 3)), {}, "shape (5, 8, 2, 3)"),
        (np.ones(8), {}, "shape (8,)"),
        (np.ones((0, 8)), {}, "empty"),
        (np.array([["a"]]), {}, "numbers are needed"),
        (VALUES, {"time_extent": 6}, "the file has 8 times"),
        (VALUES, {"select": [2]}, "has 0 to 1"),
        (VALUES, {"time_reversal": [1]}, "one sign for each"),
        (VALUES, {"vevs": "c.npy"}, "vacuum values need the shape"),
        (VALUES, {"symmetry": "isotriplet T1u"}, "T1up"),
        (b"", {}, "no data"),
        (b"\x93NUMPY\x01", {}, "cut off"),
        (b"a 1 2 3\na 1 2\n", {}, "line 2 has 2 values"),
        (b"a 1 2 x\n", {}, "line 1"),
        (b"a 1 nan\n", {}, "NaN"),
        (b'{"obsdata": [', {}, "not whole JSON"),
        (gzip.compress(b"a 1 2 3\n" * 50)[:20], {}, "cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_named(lapht, content, keys, message):
    if isinstance(content, bytes):
        Path("c.npy").write_bytes(content)
    else:
        np.save("c.npy", content)
    assert message in refusal(lapht, "c.npy", **keys)


def test_pyerrors_loads_correlators_and_energies_with_their_correlation(lapht):
    fitted(lapht, VALUES, [*FITS, FITS[0] | {"akaike": True}])
    for item in ("correlators", "energies"):
        lapht("export", lapht.output, item, "--to", f"{item}.json.gz")
    entry, expected = load_json("correlators.json.gz", verbose=False)[3][0, 1], hermitian(VALUES)[:, 3, 0, 1]
    energies, ours = load_json("energies.json.gz", verbose=False), lapht.energies()
    gap, samples = energies[1] - energies[0], lapht.array("samples")
    for own in (entry, gap, *energies):
        own.gamma_method(S=0)
    assert (entry.value, entry.dvalue) == pytest.approx((expected.mean(), expected.std(ddof=1) / np.sqrt(12)))
    for own in energies:
        assert (own.value, own.dvalue) == pytest.approx((ours[own.tag]["energy"], ours[own.tag]["error"]))
    assert gap.dvalue == pytest.approx(np.sqrt(11) * (samples[1:, 1] - samples[1:, 0]).std())
    assert entry.names == energies[0].names


def test_a_complex_matrix_survives_pyerrors_format(lapht):
    values = matrix(np.random.default_rng(1), [0.2, 0.5], np.array([[1, 0.5j], [0.3, -1]]), 12)
    fitted(lapht, values, FITS)
    lapht("export", lapht.output, "correlators", "--raw", "--to", "c.json")
    assert len(load_json("c.json", verbose=False, gz=False)) == 2
    np.testing.assert_allclose(read_back(lapht, "c.json"), values, atol=1e-14)


def test_csv_keeps_names_as_text(lapht):
    names = ["=1+1", 'a,"b"']
    fitted(
        lapht, noisy(np.exp(-0.3 * TIMES), np.random.default_rng(2), 20), [{"name": n, "range": [2, 6]} for n in names]
    )
    tables = {}
    for item in ("energies", "samples", "correlators"):
        lapht("export", lapht.output, item, "--to", "out.csv")
        tables[item] = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["name"] for row in tables["energies"]] == ["'=1+1", 'a,"b"']
    assert (
        float(tables["energies"][0]["energy"])
        == float(tables["samples"][0]["'=1+1"])
        == lapht.energies()["=1+1"]["energy"]
    )
    assert len(tables["samples"]) == 21
    assert float(tables["correlators"][4]["real"]) == pytest.approx(lapht.raw("c")[:, 4].mean())


def test_exports_refuse_a_wrong_format_and_spare_their_inputs(lapht):
    fitted(lapht, VALUES, FITS, analysis={"resampling": "bootstrap", "samples": 30})
    export = ("export", lapht.output)
    assert "may be json, csv, pyerrors" in lapht(*export, "energies", "--to", "e.npy", status=2).err
    assert "jackknife" in lapht(*export, "energies", "--to", "e.json.gz", status=2).err
    assert "overwrite" in lapht(*export, "correlators", "--to", "values_0.npy", status=2).err
    np.testing.assert_array_equal(np.load("values_0.npy"), VALUES)


def sigmond_values(lapht, channel):
    lapht("export", lapht.output, "correlators", "--channel", channel, "--to", "bins.h5")
    with h5py.File("bins.h5") as file:
        assert file["Info/FIdentifier"].dtype == "S18"
        assert b"<MCEnsembleInfo>lapht|1|1|4|4|4|8</MCEnsembleInfo>" in file["lapht/Header"][()]
        return {key: own[()] for key, own in file["lapht/Values"].items()}


def test_sigmonds_bins_have_its_labels_and_the_vacuum_term(lapht):
    scalars = ["glueball P=(0,0,0) A1gp_1 TrEig", "glueball P=(0,0,0) A1gp_1 Loop D1"]
    moving = ["pion P=(0,1,1) A2m_1 PSD_0", "pion P=(0,1,1) A2m_1 TSD_0 D3"]
    raw = lapht.measure(card({"scalar": scalars, "moving": moving, "pion": [PION]}))
    key = "<MCObservable><CorrT>{} time=2 HermMat<|CorrT><Arg>{}<|Arg><|MCObservable>".format
    pair = "BL{pion P=(0,1,1) A2m_1 LSD_0 D1} BL{pion P=(0,1,1) A2m_1 TSD_0}"
    found = sigmond_values(lapht, "moving")
    assert len(found) == 3 * 8 * 2
    np.testing.assert_allclose(
        found[key(pair, "Re")] + 1j * found[key(pair, "Im")], hermitian(raw["moving"])[:, 2, 0, 1]
    )
    found = sigmond_values(lapht, "scalar")
    pair = f"BL{{{scalars[0]}}} GI{{isosinglet S=0 P=(0,0,0) A1gp_1 Loop_D1 1}}"
    np.testing.assert_allclose(found[key(pair, "Re")], hermitian(raw["scalar"])[:, 2, 0, 1].real)
    vev = f"<MCObservable><VEV><BLOperatorString>{scalars[0]}<|BLOperatorString><|VEV><Arg>Re<|Arg><|MCObservable>"
    np.testing.assert_allclose(found[vev], lapht.array("eigenvalues").sum(2).mean(1))


@pytest.mark.parametrize(("words", "length"), [(" D8", 1), ("", 9)])
def test_a_length_beyond_sigmonds_three_bits_gets_a_free_name(lapht, words, length):
    pair = f"isotriplet_pion_pion T1up_3 [P=(0,0,1) A2m LSD_0{words}] [P=(0,0,-1) A2m SS_0]"
    labels = ["pion P=(0,0,0) T1up_3 SD_0 D7", f"pion P=(0,0,0) T1up_3 SD_0{words}", pair]
    lapht.run(card({"rho": labels}, operators={"meson_length": length}, smearing={"eigenvectors": 2}))
    names = {name for key in sigmond_values(lapht, "rho") for name in re.findall(r"\w\w{.*?}", key)}
    assert sorted(name[:3] for name in names) == ["BL{", "GI{", "GI{"]
    assert f"BL{{{labels[0]}}}" in names


def test_sigmond_has_labels_for_two_baryons_and_none_for_three_hadrons(lapht):
    pair = "isosinglet_nucleon_nucleon T1g_3 [P=(0,0,0) G1g SS_0] [P=(0,0,0) G1g SS_0]"
    triple = "isoseptet_pion_pion_pion A1um_1" + " [P=(0,0,0) A1um SS_0]" * 3
    lapht.run(card({"pair": [pair], "triple": [triple]}, smearing={"eigenvectors": 3}))
    assert all(f"BL{{{pair}}}" in key for key in sigmond_values(lapht, "pair"))
    assert all("GI{isoseptet S=0 P=(0,0,0) A1um_1 pion_pion_pion" in key for key in sigmond_values(lapht, "triple"))
