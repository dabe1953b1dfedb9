"""Two-hadron, localized and glueball operators: their labels, their symmetries and their correlators."""

import json
import tomllib
from collections import Counter
from itertools import product

import numpy as np
import pytest

from lapht.errors import InputError
from lapht.measure import channels
from lapht.operators.model import FlavourState, Hadron, Operator, Options, Product
from lapht.operators.product_labels import MULTIPLETS, product_irrep_names
from lapht.operators.resolve import resolve
from lapht.symmetry.isospin import FLAVOURS
from lapht.symmetry.little_groups import frame_of
from lapht.wick.plan import RAW

import dense
from laws import assert_no_mixing, assert_transformation_law
from noises import balance_noise, estimates
from support import DATA, PION, card, distance, public, write_field

BACK_TO_BACK = "[P=(0,0,1) A2m SS_0] [P=(0,0,-1) A2m SS_0]"
AT_REST = "[P=(0,0,0) A1um SS_0] [P=(0,0,0) A1um SS_0]"
RHO_PIPI = ["pion P=(0,0,0) T1up_3 SS_0", f"isotriplet_pion_pion T1up_3 {BACK_TO_BACK}"]


def operators_of(labels):
    return [operator for label in labels for operator in resolve(label, Options(1, 1))]


def text(momentum):
    return "P=({},{},{})".format(*momentum)


def all_projections(head, first, second):
    """Every irrep, occurrence and row of a pair, whose hadrons are (momentum, the rest of the label)."""
    group = frame_of(tuple(np.add(first[0], second[0]).tolist())).group
    flavours, labels = tuple(FLAVOURS[name] for name in head.split("_")[1:]), []
    brackets = " ".join(f"[{text(momentum)} {rest}]" for momentum, rest in (first, second))
    for name in product_irrep_names(flavours, group):
        try:
            count = len(resolve(f"{head} {name}_1 CG_* {brackets}", Options()))
        except InputError:
            continue
        rows = range(1, group.irreps[name.rstrip("pm")].dimension + 1)
        labels += [f"{head} {name}_{row} CG_{n} {brackets}" for n in range(count) for row in rows]
    return labels


@pytest.mark.parametrize(
    ("head", "first", "second", "states"),
    [
        ("isoquartet_pion_delta", ((0, 0, 1), "Ep SS_0"), ((0, 0, -1), "G2 SS_0"), 6 * 2 * 2),
        ("isodoublet_kaon_pion", ((0, 1, 2), "A1 SS_0"), ((0, -1, -1), "B1p SS_0"), 4),
        ("isotriplet_pion_pion", ((0, 0, 0), "T1up SS_0"), ((0, 0, 0), "T1up SS_0"), 3),
        ("isoquintet_pion_pion", ((0, 0, 0), "T1up SS_0"), ((0, 0, 0), "T1up SS_0"), 6),
        ("isosinglet_eta_eta", ((1, 1, 1), "Em SS_0"), ((-1, -1, -1), "Em SS_0"), 8 * 4 // 2),
        ("isosinglet_kaon_kaon", ((1, 0, 0), "A2 SS_0"), ((0, 1, 0), "A2 SS_0"), 1),
        ("isotriplet_kaon_kbar", ((0, 1, 1), "A2 SS_0"), ((0, -1, -1), "A2 SS_0"), 12),
    ],
)
def test_the_projections_use_up_all_states_of_a_pair(head, first, second, states):
    operators = operators_of(all_projections(head, first, second))
    terms = [{hadrons: weight for weight, hadrons in operator.products[0].terms} for operator in operators]
    overlaps = [[sum(np.conj(a[key]) * b.get(key, 0) for key in a) for b in terms] for a in terms]
    np.testing.assert_allclose(overlaps, np.eye(states), atol=1e-12)


def test_the_pair_basis_is_pinned():
    """Stored results name operators by CG index, so these numbers must never change."""
    for label, pinned in json.loads((DATA / "pinned_pairs.json").read_text()).items():
        assert pair_fingerprint(label) == pytest.approx(complex(*pinned), abs=1e-8), label


def pair_fingerprint(label):
    return sum(
        weight * np.exp(1j * sum((2 + n) ** 0.5 * byte for n, byte in enumerate(f"{index}{a.name}{b.name}".encode())))
        for index, operator in enumerate(resolve(label, Options()))
        for weight, (a, b) in operator.products[0].terms
    )


def test_the_order_and_the_representative_do_not_matter():
    spellings = [
        "isodoublet_pion_nucleon Hu_2 CG_1 [P=(0,1,1) A2m SS_0] [P=(0,-1,-1) G SS_1]",
        "ISODOUBLET_nucleon_pion  hu_2 cg_1 [ P=(1,0,-1) G SS_1 ][P=(-1,0,1) A2m_1 SS_0]",
    ]
    assert len({operator.products for operator in operators_of(spellings)}) == 1


def test_a_star_in_a_bracket_skips_repeats():
    label = "isotriplet_pion_pion T1up_1 [P=(0,0,1) A2m SS_*] [P=(0,0,-1) A2m SS_*]"
    count = len(resolve("pion P=(0,0,1) A2m SS_*", Options()))
    assert len(resolve(label, Options())) == count * (count + 1) // 2


@pytest.mark.parametrize(
    ("label", "message"),
    [
        (f"isotriplet_pion_pion A1gp_1 {BACK_TO_BACK}", "vanishes.*Bose symmetry.*antisymmetric.*has: T1up$"),
        (f"isotriplet_pion_pion A1gp_1 {AT_REST}", "no operator at this isospin"),
        (f"isosinglet_pion_pion T2gp_1 {BACK_TO_BACK}", "does not occur.*A1gp, Egp"),
        (f"isotriplet_pion_pion T1um_1 {BACK_TO_BACK}", r"multiply to \+1"),
        (f"isotriplet_pion_pion T1u_1 {BACK_TO_BACK}", "T1up, T1um"),
        (f"isotriplet_pion_pion T1up {BACK_TO_BACK}", "several rows"),
        (f"isotriplet_pion_pion T1up_1 CG_1 {BACK_TO_BACK}", "only CG_0"),
        (f"isodoublet_pion_pion A1gp_1 {AT_REST}", "isosinglet, isotriplet, isoquintet"),
        ("isotriplet_kaon_kbar A1gp_1 [P=(0,0,0) A1u SS_0] [P=(0,0,0) A1u SS_0]", "vanishes.*G-parity.*has: A1gm"),
        ("isotriplet_pion_pion A1p_1 [P=(0,0,1) Ep_1 SS_0] [P=(0,0,0) A1um SS_0]", "must not name one"),
        ("isotriplet_pion_pion A1p_1 [P=(0,0,1) A2m SS_9] [P=(0,0,0) A1um SS_0]", "There are: SS_0"),
        ("isotriplet_pion_pion A1p_1 [P=(0,0,1) A2m SS_0]", "two hadrons in brackets"),
        ("isodoublet P=(0,0,0) T1u_1 rotated_3", "free-named"),
        ("isosinglet_pion_pion A1gp_1 Local", "the localized operators are"),
        ("glueball P=(0,0,1) A1p_1 TrEig", "scalars at rest"),
        ("glueball P=(0,0,0) A1gp_1 TrEig W3", "not understood"),
    ],
)
def test_a_pair_that_does_not_exist_is_refused_with_the_reason(label, message):
    with pytest.raises(InputError, match=message):
        resolve(label, Options())


def test_the_labels_of_a_real_study():
    labels = public("laph/kaon_T1u_labels.txt").read_text().splitlines()
    assert [operator.label for operator in operators_of(label for label in labels if "[" in label)] == labels[1:79]
    for label in labels[79:]:
        if int(label.rpartition("_")[2]) < 300:
            assert len(resolve(label, Options())) == 1
        else:
            with pytest.raises(InputError, match=r"has (24 DDL|48 TDO) operators"):
                resolve(label, Options())


def test_against_all_wick_permutations(lapht):
    links = dense.random_su3(np.random.default_rng(9), (4, 4, 2, 2, 4), spread=0.25)
    glueballs = [f"glueball P=(0,0,0) A1gp_1 {kind}" for kind in ("TrEig", "TrWEig W0.5", "Loop", "Loop D1")]
    matrices = {
        "scalar": [*glueballs, f"isosinglet_pion_pion A1gp_1 {AT_REST}", "phi P=(0,0,0) A1gp_1 SS_0"],
        "rho pi": ["isosinglet_pion_pion A2m_1 [P=(0,0,1) A1p LSD_1] [P=(0,0,0) A1um SS_0]"],
        "k k": ["isotriplet_kaon_kbar A1m_1 [P=(0,0,1) A2 SS_1] [P=(0,0,0) A1u SS_0]", "pion P=(0,0,1) A1m_1 SS_0"],
        "xi k": ["isosinglet_xi_kaon G1_2 [P=(0,0,1) G1 SS_0] [P=(0,0,0) A1u SS_0]", "lambda P=(0,0,1) G1_2 SS_0"],
        "local 2": ["isoquintet_pion_pion A1gp_1 Local", f"isoquintet_pion_pion A1gp_1 {AT_REST}"],
        "local 1": ["isotriplet_pion_pion T1up_3 Local", RHO_PIPI[0]],
    }
    sections = card(matrices, ensemble={"files": [write_field("a", links)]}, dilution={"source_times": [3]})
    sections["smearing"]["eigenvectors"] = 3
    exact = dense.Distillation(links, sections)
    for name, c in lapht.measure(sections).items():
        assert distance(c[0, :3], exact.matrix(operators_of(matrices[name]), range(3), [3])) < 1e-8, name
    # With one configuration the vacuum term is the product of that configuration's own values.
    vevs = np.array([[exact.vev(operator, t) for operator in operators_of(matrices["scalar"])] for t in (3, 0)])
    connected = lapht.raw("scalar")[0, 1] - np.outer(vevs[1], vevs[0].conj())
    found = lapht.array("correlators", "--channel", "scalar")[0, 1]
    assert abs(found - (connected + dense.dagger(connected)) / 2).max() < 1e-9 * abs(vevs).max() ** 2
    assert abs(found[4, 4]) > 1e-6 * abs(vevs).max() ** 2


def measure_by_hand(lapht, monkeypatch, operators, sections):
    """Operators that no label names."""
    monkeypatch.setattr(channels, "_targets", lambda *_: {RAW: [operators]})
    return lapht.measure(sections)["pion"][0]


def test_a_localized_pair_is_the_sum_over_all_relative_momenta(lapht, monkeypatch):
    links = dense.random_su3(np.random.default_rng(10), (2, 4, 2, 2, 4), spread=0.25)
    labels = [f"isoquintet_pion_pion A1gp_1 {AT_REST}", "isoquintet_pion_pion A1gp_1 Local"]
    (pion,), operators = (
        resolve(PION, Options())[0].hadrons,
        operators_of([*labels, RHO_PIPI[1], "isotriplet_pion_pion T1up_3 Local"]),
    )
    momenta = list(product((0, 1), (0, 1), (-1, 0, 1, 2)))
    pairs = [
        tuple(Hadron(str(p), p, pion.layouts, pion.coefficients) for p in (own, tuple(-n for n in own)))
        for own in momenta
    ]
    # Eq. (30) is √2 times the isospin-1 state, and its difference is -2i sin(pz) in momentum space.
    weights = {0: [1] * 16, 2: [-2j * np.sqrt(2) * np.sin(np.pi * p[2] / 2) for p in momenta]}
    for position, own in weights.items():
        usual = operators[position]
        terms = tuple((weight / 16, pair) for weight, pair in zip(own, pairs, strict=True))
        operators[position] = Operator(usual.label, usual.numbers, (Product(usual.products[0].state, terms),), 1)
    c = measure_by_hand(lapht, monkeypatch, operators, card(ensemble={"files": [write_field("a", links)]}))[1]
    for block in (c[:2, :2], c[2:, 2:]):
        np.testing.assert_allclose(block, np.full((2, 2), block[0, 0]), rtol=1e-9)


def test_the_wick_engine_takes_three_mesons(lapht, monkeypatch):
    links = dense.random_su3(np.random.default_rng(11), (2, 2, 2, 2, 4), spread=0.25)
    kaon = resolve("kaon P=(0,0,0) A1u SS_0", Options())[0]
    labels = ["kaon P=(0,0,1) A2 SS_0", "pion P=(0,0,-1) A2m SS_0", "pion P=(0,0,0) A1gm SS_0"]
    hadrons = tuple(hadron for operator in operators_of(labels) for hadron in operator.hadrons)
    state = FlavourState(tuple(FLAVOURS[name] for name in ("kaon", "pion", "pion")), ((1.0, ("su", "du", "ud")),))
    operators = [kaon, Operator("three", kaon.numbers, (Product(state, ((1, hadrons),)),), 1)]
    sections = card(ensemble={"files": [write_field("a", links)]}, smearing={"eigenvectors": 2})
    expected = dense.Distillation(links, sections).matrix(operators, range(2), [0])
    assert distance(measure_by_hand(lapht, monkeypatch, operators, sections), expected) < 1e-8


@pytest.mark.parametrize(
    ("head", "first", "second"),
    [
        ("isotriplet_pion_pion", ((0, 0, 1), "Ep TSD_2"), ((0, 0, -1), "A2m LSD_0")),
        ("isodoublet_kaon_pion", ((0, 0, 0), "T1u SD_3"), ((1, -1, 1), "A2m SS_0")),
        ("isosinglet_kaon_kbar", ((1, 0, 0), "E SS_1"), ((0, -1, 0), "A2 TSD_0")),
        ("isoquintet_pion_pion", ((1, 0, -1), "B1p PSD_1"), ((-1, 1, 1), "Ep SS_0")),
        ("isoquartet_delta_pion", ((0, 0, 0), "Hg SD_1"), ((0, -1, 0), "A2m SS_0")),
        ("isodoublet_pion_nucleon", ((0, 0, 1), "Ep SS_0"), ((0, 0, -1), "G1 TSD_4")),
        ("isosinglet_kbar_nucleon", ((1, 0, 0), "A2 SS_0"), ((1, 0, -1), "G SS_0")),
    ],
)
def test_pairs_obey_the_transformation_law(lapht, head, first, second):
    def labels_after(element):
        return all_projections(head, (element(first[0]), first[1]), (element(second[0]), second[1]))

    assert_transformation_law(lapht, labels_after)


def test_irreps_and_g_parities_of_kaon_pairs_do_not_mix_on_the_free_field(lapht):
    pair = (((0, 0, 1), "A2 SS_0"), ((0, 0, 0), "T1u SS_0"))
    assert_no_mixing(
        lapht, {head: all_projections(head, *pair) for head in ("isosinglet_kaon_kbar", "isotriplet_kaon_kbar")}
    )


def test_kaon_pairs_have_the_g_parity_of_their_label(lapht, links):
    """On the conjugate field, an entry changes sign if its two operators differ in G-parity."""
    files = [write_field("a", links[:2]), write_field("b", links[:2].conj())]
    pair = (((0, 0, 1), "A2 SS_0"), ((0, 0, 0), "T1u SS_0"))
    matrices = {
        head: [f"{single} P=(0,0,1) E{g}_1 SS_0" for g in "pm"] + all_projections(head, *pair)
        for head, single in [("isosinglet_kaon_kbar", "eta"), ("isotriplet_kaon_kbar", "pion")]
    }
    for name, (plain, conjugate) in lapht.measure(card(matrices, ensemble={"files": files})).items():
        signs = [1 if operator.numbers.irrep.endswith("p") else -1 for operator in operators_of(matrices[name])]
        assert distance(conjugate, plain * np.outer(signs, signs)) < 1e-8


GROUND = dict.fromkeys(("nucleon", "lambda", "sigma", "xi"), "G1g") | {"delta": "Hg", "omega": "Hg"}
GROUND |= {"pion": "A1um", "eta": "A1up", "phi": "A1up", "kaon": "A1u", "kbar": "A1u"}
# (twice the isospin, irrep, particle content): the paper's table of flavour sectors.
SECTORS = [
    (0, "A1gp", "eta phi glueball eta_eta eta_phi phi_phi pion_pion kbar_kaon"),
    (2, "T1up", "pion pion_pion eta_pion phi_pion kbar_kaon"),
    (4, "A1gp", "pion_pion"),
    (1, "A1g", "kaon kaon_pion kaon_eta kaon_phi"),
    (3, "A1g", "kaon_pion"),
    (0, "T1g", "kaon_kaon"),
    (2, "A1g", "kaon_kaon"),
    (1, "G1u", "nucleon nucleon_eta nucleon_phi nucleon_pion delta_pion lambda_kaon sigma_kaon"),
    (3, "Hu", "delta delta_eta delta_phi delta_pion nucleon_pion sigma_kaon"),
    (5, "Hu", "delta_pion"),
    (0, "G1u", "lambda lambda_eta lambda_phi nucleon_kbar sigma_pion xi_kaon"),
    (2, "G1u", "sigma sigma_eta sigma_phi sigma_pion nucleon_kbar delta_kbar lambda_pion xi_kaon"),
    (4, "Hu", "delta_kbar sigma_pion"),
    (1, "G1u", "xi lambda_kbar xi_eta xi_phi xi_pion sigma_kbar omega_kaon"),
    (3, "G1u", "sigma_kbar xi_pion"),
    (0, "Hu", "omega xi_kbar omega_eta omega_phi"),
    (2, "Hu", "omega_pion xi_kbar"),
]


def sector_label(twice_isospin, irrep, content):
    """The first of a few choices of hadrons at rest that has an operator in the irrep."""
    if "_" not in content:
        return f"{content} P=(0,0,0) {irrep}_1 {'TrEig' if content == 'glueball' else 'SS_0'}"
    spinning = {"pion": ["T1up", "T1gp", "T1gm"], "kaon": ["T1u", "T1g"], "kbar": ["T1u", "T1g"]}
    choices = [[GROUND[name], *spinning.get(name, [])] for name in content.split("_")]
    for first, second in product(*choices):
        brackets = f"[P=(0,0,0) {first} SS_0] [P=(0,0,0) {second} SS_0]"
        label = f"{MULTIPLETS[twice_isospin]}_{content} {irrep}_1 {brackets}"
        try:
            resolve(label, Options())
        except InputError:
            continue
        return label
    raise AssertionError(f"{content} has no {irrep}")


def test_every_flavour_sector_is_hermitian_on_the_free_field(lapht):
    matrices = {
        str(n): [sector_label(twice, irrep, own) for own in contents.split()]
        for n, (twice, irrep, contents) in enumerate(SECTORS)
    }
    files = [write_field("free", dense.gauge_transformed(dense.unit_links(2, 2, 2, 6)))]
    sections = card(matrices, ensemble={"files": files}, smearing={"eigenvectors": 3}, dilution={"source_times": [4]})
    found = lapht.measure(sections)
    assert len(found) == 17
    for name, c in found.items():
        # The glueball sums the eigenvalues of the three zero modes.
        assert (abs(c[0, 2].diagonal()) > 1e-9).tolist() == ["glueball" not in label for label in matrices[name]]
        assert abs(c[0, 2:5] - dense.dagger(c[0, 2:5])).max() < 1e-10 * abs(c[0, 2:5]).max(), name


@pytest.mark.parametrize(
    ("content", "irrep"),
    [("pion_pion", "T1gp"), ("kaon_pion", "A1g"), ("kbar_kaon", "A1gp"), ("pion_nucleon", "G1u"), ("pion_delta", "Hu"),
     ("pion_sigma", "G1u"), ("kbar_xi", "G1u"), ("kaon_sigma", "G1u"), ("kbar_delta", "Hu")],
)  # fmt: skip
def test_total_isospins_do_not_mix_and_their_components_agree(lapht, links, content, irrep):
    first, second = (FLAVOURS[name].twice_isospin for name in content.split("_"))
    hadrons = {"pion_pion": ("T1up", "A1up"), "kbar_kaon": ("A1u", "A1u")}.get(content) or [
        GROUND[n] for n in content.split("_")
    ]
    brackets = f"[P=(0,0,0) {hadrons[0]} SS_0] [P=(0,0,0) {hadrons[1]} {'SD_0' if hadrons[1] == 'A1up' else 'SS_0'}]"
    totals, lowest = range(abs(first - second), first + second + 1, 2), "I3=-1/2" if (first + second) % 2 else "I3=0"
    names = {twice: "A1gm" if (content, twice) == ("kbar_kaon", 2) else irrep for twice in totals}
    labels = [
        f"{MULTIPLETS[twice]}_{content} {names[twice]}_1 {i3} {brackets}" for i3 in (lowest, "") for twice in totals
    ]
    sections = card({"all": labels}, ensemble={"files": [write_field("a", links[:2])]}, smearing={"eigenvectors": 3})
    c, n = lapht.measure(sections)["all"][0, 1], len(totals)
    assert distance(c[:n, :n], np.diag(c.diagonal()[n:])) < 1e-9


# A diagram has up to four lines, or five with a baryon. No set of that many has bits that cancel.
@pytest.mark.parametrize(
    ("labels", "patterns"),
    [
        (RHO_PIPI, {"forward": [1, 2, 4, 8], "same_time": [16, 31]}),
        (
            ["glueball P=(0,0,0) A1gp_1 TrEig", "eta P=(0,0,0) A1gp_1 SS_0", sector_label(0, "A1gp", "pion_pion"),
             sector_label(0, "A1gp", "eta_eta")],
            {"forward": [1, 2, 4, 8], "same_time": [16, 32, 15, 51]},
        ),
        (
            ["nucleon P=(0,0,0) G1u_1 SS_0", sector_label(1, "G1u", "nucleon_pion")],
            {"forward": [1, 2, 4, 8, 16], "same_time": [32, 63]},
        ),
    ],
    ids=["rho-pipi", "scalar", "nucleon-pion"],
)  # fmt: skip
@pytest.mark.long
def test_the_expectation_value_with_interlaced_same_time_lines_is_exact(lapht, monkeypatch, labels, patterns):
    """Forward lines are diluted in modes or spins, and same-time lines in time."""
    bits = {f"light {kind} {n}": own for kind, all_bits in patterns.items() for n, own in enumerate(all_bits)}
    balance_noise(monkeypatch, {"forward": 1 if "nucleon" in labels[0] else 2, "same_time": 0}, bits)
    baryon = {"forward": "TF,SI2,LF"}  # it needs three modes, which cannot be paired
    dilution = {"forward": "TF,SF,L1", "same_time": "TI2,SF,LF", "baryon": baryon, "assignments": 1}
    diluted, exact = estimates(
        lapht, {"c": labels}, dilution, 1 << max(bits.values()).bit_length(), modes=2 + ("nucleon" in labels[0])
    )["c"]
    assert distance(diluted[0], exact) > 1e-3
    assert distance(diluted.mean(0), exact) < 1e-8


def test_too_few_noises_are_refused(lapht):
    dilution = {"forward": "TF,SF,L1", "same_time": "TI2,SF,L1"}
    for labels, fewest in [(RHO_PIPI, 4), ([sector_label(3, "G1u", "nucleon_pion")], 5)]:
        sections = card({"c": labels}, dilution=dilution | {"noises": fewest - 1})
        assert f"Raise it to {fewest}" in lapht.run(sections, "check", status=2).err
    sharing = json.loads(lapht("check", lapht.write(card({"c": RHO_PIPI}, dilution=dilution)), "--json").out)
    counts = sharing["channels"]["c"]["contraction"]
    assert counts["shared_diagrams"] < counts["diagrams"]
    assert counts["shared_flops"] < counts["flops"]


def test_averaging_over_rows_and_momenta(lapht, links):
    def labels(p, row):
        return [
            f"pion {text(p)} Ep_{row} SS_0",
            f"isotriplet_pion_pion Ep_{row} [{text(p)} Ep SS_0] [P=(0,0,0) A1gp SS_0]",
        ]

    momenta = [tuple(sign * np.eye(3, dtype=int)[k]) for k in range(3) for sign in (1, -1)]
    matrices = {f"{text(p)} {row}": labels(p, row) for p in momenta for row in (1, 2)}
    matrices["rows"] = {"operators": labels((0, 1, 0), 2), "average_rows": True}
    matrices["all"] = matrices["rows"] | {"average_momenta": True}
    found = lapht.measure(card(matrices, ensemble={"files": [write_field("a", links[:2])]}))
    assert distance(found.pop("rows"), (found["P=(0,1,0) 1"] + found["P=(0,1,0) 2"]) / 2) < 1e-10
    assert distance(found.pop("all"), np.mean(list(found.values()), 0)) < 1e-10
    mixed = {"operators": [PION, RHO_PIPI[0]], "average_rows": True}
    assert "differ in their quantum numbers" in lapht.run(card({"c": mixed}), status=2).err


def levels(lapht, channel, *masses, cutoff, options=()):
    words = [word for mass in masses for word in ("--mass", mass)]
    return json.loads(lapht("levels", channel, *words, "--extent", 24, "--cutoff", cutoff, "--json", *options).out)


def test_the_free_two_pion_levels(lapht):
    found = levels(lapht, "isotriplet T1up_1", "pion=0.07", cutoff=0.41, options=["--xi", 3.5])
    assert [(own["momenta_squared"][0], own["multiplicity"]) for own in found] == [
        (1, 1),
        (2, 1),
        (3, 1),
        (4, 1),
        (5, 2),
        (6, 2),
    ]
    assert found[1]["energy"] == pytest.approx(2 * np.sqrt(0.07**2 + 2 * (2 * np.pi / 24 / 3.5) ** 2))


@pytest.mark.parametrize("total", [(0, 0, 0), (0, -1, 0), (1, 1, 0)])
def test_levels_count_every_state_of_two_spinning_hadrons(lapht, total):
    def energy(p):
        return sum(
            np.hypot(mass, 2 * np.pi / 24 * np.linalg.norm(own))
            for mass, own in [(0.5, p), (0.9, np.subtract(total, p))]
        )

    expected = Counter(
        round(energy(p), 9) for p in product(range(-3, 4), repeat=3) if energy(p) <= 1.62 for _ in range(3 * 4)
    )
    found = Counter()
    for name, irrep in frame_of(total).group.irreps.items():
        if irrep.is_fermionic:
            for level in levels(lapht, f"isosextet {text(total)} {name}", "rho=0.5", "delta=0.9", cutoff=1.62):
                found[round(level["energy"], 9)] += irrep.dimension * level["multiplicity"]
    assert found == expected


def test_levels_are_ready_to_paste(lapht):
    masses = ["--mass", "pion=0.1", "--mass", "kaon=0.2", "--mass", "eta T1um=0.3", "--mass", "kstar=0.3"]
    printed = lapht(
        "levels", "isodoublet P=(0,0,1) E_2", "--strangeness", 1, *masses, "--extent", 32, "--cutoff", 0.7
    ).out
    operators = operators_of(tomllib.loads(printed)["operators"])
    assert len({operator.products for operator in operators}) == len(operators) > 5
    assert {operator.numbers for operator in operators} == {((0, 0, 1), "E", 2, 1, 1, 1, 0)}
    assert "G1, G2" in lapht("levels", "isodoublet P=(0,0,1) E", *masses, "--extent", 32, "--cutoff", 1, status=2).err
    assert "Lower --cutoff" in lapht("levels", "isotriplet T1up", *masses, "--extent", 32, "--cutoff", 9, status=2).err


def test_the_operators_command_shows_pairs(lapht):
    (pair,) = json.loads(lapht("operators", RHO_PIPI[1], "--json").out)
    assert pair["label"] == RHO_PIPI[1]
    assert sorted(term["coefficient"][0] for term in pair["terms"]) == pytest.approx([-(0.5**0.5), 0.5**0.5])
    assert "[pion P=(0,0,-1) A2m_1 SS_0]" in lapht("operators", RHO_PIPI[1]).out
    assert len(json.loads(lapht("operators", "glueball", "--json").out)) == 3
