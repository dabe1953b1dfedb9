import gzip
import json
import re
import struct
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest

from lapht.formats.gauge import candidates, read_slices
from lapht.lattice import gauge

import dense
from gauge_writers import WRITERS, as_ildg, as_milc, as_nersc, as_openqcd, as_plain_ildg
from support import DATA, card, distance, public, read_field

PUBLIC = {
    "weak_field.lime": ("ildg", [4, 4, 4, 8], 0.994804132267),
    "ildg.l8t4b3360": ("ildg", [8, 8, 8, 4], 0.503866446950),
    "nersc.l8t4b3360": ("nersc", [8, 8, 8, 4], 0.503866446950),
    "lat.sample.l6666_nersc": ("nersc", [6, 6, 6, 6], 0.660648230686),
    "lat.sample.l4444.ildg": ("ildg", [4, 4, 4, 4], 0.594850158947),
    "lat.sample.l4444": ("milc", [4, 4, 4, 4], 0.594850158947),
    "lat.sample.l4448": ("milc", [4, 4, 4, 8], 0.569055724369),
    "lat.sample.l4448.gf": ("milc", [4, 4, 4, 8], 0.569055725854),
    "lat.sample.l8888": ("milc", [8, 8, 8, 8], 0.593560240433),
    "8x8x8x8b6.0000id3n1": ("ddalphaamg", [8, 8, 8, 8], 0.592431699204),
    "openQCD_qcd1_pb_L8T8_b6.0_c1.234_k0.13_r0_id4n1": ("openqcd", [8, 8, 8, 8], 0.001669681144),
    "openQCD_qcd1_ob_L8T8_b12.0_c1.1329_k0.07n1": ("openqcd", [8, 8, 8, 8], 0.766584520011),
    "lat.sample.l4448.scidac": ("scidac", [4, 4, 4, 8], 0.569055724369),
    "lat.sample.l4448.foreign": ("ildg", [4, 4, 4, 8], 0.569055724369),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_other_programs_files(lapht, name):
    facts = json.loads(lapht("inspect", public(f"gauge/{name}"), "--json").out)
    file_format, lattice, plaquette = PUBLIC[name]
    assert (facts["format"], facts["lattice"]) == (file_format, lattice)
    assert facts["plaquette"] == pytest.approx(plaquette, abs=1e-11 if facts["bits"] == 64 else 1e-6)


def test_a_file_that_states_no_size(lapht):
    path = public("gauge/conf_00000100.ildg")
    assert "--lattice" in lapht("inspect", path, status=2).err
    assert "0.56580022684" in lapht("inspect", path, "--lattice", "4,4,4,4").out


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_converts_to_the_same_links(lapht, name):
    """Every extent differs, so that no two directions can be mistaken."""
    links = dense.random_su3(np.random.default_rng(6), (8, 2, 6, 4, 4), 0.5)
    (lapht.folder / "field").write_bytes(WRITERS[name](links))
    facts = json.loads(lapht("inspect", "field", "--json").out)
    assert (facts["format"], facts["lattice"]) == (name.split()[0], [4, 6, 2, 8])
    file = next(own for own in candidates(lapht.folder / "field") if own.format == facts["format"])
    some = list(read_slices(lapht.folder / "field", file, [7, 0, 3]))
    assert abs(some - links[[7, 0, 3]]).max() < (1e-14 if facts["bits"] == 64 else 1e-6)
    for target, written in [("a.lime", "ildg"), ("b", "nersc")]:
        lapht("convert", "field", target)
        assert json.loads(lapht("inspect", target, "--json").out)["format"] == written
        assert abs(read_field(target) - links).max() < (1e-14 if facts["bits"] == 64 else 1e-6)


def test_convert_overwrites_only_when_told_and_never_with_a_bad_field(lapht, links):
    (lapht.folder / "bad").write_bytes(with_entry(links, 2))
    (lapht.folder / "target").write_text("mine")
    assert "give --force" in lapht("convert", DATA / "gauge.nersc", "target", status=2).err
    assert "not in SU(3)" in lapht("convert", "bad", "target", "--force", status=2).err
    assert "the file to be read" in lapht("convert", "bad", "./bad", "--force", status=2).err
    assert (lapht.folder / "target").read_text() == "mine"


@pytest.mark.parametrize(("name", "accuracy"), [("ildg", 0), ("ddalphaamg", 0), ("openqcd", 0), ("milc", 1e-5)])
def test_one_field_in_two_formats_gives_the_same_noisy_correlators(lapht, links, name, accuracy):
    (lapht.folder / "field").write_bytes(WRITERS[name](links))
    dilution = {"forward": "TF,SF,L1"}
    first = lapht.measure(card(dilution=dilution))["pion"]
    lapht.output = lapht.folder / "second"
    assert distance(lapht.measure(card(dilution=dilution, ensemble={"files": ["field"]}))["pion"], first) <= accuracy


def test_a_file_is_never_held_whole(lapht, monkeypatch):
    links = dense.unit_links(6, 6, 6, 128)
    (lapht.folder / "field").write_bytes(as_nersc(links, checksum=False))
    monkeypatch.setattr(gauge, "_MEASURED_BYTES", 0)
    lapht("inspect", DATA / "gauge.nersc")
    tracemalloc.start()
    try:
        assert "1.000000000000" in lapht("convert", "field", "field.lime").err
        assert tracemalloc.get_traced_memory()[1] < links.nbytes / 4
    finally:
        tracemalloc.stop()


def opened(links):
    changed = links.copy()
    changed[-1, ..., 3, :, :] = 0
    return changed


def flipped(raw, position):
    return raw[:position] + bytes([raw[position] ^ 1]) + raw[position + 1 :]


def with_entry(links, value):
    changed = links.copy()
    changed[3, 2, 1, 0, 1, 0, 0] = value
    return as_ildg(changed)


DAMAGE = {
    "empty": lambda nersc, links: b"",
    "none of NERSC": lambda nersc, links: b"<html>404</html>",
    "no END_HEADER": lambda nersc, links: nersc[:100],
    "cut off: a 4x4x4x8": lambda nersc, links: nersc[:-8],
    "at odds": lambda nersc, links: nersc + bytes(8),
    "states the checksum": lambda nersc, links: flipped(nersc, len(nersc) - 1001),
    "states the plaquette": lambda nersc, links: re.sub(rb"PLAQUETTE = 0\.\d", b"PLAQUETTE = 0.0", nersc),
    "cut off: a 4000000x": lambda nersc, links: nersc.replace(b"DIMENSION_1 = 4", b"DIMENSION_1 = 4000000"),
    "cut off: its record": lambda nersc, links: as_ildg(links)[:9000],
    "SciDAC checksum": lambda nersc, links: flipped(as_ildg(links), 9007),
    "MILC checksum": lambda nersc, links: flipped(as_milc(links), 9000),
    "cut off: a 4x4x4x8 lattice takes 147456": lambda nersc, links: as_milc(links)[:-4],
    "cut off: a 4x4x4x1048576": lambda nersc, links: struct.pack("<i", 2**20) + as_openqcd(links)[4:],
    "off SU(3) by": lambda nersc, links: flipped(as_openqcd(links), 24 + 8000 + 4),
    "open boundary": lambda nersc, links: as_openqcd(opened(links)),
    "links are zero": lambda nersc, links: as_ildg(np.roll(opened(links), 1, 0)),
    "gunzip": lambda nersc, links: gzip.compress(nersc),
    "NaN": lambda nersc, links: with_entry(links, np.nan),
    "not in SU": lambda nersc, links: with_entry(links, 2),
    "even extents": lambda nersc, links: as_ildg(dense.unit_links(4, 4, 3, 8)),
    "it is 4x4x4x4, but": lambda nersc, links: as_ildg(links[:4]),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_bad_file_stops_the_run_before_any_work(lapht, links, message):
    good = DATA / "gauge.nersc"
    (lapht.folder / "bad").write_bytes(DAMAGE[message](good.read_bytes(), links))
    printed = lapht.run(card(ensemble={"files": [str(good), "bad"]}), "run", status=2).err
    assert message in printed
    assert "bad" in printed
    assert not lapht.files("modes")


def test_two_rows_with_their_checksum(lapht):
    facts = json.loads(lapht("inspect", DATA / "two_rows.ildg", "--json").out)
    assert facts["plaquette"] == pytest.approx(0.726842799940, abs=1e-12)
    assert facts["checksums"]


OTHER_GROUPS = {
    "nersc": lambda links, n: as_nersc(links, rows=n).replace(b"4D_SU3_GAUGE", f"4D_SU{n}_GAUGE_{n}x{n}".encode()),
    "nersc mislabelled": lambda links, n: as_nersc(links, rows=n),
    "ildg": lambda links, n: as_plain_ildg(links),
    "ildg unstated": lambda links, n: as_plain_ildg(links, field=None),
    "ildg short and unstated": lambda links, n: as_plain_ildg(links[..., :-1, :], None, 32, field=None, precision=None),
    "milc": lambda links, n: as_milc(links),
    "openqcd": lambda links, n: struct.pack("<4id", 4, 2, 2, 2, 1.0) + links.tobytes(),
}


@pytest.mark.parametrize("colours", [2, 4])
@pytest.mark.parametrize("name", OTHER_GROUPS)
def test_another_gauge_group_is_refused_as_that(lapht, name, colours):
    links = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 2, 2, 2, 4, colours, 2 * colours)).view(complex))[0]
    (lapht.folder / "field").write_bytes(OTHER_GROUPS[name](links, colours))
    assert f"a gauge field of SU({colours})" in lapht("inspect", "field", status=2).err


def test_a_file_cut_to_the_size_of_another_group_is_still_cut_off(lapht, links):
    (lapht.folder / "field").write_bytes(as_nersc(links)[: -links.nbytes * 5 // 9])
    assert "cut off" in lapht("inspect", "field", status=2).err


def records_of(raw):
    """(type, flags, content)"""
    while raw:
        _, _, flags, length, kind = struct.unpack(">IHHQ128s", raw[:144])
        yield kind.rstrip(b"\0").decode(), flags, raw[144 : 144 + length]
        raw = raw[144 + length + -length % 8 :]


def test_written_files_hold_what_grid_chroma_and_milc_ask_for(lapht, links):
    (lapht.folder / "run2_cfg.1040").write_bytes(as_milc(links))
    lapht("convert", "run2_cfg.1040", "a7.ildg")
    lapht("convert", "a7.ildg", "b8.nersc")
    header = (lapht.folder / "b8.nersc").read_bytes().partition(b"END_HEADER")[0].decode()
    keys = dict(line.split(" = ") for line in header.splitlines()[1:])
    assert (keys["SEQUENCE_NUMBER"], keys["DATATYPE"]) == ("1040", "4D_SU3_GAUGE_3x3")
    assert float(keys["PLAQUETTE"]) == pytest.approx(dense.plaquette(links), abs=1e-7)
    kinds, flags, contents = zip(*records_of((lapht.folder / "a7.ildg").read_bytes()), strict=True)
    scidac = [f"scidac-{name}-xml" for name in ("private-file", "file", "private-record", "record")]
    assert list(kinds) == [*scidac, "ildg-format", "ildg-data-lfn", "ildg-binary-data", "scidac-checksum"]
    assert flags == (0x8000, 0x4000, 0x8000, 0, 0, 0, 0, 0x4000)
    file, _, record, info = map(ElementTree.fromstring, contents[:4])
    assert file.findtext("dims") == "4 4 4 8"
    assert int(record.findtext("typesize")) * int(record.findtext("datacount")) * 512 == len(contents[6])
    assert info.findtext("plaq") == keys["PLAQUETTE"]
