"""Seeded property tests of the parsers: any input gives the right value or a message, never a crash."""

import copy
import tomllib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lapht.card.load import load_card
from lapht.cluster.placement import Placement
from lapht.errors import InputError
from lapht.formats.gauge import read_slices
from lapht.measure.verification import verify_gauge
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.run.execute import Run
from lapht.wick.dilution import DilutionScheme

import dense
from gauge_writers import WRITERS
from studies import study
from support import DATA, toml

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

OPTIONS = Options(1, 1, False, 64.0, 3)
LABELS = [
    "pion P=(0,0,1) A2m_1 SS_0",
    "nucleon P=(0,0,0) G1g_2 SD_1 D2 I3=-1/2",
    "glueball P=(0,0,0) A1gp_1 TrWEig",
    "isotriplet_pion_pion T1up_3 [P=(0,0,1) A2m SS_0] [P=(0,0,-1) A2m SS_0]",
]
LINKS = dense.random_su3(np.random.default_rng(8), (2, 2, 4, 2, 4), 0.5)
SCALARS = st.integers(-3, 9) | st.integers() | st.floats() | st.booleans() | st.text("ab/~*\0é ", max_size=4)
VALUES = st.recursive(
    SCALARS, lambda own: st.lists(own, max_size=4) | st.dictionaries(st.sampled_from(["rho", "a"]), own)
)


def places(value, path=()):
    inner = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [path] * bool(path) + [own for key, part in inner for own in places(part, (*path, key))]


@st.composite
def spliced(draw, whole, parts):
    start = draw(st.integers(0, len(whole)))
    return whole[:start] + draw(parts) + whole[start + draw(st.integers(0, 4)) :]


@given(place=st.sampled_from(places(study())), value=VALUES)
def test_any_value_anywhere_in_a_card(tmp_path, place, value):
    sections = inner = copy.deepcopy(study())
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = value
    lines = (f"{key} = {toml(own)}\n" for key, own in sections.items())
    text = "".join(lines).replace("NaN", "nan").replace("Infinity", "inf")
    try:
        file = load_card(tmp_path / "card.toml", text)
        Run(file, tmp_path / "out", None, Placement.of(file.card, None, workers=0))
    except InputError as error:
        assert "card.toml" in str(error) or "gauge file" in str(error)


@given(raw=spliced((DATA / "single_site.toml").read_bytes(), st.binary(max_size=4)))
def test_any_bytes_in_a_card(tmp_path, raw):
    (tmp_path / "card.toml").write_bytes(raw)
    try:
        file = load_card(tmp_path / "card.toml")
    except InputError as error:
        assert "card.toml" in str(error)
    else:
        assert file.mistakes or file.card.model_dump(exclude_unset=True).keys() == tomllib.loads(file.text).keys()


@given(data=st.data(), label=st.sampled_from(LABELS))
def test_case_and_spaces_do_not_change_an_operator(data, label):
    spaces = st.text(" \t\xa0", min_size=1, max_size=3)
    typed = "".join(
        data.draw(spaces)
        if letter == " "
        else f"{letter} "
        if letter == ","
        else data.draw(st.sampled_from([letter.lower(), letter.upper()]))
        for letter in f" {label} "
    )
    assert [own.label for own in resolve(typed, OPTIONS)] == [own.label for own in resolve(label, OPTIONS)]


@given(label=st.sampled_from(LABELS).flatmap(lambda own: spliced(own, st.text("0129-_*,=()[] /DP²", max_size=3))))
def test_a_mangled_label_is_refused_or_names_what_it_says(label):
    try:
        operators = resolve(label, OPTIONS)
    except InputError as error:
        assert label in str(error)
    else:
        assert [resolve(own.label, OPTIONS)[0].products for own in operators] == [own.products for own in operators]


@given(text=spliced("TI16,SF,LB8", st.text("tTsSlLfFiIbB019, ()²-", max_size=3)))
def test_a_mangled_scheme_is_refused_or_survives_printing(text):
    with suppress(ValueError):
        scheme = DilutionScheme.parse(text)
        assert DilutionScheme.parse(str(scheme)) == scheme == DilutionScheme.parse(f" {text.lower()} ")


@pytest.mark.parametrize("name", ["nersc 2 32 BIG", "nersc 3 64 LITTLE", "ildg", "milc", "openqcd", "ddalphaamg"])
@given(data=st.data())
def test_a_damaged_gauge_file_is_refused_or_gives_the_same_field(tmp_path, device, name, data):
    raw, path = bytearray(WRITERS[name](LINKS)), tmp_path / "field"
    position = data.draw(st.integers(0, 500) | st.integers(0, len(raw) - 1) | st.integers(len(raw) - 300, len(raw) - 1))
    if data.draw(st.integers(0, 5)):
        raw[position] ^= 1 << data.draw(st.integers(0, 7))
    else:
        del raw[position:]
    path.write_bytes(raw)
    try:
        file = verify_gauge(device, path).file
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert abs(np.array(list(read_slices(path, file))) - LINKS).max() < (1e-6 if file.bits == 32 else 1e-10)
