"""Tables of correlators: each is read rightly or refused, in whatever way it is set out."""

import gzip
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lapht.errors import InputError
from lapht.formats.correlators.series import AmbiguousLayoutError

from correlator_files import numbers_of, pasted, pion, read, single

SEEDED = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
VALUES = pion()
COMPLEX = VALUES + 1e-3j * np.random.default_rng(1).normal(size=VALUES.shape)
NUMBERS = list(range(1000, 1120, 10))
PLACES = list(product(range(12), range(10)))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(rows, *above, separator=" "):
    Path("c.txt").write_text(
        "".join(f"{line}\n" for line in [*above, *(separator.join(map(str, own)) for own in rows)])
    )
    return "c.txt"


@st.composite
def layouts(draw):
    """A header, rows, and what they should give."""
    count, times, first = draw(st.integers(6, 14)), draw(st.integers(6, 12)), draw(st.sampled_from([0, 0, 1, 3]))
    values = pion(count, times, draw(st.integers(0, 99))) * draw(st.sampled_from([1, -1, 1e-12, 1e9]))
    shape, has_header = draw(st.sampled_from(["rows", "columns", "long"])), draw(st.booleans())
    numbers = [100 + 4 * n for n in range(count)] if draw(st.booleans()) else None
    t, cfg = draw(st.sampled_from(["t", "Time", "x0"])), draw(st.sampled_from(["cfg", "Config_ID", "traj"]))
    if shape == "rows":
        first, style = first * has_header, draw(st.sampled_from(["t{}", "C({})", "t={}"]))
        header = [cfg] * bool(numbers) + [style.format(first + n) for n in range(times)]
        rows = [[*(numbers or ())[n : n + 1], *own] for n, own in enumerate(values.tolist())]
    elif shape == "columns":
        numbers = numbers if has_header else None
        header = (
            [t, *(f"{cfg[:4].lower()}{n}" for n in numbers)] if numbers else [t, *(f"V{n + 1}" for n in range(count))]
        )
        rows = [[first + n, *own] for n, own in enumerate(values.T.tolist())]
    else:
        parts = draw(st.sampled_from([1, 2]))
        values = values * (1 + 0.01j * np.random.default_rng(0).normal(size=values.shape)) if parts == 2 else values
        header = [cfg] * bool(numbers) + [t, *["re", "im"][:parts]]
        places = sorted(np.ndindex(values.shape), key=(lambda own: own[::-1]) if draw(st.booleans()) else None)
        cells = np.stack([values.real, values.imag], -1).tolist()
        rows = [[*(numbers or ())[n : n + 1], first + k, *cells[n][k][:parts]] for n, k in places]
    order = draw(st.permutations(range(len(header)))) if has_header else range(len(header))
    if numbers is None and shape == "columns":
        order = range(len(header))
    return (
        [header[i] for i in order] if has_header else None,
        [[row[i] for i in order] for row in rows],
        values,
        first,
        numbers,
    )


@st.composite
def texts(draw):
    header, rows, *expected = draw(layouts())
    separator = draw(st.sampled_from([" ", "   ", "\t", ",", ", ", ";", "|"]))
    style, quote = draw(st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"])), draw(st.sampled_from(["", "", '"']))
    mark = draw(st.sampled_from(".,")) if separator in ";\t" else "."
    as_floats = draw(st.booleans())  # as numpy.savetxt writes whole numbers

    def cell(value):
        text = (
            value
            if isinstance(value, str)
            else style.format(float(value))
            if as_floats or isinstance(value, float)
            else str(value)
        )
        return quote + (text if isinstance(value, str) else text.replace(".", mark)) + quote

    lines = [separator.join(map(cell, row)) + draw(st.sampled_from([""])) for row in rows]
    for place, extra in draw(
        st.lists(st.tuples(st.integers(1, len(lines)), st.sampled_from(["", "  ", "# 3 4"])), max_size=3)
    ):
        lines.insert(place, extra)
    if header:
        lines.insert(0, draw(st.sampled_from(["", "# ", "% "])) + separator.join(map(cell, header)))
    above = draw(st.sampled_from([[], ["Pion correlator", ""], ["# made by me, on 2 March"], ["Nt = 64", "beta: 3.4"]]))
    text = draw(st.sampled_from(["\n", "\r\n"])).join([*above, *lines, ""])
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    return gzip.compress(content) if draw(st.booleans()) else content, *expected


@settings(SEEDED, max_examples=300)
@given(texts())
def test_every_usual_form_gives_the_same_numbers(case):
    content, values, first, numbers = case
    Path("c.txt").write_bytes(content)
    channel = read("c.txt")
    np.testing.assert_array_equal(channel.values[:, first:, 0, 0], values)
    assert channel.record.undefined == list(range(first))
    assert numbers_of(channel) == list(map(str, numbers or ()))
    assert not channel.record.doubts


@settings(SEEDED, max_examples=200)
@given(
    texts(),
    st.integers(0, 10**6),
    st.integers(0, 40),
    st.sampled_from([b"", b"\n", b",", b"x", b"-1", b'"', b"9" * 30, b"nan"]),
)
def test_a_changed_table_is_read_or_refused(case, place, length, insert):
    content = gzip.decompress(case[0]) if case[0].startswith(b"\x1f\x8b") else case[0]
    place %= len(content)
    Path("c.txt").write_bytes(content[:place] + insert + content[place + length :])
    try:
        channel = read("c.txt")
    except InputError as error:
        assert "c.txt" in str(error) or "its file" in str(error)
    else:
        assert np.isfinite(np.delete(channel.values, channel.record.undefined, 1)).all()


def blocks(line, between=lambda n: ""):
    return [
        [between(n) + "\n" * (t == 0 and bool(between(n))) + line(n, t) if t == 0 else line(n, t)] for n, t in PLACES
    ]


def parts(n, t):
    return f"{COMPLEX[n, t].real} {COMPLEX[n, t].imag}"


FORMS = {
    "pandas": (
        lambda: saved([[n, *own] for n, own in enumerate(VALUES)], "," + ",".join("0123456789"), separator=","),
        VALUES,
    ),
    "pandas without index": (lambda: saved(VALUES, ",".join("0123456789"), separator=","), VALUES),
    "R": (
        lambda: saved(
            [[f'"{n + 1}"', *own] for n, own in enumerate(VALUES)], " ".join(f'"V{t + 1}"' for t in range(10))
        ),
        VALUES,
    ),
    "a row made a comment": (lambda: saved(VALUES, "# " + " ".join(map(str, 2 * VALUES[0]))), VALUES),
    "times above": (lambda: np.savetxt("c.txt", np.r_[[np.arange(10)], VALUES]) or "c.txt", VALUES),
    "a size above and a word below": (lambda: saved([*VALUES, ["done"]], "12"), VALUES),
    "decimal commas and spaces": (lambda: saved(blocks(lambda n, t: f"{t} {VALUES[n, t]}".replace(".", ","))), VALUES),
    "a title of two words": (lambda: saved(blocks(lambda n, t: f"{t} {parts(n, t)}"), "Pion correlator"), COMPLEX),
    "a title of three": (lambda: saved(blocks(lambda n, t: f"{t} {parts(n, t)}"), "Pion time series", ""), COMPLEX),
    "transposed": (lambda: saved(VALUES.T), VALUES),
    "complex cells": (lambda: np.savetxt("c.txt", COMPLEX) or "c.txt", COMPLEX),
    "pairs": (lambda: saved(blocks(lambda n, t: f"{t} ({COMPLEX[n, t].real},{COMPLEX[n, t].imag})")), COMPLEX),
    "sizes above": (lambda: saved(blocks(lambda n, t: f"{t} {parts(n, t)}"), "12 10 1 8 1"), COMPLEX),
    "blocks with no times": (lambda: saved(blocks(parts, lambda n: " ")), COMPLEX),
    "a header for each block": (lambda: saved(blocks(lambda n, t: f"{t} {parts(n, t)}", lambda n: "t re im")), COMPLEX),
    "a name and a momentum": (lambda: saved(blocks(lambda n, t: f"pion 0 0 1 {t} {parts(n, t)}")), COMPLEX),
    "named parts": (lambda: saved(COMPLEX.view(float), " ".join(f"re_t{t} im_t{t}" for t in range(10))), COMPLEX),
    "lists": (lambda: saved([[own] for own in VALUES.tolist()]), VALUES),
    "JSON": (lambda: saved([[VALUES.tolist()]]), VALUES),
    "normalised": (lambda: saved(VALUES / VALUES[:, :1]), VALUES / VALUES[:, :1]),
    "whole numbers": (lambda: saved((1e6 * VALUES).astype(int)), (1e6 * VALUES).astype(int)),
}


@pytest.mark.parametrize("form", FORMS)
def test_further_forms(form):
    write, expected = FORMS[form]
    channel = read(write())
    np.testing.assert_array_equal(channel.values[:, :, 0, 0], expected)
    assert not channel.record.members


def test_configurations_from_headings_and_labels():
    for rows in (
        blocks(lambda n, t: f"{t} {VALUES[n, t]}", lambda n: f"# cfg {NUMBERS[n]}"),
        blocks(lambda n, t: f"{t} {VALUES[n, t]}", lambda n: str(NUMBERS[n])),
        [[NUMBERS[n], VALUES[n, t]] for n, t in PLACES],
        [["cfg;t;C"], *([f"{n // 1000}\u00a0{n % 1000:03};{t};{own}"] for n, t, own in long_rows())],
        [["cfg step C"], *long_rows()],
        [["mdtime t C"], *long_rows()],
        [[f"L24_{number}.lime", *own] for number, own in zip(NUMBERS, VALUES, strict=True)],
        [[f"cfg_{number}", *own] for number, own in zip(NUMBERS, VALUES, strict=True)],
    ):
        channel = read(saved(rows))
        np.testing.assert_array_equal(channel.values[:, :, 0, 0], VALUES)
        assert numbers_of(channel) == list(map(str, NUMBERS))


def test_matrices_replicas_sources_and_several_correlators():
    scale = np.array([[1, 0.2], [0.3, 2]])
    rows = [[f"r{n // 6}", n % 6, t, i, j, scale[i, j] * VALUES[n, t]] for n, t in PLACES for i, j in np.ndindex(2, 2)]
    channel = read(saved(rows, "replica cfg t sink source value"))
    np.testing.assert_array_equal(channel.values, VALUES[..., None, None] * scale)
    assert numbers_of(channel)[5:7] == ["r0/5", "r1/0"]
    rows = [[NUMBERS[n], s, t, VALUES[n, t] * (1 + s), 2 * VALUES[n, t]] for s in (0, 4) for n, t in PLACES]
    np.testing.assert_allclose(single(saved(rows, "cfg tsrc t pion kaon"), dataset="pion"), 3 * VALUES)
    with pytest.raises(InputError, match="several correlators: kaon, pion"):
        read("c.txt")
    rows = [[name, NUMBERS[n], t, size * VALUES[n, t]] for name, size in (("pi", 1), ("K", 2)) for n, t in PLACES]
    np.testing.assert_array_equal(single(saved(rows, "meson cfg t C"), dataset="K"), 2 * VALUES)


FLAT = 1 + 0.1 * np.random.default_rng(2).normal(size=(12, 10))
AMBIGUOUS = {
    "neither direction": (lambda: saved(FLAT), FLAT),
    "every second column": (lambda: saved(COMPLEX.view(float)), COMPLEX),
    "first half": (lambda: saved(np.c_[COMPLEX.real, COMPLEX.imag]), COMPLEX),
    "column 1 is unlike": (lambda: saved(np.c_[0.1 * np.arange(10), VALUES.T]), VALUES),
    "column 2 is unlike": (lambda: saved(np.c_[NUMBERS, 0.59 + 1e-4 * FLAT[:, 0], VALUES]), VALUES),
    "numbered from 1": (lambda: saved(VALUES, " ".join(f"c{t + 1}" for t in range(10))), VALUES),
    "same whole number": (
        lambda: saved([[number, 0, *own] for number, own in zip(NUMBERS, VALUES, strict=True)]),
        VALUES,
    ),
    "no header says": (
        lambda: saved([[NUMBERS[n], s, t, s * VALUES[n, t]] for s in (1, 3) for n, t in PLACES]),
        2 * VALUES,
    ),
    "that repeat": (lambda: saved([[NUMBERS[n], s, *(s * VALUES[n])] for s in (1, 3) for n in range(12)]), 2 * VALUES),
}


@pytest.mark.parametrize("words", AMBIGUOUS)
def test_an_ambiguous_table_is_refused_with_keys_that_settle_it(lapht, words):
    write, expected = AMBIGUOUS[words]
    with pytest.raises(AmbiguousLayoutError, match=f"{words}.*set `"):
        read(write())
    offered = [own[:, :, 0, 0] for own in pasted(lapht, "c.txt").values()]
    assert any(own.shape == expected.shape and np.allclose(own, expected) for own in offered)


def long_rows():
    return [[NUMBERS[n], t, VALUES[n, t]] for n, t in PLACES]


def with_cell(cell):
    return saved([[cell if (n, t) == (3, 4) else VALUES[n, t] for t in range(10)] for n in range(12)], separator=";")


REFUSED = {
    "line 4, column 5: it is a NaN": lambda: with_cell("nan"),
    "line 4, column 5: the cell is empty": lambda: with_cell(""),
    "line 4, column 5: 'n/a'": lambda: with_cell("n/a"),
    "line 1, column 1: 'DIV/0!'": lambda: saved([["#DIV/0!", *VALUES[0, 1:]], *VALUES[1:]], separator=","),
    "has a comma": lambda: with_cell("1,234"),
    "line 12 has 9 cells": lambda: saved([*VALUES[:-1], VALUES[-1, :-1]]),
    "line 1 has 9 cells": lambda: saved([VALUES[0, 1:], *VALUES[1:]]),
    "configuration 1110 from line 111 on lacks t = 9": lambda: saved(long_rows()[:-1]),
    "has t = 4 twice": lambda: saved([*long_rows(), long_rows()[4]]),
    "has configuration 1000 twice": lambda: saved([*long_rows(), *long_rows()[:10]]),
    "the rest are means": lambda: saved([[t, own, 0.01] for t, own in enumerate(VALUES[0])], "t mean error"),
    "'0.1' is not a time": lambda: saved([[n, t / 10, own] for n, t, own in long_rows()], "cfg t C"),
    "the limit is 4095": lambda: saved([[n, t * 10**6, own] for n, t, own in long_rows()], "cfg t C"),
    "neither times nor blocks": lambda: saved(VALUES.reshape(-1, 1)),
    "on lacks t = 2": lambda: saved([row[1:] for i, row in enumerate(long_rows()) if i != 32]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_faulty_table_is_refused(message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message]())


def test_a_second_column_with_a_signal_is_doubted():
    rows = [[t, VALUES[n, t], 0.5 * VALUES[n, t]] for n, t in PLACES]
    assert "column 3 was taken for the imaginary part" in read(saved(rows)).record.doubts[0]
    channel = read("c.txt", columns=["t", "skip", "re"])
    np.testing.assert_array_equal(channel.values[:, :, 0, 0], 0.5 * VALUES)
    assert not channel.record.doubts
