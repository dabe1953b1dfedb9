from html.parser import HTMLParser
from itertools import combinations

import numpy as np
import pytest

from lapht.report import page, sections
from lapht.text import with_error

from studies import study
from support import EXACT, snapshot
from synthetic import file_card, fitted, matrix, moving_hadrons, rho_study

NAME = r"<script>alert(1)</script> $\frac{ ../../x"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_keeps_names_as_text(lapht):
    rng = np.random.default_rng(0)
    channels, fits = moving_hadrons(rng)
    dispersions = [{"name": NAME, "fits": [own["name"] for own in fits]}]
    values = matrix(rng, [0.35, 0.5], np.array([[1, 0.5j], [0.3, -1]]), 60)
    channels[NAME] = {"values": values, "symmetry": "isotriplet T1up_1"}
    fits += [
        {"name": f"{NAME} {n}", "channel": NAME, "gevp": {"t0": 1, "td": 3}, "level": n, "range": [2, 8]}
        for n in range(2)
    ]
    analysis = {"extent": 24, "hadrons": {"pion": "pion(0)"}, "scale": {"fit": "pion(0)", "mev": 390}}
    card = file_card(channels, fits, dispersions=dispersions, analysis=analysis)
    lapht.run(card, "report")
    folder = lapht.output / "report"
    page, found = Page(folder / "index.html"), lapht.energies()[f"{NAME} 1"]
    assert "script" not in page.tags
    assert all(link.startswith(("data:image/png;base64,iVBOR", "#")) for link in page.links)
    for text in (f"{NAME} 1", with_error(found["energy"], found["error"]), "pion(1) pion(1)", np.__version__):
        assert text in page.text
    assert (lapht.folder / "card.toml").read_text() in page.text
    figures = list(folder.glob("*.png"))
    kinds = {"energies", "scans", "spectrum", "dispersion", "matrix", "condition", "rotated", "overlaps", "channels"}
    assert {path.stem.split("_")[0] for path in figures} == kinds | {"stability"}
    assert len(figures) == sum(link.startswith("data:") for link in page.links)
    assert all(path.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for path in figures)
    before = snapshot(folder)
    lapht.run(card, "report")
    assert snapshot(folder) == before

    (folder / "notes.txt").write_text("mine")
    assert "no result" in fitted(lapht, np.ones((9, 3)), [{"range": [0, 2]}], status=1, command="report").out
    assert "fit f0 failed" in Page(folder / "index.html").text
    assert {path.stem for path in folder.iterdir()} == {"index", "energies", "channels", "notes"}


@pytest.mark.parametrize(
    ("changes", "cited", "not_cited"),
    [
        ({}, ["1303.6816", "1104.3870", "Cabibbo", "hep-lat/0311018"], ["Hasenbusch", "1005.3043", "0902.1265"]),
        ({"dilution": EXACT, "compute": {"solver": "multigrid"}}, ["0905.2160", "1005.3043"], ["1104.3870"]),
    ],
)
def test_the_report_ends_with_the_papers_for_its_methods(lapht, changes, cited, not_cited):
    lapht.run(study(count=1, fits=[], **changes), "run")
    end = (lapht.output / "report" / "index.html").read_text("utf-8").rpartition("<h2")[2]
    assert "Papers to cite" in end
    assert [own for own in cited + not_cited if own in end] == cited


@pytest.mark.long
def test_one_spectrum_figure_has_every_channel_and_no_labels_that_touch(lapht, monkeypatch):
    drawn = {}
    monkeypatch.setattr(sections, "save", lambda figure, folder, stem: drawn.update({stem: figure}) or [f"{stem}.png"])
    monkeypatch.setattr(page, "write_page", lambda *_: None)
    lapht.run(rho_study(np.random.default_rng(0)), "report")
    assert [stem for stem in drawn if stem.startswith("spectrum")] == ["spectrum"]
    assert {"matrix_ρ_t1up_0", "matrix_π_ep_1"} < drawn.keys()
    (axes,) = drawn["spectrum"].axes
    drawn["spectrum"].draw_without_rendering()
    assert "m_\\pi" in axes.get_ylabel()
    assert len(axes.get_xticklabels()) == 10
    shown = np.concatenate([own.lines[0].get_ydata() for own in axes.containers])
    fits = lapht.energies()
    expected = [own["energy_cm"][0] / fits["pion(0)"]["energy"] for own in fits.values() if own["gevp"]]
    assert len(shown) == 40
    np.testing.assert_allclose(np.sort(shown), np.sort(expected))
    assert [line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == ":"] == [pytest.approx(2)]
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) > 30
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
