"""Correlators of three hadrons and of two baryons, whose equal diagrams are merged."""

import json
from dataclasses import replace

import numpy as np
import pytest

from lapht.laph import sweep
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.wick import blocks, network
from lapht.wick.diagrams import FORWARD, SAME_TIME
from lapht.wick.dilution import DilutionScheme
from lapht.wick.noises import Pool
from lapht.wick.plan import RAW, MatrixPlan, Sampling

import dense
import dense_products
from noises import balance_noise, estimates
from support import PION, card, distance, write_field

PI, PI_UP, PI_DOWN = "[P=(0,0,0) A1um SS_0]", "[P=(0,0,1) A2m SS_0]", "[P=(0,0,-1) A2m SS_0]"
K, K_UP, N, N_UP = "[P=(0,0,0) A1u SS_0]", "[P=(0,0,1) A2 SS_0]", "[P=(0,0,0) G1g SS_0]", "[P=(0,0,1) G1 SS_0]"
KINDS = {
    "three mesons": [f"isoseptet_pion_pion_pion A2m_1 {PI}{PI_UP}{PI}"],
    "two baryons": [f"isosinglet_nucleon_nucleon A2_1 {N}{N_UP}"],
    "two mesons and a baryon": [f"isosextet_pion_nucleon_pion G1_1 {PI}{N}{PI_UP}"],
}
WITH_LOOPS = ["pion P=(0,0,1) A2m_1 SS_0", f"isotriplet_pion_pion_pion A2m_1 CG_* {PI}{PI_UP}{PI}"]
QUICK = {
    "pion": [*WITH_LOOPS, "isotriplet_pion_pion A2m_1 [P=(0,0,1) A1p LSD_1] [P=(0,0,0) A1um SS_0]"],
    "kaon": [
        "kaon P=(0,0,1) A2_1 SS_0",
        f"isodoublet_kaon_kbar_kaon A2_1 CG_* {K_UP}{K}[P=(0,0,0) A1u SD_0]",
        f"isodoublet_kaon_pion A2_1 {K_UP}[P=(0,0,0) A1gm SS_0]",
    ],
    "hyperons": [
        f"isodoublet_sigma_nucleon E_2 CG_* [P=(0,0,1) G1 LSD_3]{N}",
        f"isodoublet_nucleon_lambda E_2 CG_* {N_UP}{N}",
    ],
    "xi": [
        "xi P=(0,0,1) G1_2 SS_0",
        f"isodoublet_kbar_lambda G1_2 {K_UP}{N}",
        f"isodoublet_kbar_nucleon_kbar G1_2 CG_* {K_UP}{N}{K}",
    ],
}
LONG = {
    "omega": [
        "eta P=(0,0,0) A1gm_1 SD_0",
        f"isosinglet_pion_pion_pion A1gm_1 {PI}[P=(0,0,0) A1um SD_0][P=(0,0,0) A1gm SS_0]",
    ],
    "eta": [
        "phi P=(0,0,1) A2p_1 SS_0",
        f"isosinglet_pion_eta_pion A2p_1 {PI_UP}[P=(0,0,0) A1up SS_0]{PI}",
        f"isosinglet_kaon_pion_kbar A2p_1 {K_UP}{PI}{K}",
    ],
    "roper": ["nucleon P=(0,0,1) G1_1 SS_0", f"isodoublet_pion_pion_nucleon G1_1 CG_* {PI_UP}{PI}{N}"],
    "delta": [f"isooctet_pion_pion_delta G2_1 CG_* {PI_UP}{PI}[P=(0,0,0) Hg SS_0]"],
    "decuplets": [
        "isosinglet_delta_delta A2_1 CG_* [P=(0,0,1) G2 SS_0][P=(0,0,0) Hg SS_0]",
        "isosinglet_nucleon_nucleon A2_1 CG_* [P=(0,0,1) G1 SS_1][P=(0,0,0) G1u SS_0]",
    ],
    "omegas": ["isosinglet_omega_omega A1g_1 [P=(0,0,0) Hg SS_0][P=(0,0,0) Hg SS_0]"],
}


def operators_of(labels):
    return [operator for label in labels for operator in resolve(label, Options(1, 1))]


@pytest.fixture(scope="module")
def small():
    return dense.random_su3(np.random.default_rng(12), (3, 4, 2, 2, 4), spread=0.25).repeat([2, 1, 1], 0)


def small_card(small, channels, **changes):
    return card(channels, ensemble={"files": [write_field("a", small)]}, smearing={"eigenvectors": 3}, **changes)


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.long) for name in LONG)])
def test_against_all_wick_permutations_of_products(lapht, small, name):
    sections = small_card(small, {"c": (labels := (QUICK | LONG)[name])}, dilution={"source_times": [1]})
    expected = dense_products.matrix(dense.Distillation(small, sections), operators_of(labels), 2, 1)
    assert distance(lapht.measure(sections)["c"][0, 1], expected) < 1e-8


def test_three_mesons_with_the_vacuums_quantum_numbers(lapht, small):
    labels = ["glueball P=(0,0,0) A1gp_1 TrEig", f"isosinglet_kaon_phi_kbar A1gp_1 {K}[P=(0,0,0) A1gp SS_0]{K}"]
    labels.append(f"isosinglet_pion_pion_phi A1gp_1 {PI}{PI}[P=(0,0,0) A1gp SS_0]")
    exact, operators = dense.Distillation(small, sections := small_card(small, {"c": labels})), operators_of(labels)
    raw = lapht.measure(sections)["c"][0, 1]
    assert distance(raw, dense_products.matrix(exact, operators, 1, 0)) < 1e-8
    vevs = np.array([[exact.vev(operator, t) for operator in operators] for t in (0, 1)])
    connected = raw - np.outer(vevs[1], vevs[0].conj())
    assert (
        distance(
            lapht.array("correlators", "--channel", "c")[0, 1, 1:, 1:],
            (connected + dense.dagger(connected))[1:, 1:] / 2,
        )
        < 1e-6
    )


def test_two_mesons_with_a_baryon_whose_spin_is_kept_apart(lapht, small, monkeypatch):
    monkeypatch.setattr(sweep, "cheapest_plan", lambda *arguments: sweep.SweepPlan(*arguments[:4], apart=True))
    sections = small_card(small, {"c": QUICK["xi"]})
    expected = dense_products.matrix(dense.Distillation(small, sections), operators_of(QUICK["xi"]), 1, 0)
    assert distance(lapht.measure(sections)["c"][0, 1], expected) < 1e-8


def test_products_are_averaged_over_rows_and_momenta(lapht, links):
    def labels(p, row):
        return [f"isodoublet_kaon_kaon_kaon E_{row} CG_* [P=({p}) E SS_0]{K}{K}"]

    momenta = ["1,0,0", "-1,0,0", "0,1,0", "0,-1,0", "0,0,1", "0,0,-1"]
    channels = {f"{p} {row}": labels(p, row) for p in momenta for row in (1, 2)}
    channels["all"] = {"operators": labels("0,1,0", 2), "average_rows": True, "average_momenta": True}
    found = lapht.measure(
        card(channels, ensemble={"files": [write_field("a", links[:2])]}, smearing={"eigenvectors": 3})
    )
    assert distance(found.pop("all"), np.mean(list(found.values()), 0)) < 1e-10


@pytest.mark.parametrize("dilution", [{}, {"forward": "TF,SF,L1", "same_time": "TI2,SF,L1"}])
def test_the_size_of_sides_and_bundles_does_not_change_products(lapht, small, monkeypatch, dilution):
    sections = small_card(small, KINDS | {"loops": WITH_LOOPS}, dilution=dilution | {"assignments": 2})
    with monkeypatch.context() as patch:
        patch.setattr(network, "starts_with_upper_spins", lambda _: False)
        expected = lapht.measure(sections)
    monkeypatch.setattr(blocks, "MOST_TERMS", 2)
    monkeypatch.setattr(network, "BUNDLE_NUMBERS", 3)
    for path in lapht.files("correlators"):
        path.unlink()
    for name, c in lapht.measure(sections).items():
        assert distance(c, expected[name]) < 1e-10, name


def test_the_free_field_gives_the_energies_of_free_quarks(lapht):
    """Nine modes hold the momenta 0 and ±1 along z. One quark moves, and the others are at rest."""
    channels = KINDS | {"two mesons and a baryon": [f"isoquartet_kaon_nucleon_kaon G1_1 {K}{N}{K_UP}"]}
    files = [write_field("a", dense.gauge_transformed(dense.unit_links(2, 2, 4, 40)))]
    sections = card(channels, ensemble={"files": files}, smearing={"eigenvectors": 9})
    found = lapht.measure(sections | {"action": {"light": {"mass": 0.9}, "strange": {"mass": 0.9}}})
    at_rest, moving = np.log(1.9), np.arccosh(1 + (1 + 1.9**2) / (2 * 2.9))
    for (name, c), quarks in zip(found.items(), (6, 6, 7), strict=True):
        assert np.log(c[0, 12, 0, 0] / c[0, 13, 0, 0]) == pytest.approx((quarks - 1) * at_rest + moving, abs=1e-4), name


def plan_of(labels, **changes):
    schemes = {FORWARD: DilutionScheme.parse("TF,SF,LI4"), SAME_TIME: DilutionScheme.parse("TI4,SF,LI4")}
    return MatrixPlan({RAW: [operators_of(labels)]}, replace(Sampling(schemes, None, None, 8, 8), **changes))


@pytest.mark.parametrize("labels", [*KINDS.values(), WITH_LOOPS], ids=[*KINDS, "loops"])
def test_no_two_lines_of_a_diagram_have_one_noise(labels):
    supplied = {"light": Pool("TF,SF,LI4", 7, exact=False, shared=True)}
    for plan, name in [(plan_of(labels), lambda own: own), (plan_of(labels, supplied=supplied), lambda own: own.noise)]:
        for diagram in (diagram for block in plan.blocks() for diagram in block.diagrams.weights):
            lines = {i: name(line) for own in diagram for i, line in zip(own.indices, own.lines, strict=True)}
            assert len(set(lines.values())) == len(lines)


def test_lower_spins_are_skipped_only_for_lapht_s_own_sources():
    supplied = {"light": Pool("TF,SF,LI4", 6, exact=False, shared=True)}
    own, other = (plan_of(KINDS["two baryons"], supplied=it).network.savings() for it in ({}, supplied))
    assert 15 < other.shared_flops / own.shared_flops <= 16


def test_check_counts_the_diagrams_before_and_after_merging(lapht):
    """Three π⁺ have 3! x 3! contractions, and they differ only in how the lines fall into loops: 1+1+1, 2+1 or 3."""
    path = lapht.write(card(KINDS | {"pion": [PION]}))
    assert "three mesons: 1 operator; 36 Wick contractions, merged into 3 diagrams" in lapht("check", path).out
    counts = json.loads(lapht("check", path, "--json").out)["channels"]["two baryons"]["contraction"]
    assert (counts["wick_contractions"], counts["merged_diagrams"]) == (4 * 36, 3)


def test_two_baryons_take_the_baryons_scheme_and_need_six_noises(lapht):
    dilution = {"forward": "TF,SF,LI2", "baryon": {"forward": "TF,SF,L1"}}
    sections = card({"c": KINDS["two baryons"]}, dilution=dilution)
    assert "TF,SF,L1, 6 noises" in lapht("check", lapht.write(sections), "--operators").out
    sections["dilution"]["noises"] = 5
    assert "Raise it to 6" in lapht.run(sections, "check", status=2).err


@pytest.mark.parametrize(
    ("channels", "dilution", "axes", "noises"),
    [
        (KINDS, {"forward": "TF,SF,LI2"}, {"forward": 2}, 7),
        (
            {"loops": WITH_LOOPS, "delta": KINDS["two mesons and a baryon"]},
            {"same_time": "TI2,SF,LF"},
            {"same_time": 0},
            4,
        ),
    ],
    ids=["forward", "same_time"],
)
@pytest.mark.long
def test_the_expectation_value_of_a_product_is_exact(lapht, monkeypatch, channels, dilution, axes, noises):
    balance_noise(monkeypatch, axes | dict.fromkeys({"forward", "same_time"} - {*axes}, 0), Bits(*axes))
    for name, (diluted, exact) in estimates(lapht, channels, dilution | {"assignments": 2}, 2**noises).items():
        assert distance(diluted[0], exact) > 1e-3, name
        assert distance(diluted.mean(0), exact) < 1e-8, name


class Bits:
    """Each noise of one kind of line has a bit of its own."""

    def __init__(self, kind):
        self.kind = kind

    def __getitem__(self, name):
        _, kind, noise = name.split()
        return (kind == self.kind) << int(noise)


@pytest.mark.slow
def test_products_with_real_noise_average_to_the_exact_ones(lapht):
    dilution = {"forward": "TF,SF,LI2", "same_time": "TI2,SF,LI2"}
    for name, (diluted, exact) in estimates(lapht, KINDS | {"loops": WITH_LOOPS}, dilution, 300).items():
        error = diluted.std(0, ddof=1) / np.sqrt(len(diluted))
        assert (abs(diluted.mean(0) - exact) < 4 * error).all(), name
        assert error[1, -1, -1] < 0.1 * abs(exact[1, -1, -1]), name


@pytest.mark.long
def test_products_in_single_precision_and_in_the_mapping_of_a_gpu(lapht, small, monkeypatch):
    sections = small_card(small, KINDS, dilution={"forward": "TF,SF,L1", "same_time": "TI2,SF,L1", "assignments": 1})
    expected = lapht.measure(sections)
    monkeypatch.setenv("LAPHT_MAPPING", "gpu")
    for name, c in lapht.measure(sections | {"compute": {"precision": "mixed", "tolerance": 1e-8}}).items():
        assert distance(c, expected[name]) < 1e-4, name
