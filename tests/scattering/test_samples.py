"""Files of samples, and three real spectra. Those are other groups' data, and are not part of the project."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest

import lapht as api
from lapht.errors import InputError
from lapht.formats.samples import read_samples

from spectra import save_samples
from support import ROOT, public

COLUMNS = {"π": np.array([0.14, 0.141, 0.139, 0.1405, 0.1395, 0.14]), "A1, 0": 0.3 - 0.01 * np.arange(6.0)}
RATIO = [{"name": "r", "ratio": ["A1, 0", "π"]}]


def table(separator=",", mark=".", order=range(6)):
    rows = [[str(n), *(repr(own[n].item()).replace(".", mark) for own in COLUMNS.values())] for n in order]
    return "".join(separator.join(row) + "\n" for row in [["sample", "π", '"A1, 0"'], *rows])


@pytest.mark.parametrize(
    "content",
    [
        table().encode(),
        table().replace("\n", "\r\n").encode("utf-8-sig"),
        table("\t").encode("utf-16"),
        ("sep=;\n" + table(";", ",")).encode(),
        ("Energies of D200,,\n,,\n" + table().replace("\n", ",\n") + ",,,\n\n").encode(),
        ("# " + table("   ")).encode(),
        table().replace("\n", "\n-,[1/a],[1/a]\n", 1).encode(),
        table(order=[3, 0, 5, 1, 2, 4]).encode(),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "s.csv").write_bytes(content)
    found = read_samples(tmp_path / "s.csv").columns
    assert {name: own.tolist() for name, own in found.items()} == {name: own.tolist() for name, own in COLUMNS.items()}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(order=range(1, 6)), "has sample 1 where 0 should be"),
        (table() + "6,0.14,\n", "Samples of different lengths"),
        (table() + "mean,0.14,0.3\n", "line 8: 'mean' is not the number of a sample"),
        (table().replace("0.141", "#N/A"), "line 3, column 'π': '#N/A' is not a number"),
        (table().partition("\n")[2], "must have the name of each column"),
        (table().replace('"A1, 0"', "π"), "two columns are named 'π'"),
        (table(order=range(3)), "errors need 5 samples"),
    ],
)
def test_bad_tables(lapht, text, words):
    Path("s.csv").write_text(text, "utf-8")
    sections = {"samples": {"file": "s.csv", "resampling": "bootstrap"}, "derived": RATIO}
    assert words in lapht.run(sections, "fit", status=2).err


def test_sampled_energies_stand_for_fits(lapht):
    lapht.run(
        {"samples": save_samples(COLUMNS), "derived": RATIO, "analysis": {"scale": {"fit": "π", "mev": 140}}}, "run"
    )
    found, ratios = lapht.json("spectrum"), COLUMNS["A1, 0"] / COLUMNS["π"]
    assert [found["derived"]["r"][key] for key in ("value", "error")] == pytest.approx(
        [ratios[0], ratios[1:].std(ddof=1)]
    )
    assert found["inverse_spacing_mev"][0] == pytest.approx(1000)
    assert "Give `resampling" in lapht.run({"samples": {"file": "samples.csv"}, "derived": RATIO}, "fit", status=2).err


def test_a_jackknife_that_is_called_a_bootstrap(lapht):
    rows = 1 + 0.1 * np.random.default_rng(0).normal(size=(50, 4))
    samples = save_samples(dict(zip("abcd", np.vstack([rows.mean(0), (rows.sum(0) - rows) / 49]).T, strict=True)))
    derived = [{"name": own, "ratio": list(own)} for own in ("ab", "cd")]
    assert "as in a jackknife" in lapht.run({"samples": samples, "derived": derived}, "fit").err


@pytest.mark.parametrize("order", "<>")
def test_sigmonds_binary_form_in_either_byte_order(tmp_path, order):
    header, values = b"<MCSamplingInfo><Jackknife/></MCSamplingInfo>", COLUMNS["π"]
    record = struct.pack(f"{order}QI6d", 52, 6, *values)
    key = struct.pack(f"{order}4I", 3, 5 << 3 | 6, *struct.unpack(">2I", b"E_lab   ")).ljust(96, b"\0")
    start = 13 + len(header)
    body = struct.pack(f"{order}Qci", start + len(record), b"N", len(header)) + header + record
    body += struct.pack(f"{order}QQ", 1, 96) + key + struct.pack(f"{order}Q", start)
    content = (b"L" if order == "<" else b"B") + b"Sigmond--SamplingsFile".ljust(32) + body
    (path := tmp_path / "s.smp").write_bytes(content)
    found = read_samples(path)
    assert (found.resampling, list(found.columns)) == ("jackknife", ["E_lab 5", "E_lab"])
    assert found.columns["E_lab"].tolist() == values.tolist()
    path.write_bytes(content[:-20])
    with pytest.raises(InputError, match="cut off"):
        read_samples(path)


def spectrum(name):
    if not (path := ROOT.parent / "shared" / "scattering" / name).exists():
        pytest.skip(f"{name} is another group's spectrum, and is not part of the project")
    return path


def test_sigmonds_own_files(lapht):
    samples = {"file": str(public("correlators/kpi_samplings.smp")), "units": {"*_mpi*": "pion"}}
    lapht.run({"samples": samples, "derived": [{"name": "d", "difference": ["A1_P2_Elab_mpi 3", "kaon"]}]}, "fit")
    columns, found = read_samples(spectrum("kstar.csv")).columns, lapht.json("spectrum")["derived"]["d"]
    expected = columns["A1(2) 3"] - columns["kaon"]
    assert (found["value"], found["error"]) == pytest.approx((expected[0], expected[1:].std(ddof=1)))
    path = public("correlators/lambda_lambda_samplings.hdf5")
    for name in (path, Path(f"{path}[/ensemble0]")):
        assert len(read_samples(name).columns["E_lab_0 3"]) == 2001


# Of a separate calculation: (value, error) of parameters, χ², and poles.
EXPECTED = {
    "rho": ({"M": (0.39677, 0.00133), "g": (5.326, 0.189)}, 19.32, [[(0.39491, 0.00135), (-0.01253, 0.00085)]]),
    "kstar": ({"M": (3.791, 0.019), "g": (5.91, 0.26)}, 20.24, [[(3.781, 0.018), (-0.0690, 0.0063)]]),
    "kstar_determinant": ({"M": (3.783, 0.018), "g": (5.71, 0.27)}, 11.8866, [[(3.774, 0.017), (-0.0636, 0.0063)]]),
    "lambda1405": (
        {"A00": (2.3, 1.4), "A11": (-10.1, 1.0), "A01": (9.2, 0.9), "B01": (-18, 12)},
        19.85,
        [[(6.753, 0.014), (0, 1e-9)], [(7.062, 0.018), (-0.078, 0.030)]],
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("card", ["rho", "kstar", "lambda1405"])
def test_real_spectra(tmp_path, card):
    for name, found in api.run(spectrum(f"{card}.toml"), tmp_path, stage="fit").scattering.items():
        parameters, chi2, poles = EXPECTED[name]
        assert found.chi2 == pytest.approx(chi2, abs=0.02)
        for key, (value, error) in parameters.items():
            assert abs(found.parameters[key][0] - value) < error / 3
            assert found.details["linear_errors"][key] == pytest.approx(error, rel=0.1)
        for pole, parts in zip(found.poles, poles, strict=False):
            assert all(abs(own - value) < error / 3 for own, (value, error) in zip(pole["energy"], parts, strict=True))
        assert len(found.poles) >= len(poles)
    if card == "rho":
        for level, own in json.loads(spectrum("levels.json").read_text())["rho"]["levels"].items():
            assert found.levels[level]["phase_shift"][0] == pytest.approx(own["phase_shift"], abs=1e-3)
            assert found.levels[level]["model_cm"] == pytest.approx(own["model_cm"], abs=1e-6)
