import shutil

import dense
import numpy as np
import pytest
from support import NUCLEON, PION, card, distance, write_field

from lapht.laph.dilution import DilutionScheme, z4_noise
from lapht.pipeline.work import Work

CHANNELS = {
    "meson": [PION, "pion P=(0,0,0) A1um_1 SD_0"],
    "kaon": ["kaon P=(0,0,1) A1_1 SS_0"],
    "baryon": [NUCLEON],
    "omega": ["omega P=(0,0,0) Hg_1 SS_0"],
}


def test_projectors():
    scheme = DilutionScheme.parse(" tb3 , SI2,lb4")
    assert str(scheme) == "TB3,SI2,LB4"
    assert scheme.time.owners(8).tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    assert DilutionScheme.parse("TI3,S1,LF").time.owners(7).tolist() == [0, 1, 2, 0, 1, 2, 0]
    masks = scheme.masks(10)
    assert (masks.sum(0) == 1).all()
    assert sorted(masks.sum((1, 2))) == [4] * 4 + [6] * 4
    assert DilutionScheme.parse("TI16,SB4,LI8").simplest(8, 6).is_exact


def test_noise_is_z4_uncorrelated_and_pinned():
    first, second = (z4_noise(stream, 64, 64).ravel() for stream in ("a", "b"))
    assert set(first) == {1, 1j, -1, -1j}
    for product in (first, first**2, first * second.conj(), first[1:] * first[:-1].conj()):
        assert abs(product.mean()) < 4 / np.sqrt(len(product))
    assert np.round(np.angle(first[:12]) / (np.pi / 2)).astype(int).tolist() == [0, 1, 0, -1, 2, -1, -1, 1, 2, 1, 0, 1]


def tiny_field():
    return dense.random_su3(np.random.default_rng(7), (4, 2, 2, 2, 4), spread=0.2)


def pulls(lapht, channels, dilution, copies, field=None, modes=6):
    """For each channel, (mean - exact) / error over noises, and the error relative to C(1)."""
    write_field("field_0", tiny_field() if field is None else field)
    for copy in range(1, copies):
        shutil.copy("field_0", f"field_{copy}")
    common = {"smearing": {"eigenvectors": modes}, "compute": {"tolerance": 1e-6}}
    exact = lapht.measure(card(channels, ensemble={"files": ["field_0"]}, dilution={"source_times": [1]}, **common))
    dilution = dilution | {"source_times": [1]}
    found = {}
    for name, c in lapht.measure(card(channels, ensemble={"files": ["field_*"]}, dilution=dilution, **common)).items():
        error, sizes = c.std(0, ddof=1) / np.sqrt(copies), np.sqrt(abs(exact[name][0, 1].diagonal()))
        assert (error > 1e-5 * abs(exact[name][0])).all(), "the estimate should be noisy"
        found[name] = abs(c.mean(0) - exact[name][0]) / error, (error[1] / np.outer(sizes, sizes)).max()
    return found


@pytest.mark.parametrize("scheme", ["TF,SF,LI3", "TI2,SB2,LB3"])
def test_diluted_estimates_average_to_the_exact_ones(lapht, scheme):
    for name, (pull, accuracy) in pulls(lapht, CHANNELS, {"forward": scheme}, 100).items():
        assert pull.max() < 4, name
        assert accuracy < 0.1, name


def test_that_comparison_would_see_lines_that_share_a_noise(lapht, monkeypatch):
    line = Work.line
    monkeypatch.setattr(Work, "line", lambda self, quark, t0: line(self, quark._replace(noise=0), t0))
    found = pulls(lapht, {name: CHANNELS[name] for name in ("meson", "baryon")}, {"forward": "TF,SF,LI3"}, 30)
    assert min(pull.max() for pull, _ in found.values()) > 6


def test_more_noises_lower_the_variance(lapht):
    channels = {"meson": [PION]}
    few, many = (pulls(lapht, channels, {"forward": "TF,SF,L1", "noises": n}, 30)["meson"] for n in (2, 6))
    assert many[0].max() < 4
    assert many[1] < 0.8 * few[1]


def test_noise_follows_the_seed_and_the_field_but_not_the_order_of_work(lapht, links):
    files = [write_field("a", links), write_field("b", dense.transformed(links, -np.eye(3)))]
    dilution = {"forward": "TF,SF,LI2"}
    both = lapht.measure(card(CHANNELS, ensemble={"files": files}, dilution=dilution))["meson"]
    lapht.output = lapht.folder / "second"
    alone = card({"meson": CHANNELS["meson"]}, ensemble={"files": files[1:]}, dilution=dilution)
    assert distance(lapht.measure(alone)["meson"][0], both[1]) < 1e-12
    alone["dilution"]["seed"] = 2
    assert distance(lapht.measure(alone)["meson"][0], both[1]) > 1e-2


def test_baryons_take_their_own_scheme(lapht):
    dilution = {"forward": "TF,SF,LI2", "baryon": {"forward": "TF,SF,L1"}}
    printed = lapht("check", lapht.write(card({"m": [PION], "b": [NUCLEON]}, dilution=dilution))).out
    assert printed.index("TF,SF,LI2, 2 noises") < printed.index("TF,SF,L1, 3 noises")
    assert "28 for each configuration" in printed
