"""Whole correlators against the dense calculation, and their invariances."""

import numpy as np
import pytest

from lapht.laph import hadrons, product_sums, routes
from lapht.measure import contraction_job
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.wick import network

import dense
from support import NUCLEON, PION, card, distance, write_field

CHANNELS = {
    "pion": [PION, "pion P=(0,0,0) A1um_1 TDO_1", "pion P=(0,0,0) A1um_1 SD_0 D2"],
    "neutral": ["pion P=(1,0,-1) B2p_1 TSD_1 I3=0", "pion P=(1,0,-1) B2p_1 SS_0 I3=0"],
    "special": ["kaon P=(1,0,2) A2_1 SD_2", "kaon P=(1,0,2) A2_1 SS_0"],
    "antikaon": ["kbar P=(-1,1,2) A1_1 DDL_3 I3=-1/2"],
    "isoscalar": ["eta P=(0,0,0) A1gp_1 SS_0", "phi P=(0,0,0) A1gp_1 SD_0"],
    "moving isoscalar": ["eta P=(0,1,0) Em_2 TSD_1", "phi P=(0,1,0) Em_2 SS_0"],
    "nucleon": [NUCLEON, "nucleon P=(0,0,0) G1g_1 TDT_5"],
    "neutron": ["nucleon P=(1,-1,1) F1_1 SD_3 I3=-1/2"],
    "delta": ["delta P=(1,1,2) F2_1 SS_1 I3=1/2", "delta P=(1,1,2) F2_1 DDI_4 I3=1/2"],
    "lambda": ["lambda P=(0,0,0) Hu_3 DDL_2"],
    "sigma": ["sigma P=(0,-1,0) G2_2 TSD_1 I3=0"],
    "xi": ["xi P=(0,1,1) G_1 PSD_7"],
    "omega": ["omega P=(0,0,0) G2g_2 TDO_0"],
}


@pytest.fixture(scope="module")
def small():
    return dense.random_su3(np.random.default_rng(6), (4, 4, 2, 4, 4), spread=0.25)


def operators_of(labels):
    return [operator for label in labels for operator in resolve(label, Options(1, 1))]


@pytest.mark.parametrize("boundary", ["antiperiodic", "periodic"])
def test_every_kind_of_operator_against_all_wick_permutations(lapht, small, boundary):
    sections = card(
        CHANNELS,
        ensemble={"files": [write_field("a", small)]},
        action={"time_boundary": boundary},
        smearing={"eigenvectors": 3},
        dilution={"source_times": [3, 1]},
    )
    exact = dense.Distillation(small, sections)
    for name, c in lapht.measure(sections).items():
        assert distance(c[0], exact.matrix(operators_of(CHANNELS[name]), range(4), [1, 3])) < 1e-8, name


def test_gauge_invariance(lapht, links):
    files = [write_field("a", links), write_field("b", dense.gauge_transformed(links))]
    for name, (plain, transformed) in lapht.measure(card(CHANNELS, ensemble={"files": files})).items():
        assert distance(transformed, plain) < 1e-7, name
    np.testing.assert_allclose(*lapht.array("eigenvalues"), atol=1e-12)


def test_routes_batches_and_mappings_do_not_change_a_result(lapht, any_device, small, monkeypatch):
    channels = {name: CHANNELS[name] for name in ("pion", "special", "moving isoscalar", "neutron", "sigma")}
    dilution = {"forward": "TF,SF,LI2", "same_time": "TI2,SF,L1", "source_times": [0, 3], "assignments": 2}
    sections = card(channels, ensemble={"files": [write_field("a", small)]}, dilution=dilution)
    with monkeypatch.context() as patch:
        patch.delenv("LAPHT_MAPPING", raising=False)
        expected = lapht.measure(sections)
    monkeypatch.setattr(hadrons, "uses_triplets", lambda *_: False)
    monkeypatch.setattr(routes, "SCRATCH_NUMBERS", 1)
    monkeypatch.setattr(product_sums, "_CHUNK_BYTES", 2**13)
    monkeypatch.setattr(network, "BUNDLE_NUMBERS", 1)
    monkeypatch.setattr(contraction_job, "USUAL_MEMORY", 1)
    lapht.output = lapht.folder / "second"
    for name, c in lapht.measure(sections).items():
        assert distance(c, expected[name]) < 1e-7, name


def test_the_free_pion_falls_as_two_free_quarks(lapht):
    """With the three constant modes the quarks are at rest, and each has the energy ln(1 + m)."""
    files = [write_field("a", dense.unit_links(2, 2, 2, 32))]
    sections = card({"pion": [PION], "nucleon": [NUCLEON]}, ensemble={"files": files}, smearing={"eigenvectors": 3})
    found = lapht.measure(sections | {"action": {"light": {"mass": 0.9}}})
    for name, quarks in [("pion", 2), ("nucleon", 3)]:
        c = found[name][0, :, 0, 0]
        np.testing.assert_allclose(c[2:5] / c[3:6], 1.9**quarks, rtol=1e-8)
        assert (c[1:6].real > 0).all()


def test_single_precision_tensors_hold_a_correlator_that_falls_past_their_range(lapht):
    files = [write_field("a", dense.gauge_transformed(dense.unit_links(2, 2, 2, 32)))]
    sections = card({"n": [NUCLEON]}, ensemble={"files": files}, smearing={"eigenvectors": 3})
    sections |= {"action": {"light": {"mass": 1e5}}, "compute": {"precision": "mixed", "tolerance": 1e-15}}
    c = lapht.measure(sections)["n"][0, :, 0, 0]
    assert 0 < c[2].real < 1e-40
    assert c[1] / c[2] == pytest.approx((1 + 1e5) ** 3, rel=1e-3)
