import numpy as np
import pytest

from lapht.measure.quarks import Quarks
from lapht.wick.dilution import DilutionScheme, z4_noise

import dense
from noises import balance_noise, estimates
from support import NUCLEON, PION, card, distance, write_field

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


THREE_OF_EACH = {f"light forward {n}": bits for n, bits in enumerate([1, 2, 4])}
THREE_OF_EACH |= {f"strange forward {n}": bits for n, bits in enumerate([7, 5, 3])}


@pytest.mark.parametrize(("scheme", "axis"), [("TI2,SF,LF", 0), ("TF,SI2,LF", 1), ("TF,SF,LI2", 2)])
def test_the_expectation_value_of_a_diluted_estimate_is_exact(lapht, monkeypatch, scheme, axis):
    balance_noise(monkeypatch, {"forward": axis}, THREE_OF_EACH)
    for name, (diluted, exact) in estimates(lapht, CHANNELS, {"forward": scheme}, 8).items():
        assert distance(diluted[0], exact) > 1e-3, name
        assert distance(diluted.mean(0), exact) < 1e-8, name


def test_that_comparison_sees_lines_that_share_a_noise(lapht, monkeypatch):
    balance_noise(monkeypatch, {"forward": 2}, THREE_OF_EACH)
    line = Quarks.line
    monkeypatch.setattr(Quarks, "line", lambda self, quark, t0: line(self, quark._replace(noise=0), t0))
    channels = {name: CHANNELS[name] for name in ("meson", "baryon")}
    for name, (diluted, exact) in estimates(lapht, channels, {"forward": "TF,SF,LI2"}, 2).items():
        assert distance(diluted.mean(0), exact) > 1e-3, name


@pytest.mark.long
def test_estimates_with_real_noise_average_to_the_exact_ones(lapht):
    channels = {name: CHANNELS[name] for name in ("meson", "baryon")}
    for name, (diluted, exact) in estimates(lapht, channels, {"forward": "TB2,SF,LB2"}, 80).items():
        error = diluted.std(0, ddof=1) / np.sqrt(len(diluted))
        assert (abs(diluted.mean(0) - exact) < 4 * error).all(), name
        assert error[1, 0, 0] < 0.1 * abs(exact[1, 0, 0]), name


@pytest.mark.long
def test_more_noises_lower_the_variance(lapht):
    few, many = (estimates(lapht, {"m": [PION]}, {"forward": "TF,SF,L1", "noises": n}, 20)["m"][0] for n in (2, 6))
    assert many[:, 1].std() < 0.8 * few[:, 1].std()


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
    printed = lapht("check", lapht.write(card({"m": [PION], "b": [NUCLEON]}, dilution=dilution)), "--operators").out
    assert printed.index("TF,SF,LI2, 2 noises") < printed.index("TF,SF,L1, 3 noises")
    assert "28 for each configuration" in printed
