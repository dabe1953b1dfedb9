import json
import re

import numpy as np
import pytest

from lapht.formats import ildg
from lapht.formats.gauge import read_gauge

import dense
from support import DATA, card, public

PUBLIC = {
    "weak_field.lime": ("ildg", [4, 4, 4, 8], 0.994804132267),
    "ildg.l8t4b3360": ("ildg", [8, 8, 8, 4], 0.503866446950),
    "nersc.l8t4b3360": ("nersc", [8, 8, 8, 4], 0.503866446950),
    "lat.sample.l6666_nersc": ("nersc", [6, 6, 6, 6], 0.660648230686),
    "lat.sample.l4444.ildg": ("ildg", [4, 4, 4, 4], 0.594850158947),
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


def as_ildg(links):
    with open("field.lime", "w+b") as file:
        ildg.write(file, links, 0, 0)
        file.seek(0)
        return file.read()


def test_one_field_in_two_formats_gives_the_same_noisy_correlators(lapht, links):
    as_ildg(links)
    np.testing.assert_array_equal(read_gauge(lapht.folder / "field.lime").links, links)
    dilution = {"forward": "TF,SF,L1"}
    first = lapht.measure(card(dilution=dilution))["pion"]
    lapht.output = lapht.folder / "second"
    np.testing.assert_array_equal(
        lapht.measure(card(dilution=dilution, ensemble={"files": ["field.lime"]}))["pion"], first
    )


def flipped(raw, position):
    return raw[:position] + bytes([raw[position] ^ 1]) + raw[position + 1 :]


def with_entry(links, value):
    changed = links.copy()
    changed[3, 2, 1, 0, 1, 0, 0] = value
    return as_ildg(changed)


DAMAGE = {
    "empty": lambda nersc, links: b"",
    "neither a NERSC nor": lambda nersc, links: b"<html>404</html>",
    "no END_HEADER": lambda nersc, links: nersc[:100],
    "cut off: a 4x4x4x8": lambda nersc, links: nersc[:-8],
    "at odds": lambda nersc, links: nersc + bytes(8),
    "states the checksum": lambda nersc, links: flipped(nersc, len(nersc) - 1001),
    "states the plaquette": lambda nersc, links: re.sub(rb"PLAQUETTE = 0\.\d", b"PLAQUETTE = 0.0", nersc),
    "cut off: a 4000000x": lambda nersc, links: nersc.replace(b"DIMENSION_1 = 4", b"DIMENSION_1 = 4000000"),
    "cut off: its record": lambda nersc, links: as_ildg(links)[:9000],
    "SciDAC checksum": lambda nersc, links: flipped(as_ildg(links), 9007),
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
