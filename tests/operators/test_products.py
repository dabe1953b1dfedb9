"""Operators of three hadrons and of two baryons: which exist, their symmetries, and their free levels."""

import json
import tomllib
from collections import Counter
from itertools import permutations, product

import numpy as np
import pytest

from lapht.errors import InputError
from lapht.operators.model import Options
from lapht.operators.product_labels import MULTIPLETS, product_irrep_names
from lapht.operators.resolve import resolve
from lapht.symmetry.isospin import FLAVOURS
from lapht.symmetry.little_groups import frame_of
from lapht.symmetry.point_group import ELEMENTS

from laws import assert_transformation_law
from support import DATA, PION, card, distance, write_field

REST, UP, DOWN = (0, 0, 0), (0, 0, 1), (0, 0, -1)
PI, PI_UP, PI_DOWN = "[P=(0,0,0) A1um SS_0]", "[P=(0,0,1) A2m SS_0]", "[P=(0,0,-1) A2m SS_0]"
K, N = "[P=(0,0,0) A1u SS_0]", "[P=(0,0,0) G1g SS_0]"


def text(momentum):
    return "P=({},{},{})".format(*momentum)


def total_of(parts):
    return tuple(np.sum([momentum for _, momentum, _ in parts], 0).tolist())


def label_of(twice_isospin, irrep, parts):
    """The parts are (flavour, momentum, the rest of the label)."""
    head = "_".join([MULTIPLETS[twice_isospin], *(flavour for flavour, _, _ in parts)])
    return f"{head} {irrep} " + " ".join(f"[{text(momentum)} {rest}]" for _, momentum, rest in parts)


def counts(twice_isospin, parts):
    """(irrep, rows, occurrences)"""
    group = frame_of(total_of(parts)).group
    for name in product_irrep_names(tuple(FLAVOURS[flavour] for flavour, _, _ in parts), group):
        try:
            found = resolve(label_of(twice_isospin, f"{name}_1 CG_*", parts), Options())
        except InputError:
            continue
        yield name, found[0].irrep.dimension, len(found)


def all_projections(twice_isospin, parts):
    return [
        label_of(twice_isospin, f"{name}_{row + 1} CG_{n}", parts)
        for name, rows, count in counts(twice_isospin, parts)
        for n in range(count)
        for row in range(rows)
    ]


def fock_states(parts):
    """By twice I3, the sets of occupied one-hadron states. No group theory enters but the orbit of the momenta."""
    states = set()
    for element in (own for own in ELEMENTS if own(total_of(parts)) == total_of(parts)):
        choices = [
            [
                (flavour, rest, element(momentum), row, twice_i3)
                for row in range(frame_of(momentum).group.irreps[rest.split()[0].rstrip("pm")].dimension)
                for twice_i3 in range(-FLAVOURS[flavour].twice_isospin, FLAVOURS[flavour].twice_isospin + 1, 2)
            ]
            for flavour, momentum, rest in parts
        ]
        is_fermion = FLAVOURS[parts[0][0]].is_baryon and len(parts) == 2
        states |= {tuple(sorted(own)) for own in product(*choices) if not (is_fermion and own[0] == own[1])}
    if {"kaon", "kbar"} < {flavour for flavour, _, _ in parts}:  # an operator of definite G-parity has both ways round
        swap = {"kaon": "kbar", "kbar": "kaon"}
        states |= {tuple(sorted((swap.get(one[0], one[0]), *one[1:]) for one in own)) for own in states}
    return Counter(sum(one[-1] for one in own) for own in states)


@pytest.mark.parametrize(
    "parts",
    [
        [("pion", REST, "A1um SS_0")] * 3,
        [("pion", REST, "T1up SS_0")] * 3,
        [("pion", (1, 0, 0), "A2m SS_0"), ("pion", (0, 1, 0), "A2m SS_0"), ("pion", (-1, -1, 0), "A2m SS_0")],
        [("pion", (1, 0, 0), "A2m SS_0"), ("pion", (0, 1, 0), "A2m SS_0"), ("pion", UP, "A2m SS_0")],
        [("pion", UP, "A2m SS_0"), ("pion", UP, "Ep SS_0"), ("pion", DOWN, "A2m SS_0")],
        [("kaon", UP, "A2 SS_0"), ("pion", (1, 0, 0), "A2m SS_0"), ("kbar", DOWN, "A2 SS_0")],
        [("kbar", REST, "T1u SS_0"), ("kaon", UP, "A2 SS_0"), ("eta", UP, "A2p SS_0")],
        [("kaon", UP, "A2 SS_0"), ("kaon", DOWN, "A2 SS_0"), ("kaon", REST, "A1u SS_0")],
        [("pion", UP, "A2m SS_0"), ("delta", REST, "Hg SS_0"), ("pion", DOWN, "A2m SS_0")],
        [("delta", REST, "Hg SS_0")] * 2,
        [("nucleon", (0, 1, 1), "G SS_0"), ("nucleon", (0, -1, -1), "G SS_0")],
        [("nucleon", (1, 1, 1), "G SS_0"), ("nucleon", (-1, -1, 0), "G SS_1")],
        [("sigma", (1, 0, 0), "G1 SS_0"), ("sigma", (0, 1, 0), "G1 SS_0")],
    ],
    ids=lambda parts: "_".join(flavour for flavour, _, _ in parts),
)
def test_there_is_one_operator_for_each_state_that_bose_and_fermi_symmetry_allow(parts):
    states = fock_states(parts)
    for twice in range(max(states) % 2, max(states) + 1, 2):
        assert sum(rows * count for _, rows, count in counts(twice, parts)) == states[twice] - states[twice + 2]


def fingerprint(label):
    def phase(*words):
        return np.exp(1j * sum((2 + n) ** 0.5 * byte for n, byte in enumerate("".join(words).encode())))

    return sum(
        weight * phase(str(index), *(own.name for own in hadrons)) * sum(w * phase(*own) for w, own in state.terms)
        for index, operator in enumerate(resolve(label, Options()))
        for state, terms in operator.products
        for weight, hadrons in terms
    )


def test_the_basis_of_products_is_pinned():
    """Stored results name operators by CG index, so these numbers must never change."""
    for label, pinned in json.loads((DATA / "pinned_products.json").read_text()).items():
        assert fingerprint(label) == pytest.approx(complex(*pinned), abs=1e-8), label


@pytest.mark.parametrize(
    ("twice_isospin", "irrep", "parts"),
    [
        (2, "Em_2", [("pion", (1, 0, 0), "A2m SS_0"), ("pion", (-1, 0, 0), "A2m TSD_0"), ("pion", UP, "A2m SS_0")]),
        (2, "A1p_1", [("kaon", (1, 0, 0), "E SS_0"), ("pion", (-1, 0, 0), "A2m SS_0"), ("kbar", UP, "A2 SS_0")]),
        (1, "G1_2", [("pion", (1, 0, 0), "A2m SS_0"), ("pion", (-1, 0, 0), "A2m SS_0"), ("xi", UP, "G1 SS_0")]),
        (0, "E_1", [("nucleon", (1, 0, 1), "G SS_0"), ("nucleon", (-1, 0, 0), "G1 SS_1")]),
    ],
)
def test_any_order_and_any_representative_name_the_same_operators(twice_isospin, irrep, parts):
    turned = [(flavour, (-y, x, z), rest) for flavour, (x, y, z), rest in parts]
    spellings = [label_of(twice_isospin, f"{irrep} CG_*", own) for own in [*permutations(parts), turned]]
    (operators,) = {tuple(own.products for own in resolve(label, Options())) for label in spellings}
    weights = [{(state, h): weight for state, terms in own for weight, h in terms} for own in operators]
    overlaps = [[sum(np.conj(a[key]) * b.get(key, 0) for key in a) for b in weights] for a in weights]
    np.testing.assert_allclose(overlaps, np.eye(len(operators)), atol=1e-12)


@pytest.mark.parametrize(
    ("label", "message"),
    [
        (f"isononet_pion_pion_pion_pion A1gp_1 {PI * 4}", "4 hadrons it is past the limit: .*at most three hadrons"),
        (f"isodoublet_nucleon_nucleon_nucleon G1g_1 {N * 3}", "3 of them baryons.*two baryons only as a pair"),
        (f"isosinglet_nucleon_nucleon_pion A1u_1 {N}{N}{PI}", "2 of them baryons.*two baryons only as a pair"),
        (f"isosinglet_nucleon_nucleon A1g_1 {N * 2}", "vanishes.*Fermi symmetry.* symmetric.*has: T1g$"),
        (f"isosinglet_nucleon_nucleon T1gp_1 {N * 2}", "not an irrep of this pair"),
        (f"isoquintet_pion_pion_pion A1um_1 {PI * 3}", "vanishes.*Bose symmetry.*no operator at this isospin"),
        (f"isoseptet_pion_pion_pion A1up_1 {PI * 3}", "multiply to -1.*has: A1um$"),
        (f"isotriplet_pion_pion_pion A1um_1 CG_2 {PI}{PI_UP}{PI_DOWN}", "CG_0 to CG_1"),
        (f"isoquintet_kaon_kbar_pion A1um_1 {K}{K}{PI}", "vanishes.*G-parity.*has: A1up$"),
        (f"isoseptet_pion_pion_pion A1um_1 {PI * 2}", "three hadrons in brackets"),
        (f"isoseptet_kaon_kaon_pion A1u_1 {K}{K}{PI}", "make: isosinglet, isotriplet, isoquintet$"),
        ("isoseptet_pion_pion_pion A1gm_1 Local", "the localized operators are"),
        ("isoseptet_pion_pion_pion A2m_1 " + "[P=(0,1,1) A2m DDL_*]" * 3, "limit is 6,000"),
    ],
)
def test_a_product_that_does_not_exist_is_refused_with_the_reason(label, message):
    with pytest.raises(InputError, match=message):
        resolve(label, Options())


@pytest.mark.parametrize(
    ("twice_isospin", "parts"),
    [
        (4, [("pion", (1, 0, 0), "A2m SS_0"), ("pion", (0, 1, 0), "A2m SS_0"), ("pion", REST, "T1up SD_1")]),
        (0, [("nucleon", (1, 0, -1), "G SS_0"), ("nucleon", (-1, 0, 0), "G1 TSD_4")]),
        (3, [("kaon", (0, -1, 0), "E SS_0"), ("nucleon", (1, 1, 0), "G SS_0"), ("kaon", (-1, 0, 0), "A2 SS_0")]),
    ],
)
@pytest.mark.long
def test_products_obey_the_transformation_law(lapht, twice_isospin, parts):
    def labels_after(element):
        return all_projections(twice_isospin, [(flavour, element(p), rest) for flavour, p, rest in parts])

    assert_transformation_law(lapht, labels_after)


@pytest.mark.parametrize(
    ("flavours", "hadrons", "irreps"),
    [
        ("pion_pion_pion", f"{PI}{PI_UP}[P=(0,0,-1) A2m SS_1]", dict.fromkeys((0, 2, 4, 6), "A1um")),
        pytest.param(
            "pion_pion_nucleon",
            f"{PI}[P=(0,0,0) A1gm SS_0]{N}",
            dict.fromkeys((1, 3, 5), "G1u"),
            marks=pytest.mark.long,
        ),
        ("sigma_sigma", f"{N}[P=(0,0,0) G1g SS_1]", dict.fromkeys((0, 2, 4), "A1g")),
        ("nucleon_delta", f"{N}[P=(0,0,0) Hg SD_0]", dict.fromkeys((2, 4), "T1g")),
    ],
)
def test_isospins_of_products_do_not_mix_and_their_components_agree(lapht, links, flavours, hadrons, irreps):
    lowest = "I3=-1/2" if 1 in irreps else "I3=0"
    channels = {
        name: [f"{MULTIPLETS[twice]}_{flavours} {irrep}_1 CG_* {i3} {hadrons}" for twice, irrep in irreps.items()]
        for name, i3 in [("mixed", lowest), ("highest", "")]
    }
    isospins = np.array([own.numbers.twice_isospin for one in channels["mixed"] for own in resolve(one, Options())])
    found = lapht.measure(
        card(channels, ensemble={"files": [write_field("a", links[:2])]}, smearing={"eigenvectors": 3})
    )
    mixed, highest = (found[name][0, 1] for name in channels)
    assert distance(mixed, highest * (isospins[:, None] == isospins)) < 1e-9
    assert np.linalg.cond(mixed / np.sqrt(np.outer(*[abs(mixed.diagonal())] * 2))) < 1e9


def test_three_mesons_with_a_kaon_pair_have_the_g_parity_of_their_label(lapht, links):
    """On the conjugate field, an entry changes sign if its two operators differ in G-parity."""
    files = [write_field("a", links[:2]), write_field("b", links[:2].conj())]
    labels = [
        PION,
        "pion P=(0,0,0) A1up_1 SD_0",
        f"isotriplet_kaon_kbar_pion A1um_1 CG_* {K}{K}{PI}",
        f"isotriplet_kaon_kbar_pion A1up_1 CG_* {K}{K}{PI}",
        f"isotriplet_kbar_eta_kaon A1up_1 CG_* [P=(0,0,0) A1g SS_0][P=(0,0,0) A1gp SS_0]{K}",
        f"isotriplet_kbar_eta_kaon A1um_1 CG_* [P=(0,0,0) A1g SS_0][P=(0,0,0) A1gp SS_0]{K}",
    ]
    plain, conjugate = lapht.measure(card({"c": labels}, ensemble={"files": files}, smearing={"eigenvectors": 3}))["c"]
    signs = [1 if own.numbers.irrep.endswith("p") else -1 for label in labels for own in resolve(label, Options())]
    assert distance(conjugate, plain * np.outer(signs, signs)) < 1e-8


def levels(lapht, channel, *words, cutoff):
    return json.loads(lapht("levels", channel, *words, "--extent", 24, "--cutoff", cutoff, "--json").out)


@pytest.mark.parametrize("total", [REST, (0, -1, 0), (1, 1, 1)])
def test_levels_count_every_state_of_three_pions_and_of_two_neutrons(lapht, total):
    grid = list(product(range(-2, 3), repeat=3))

    def energies(sets, mass, cutoff):
        every = (round(sum(np.hypot(mass, np.pi / 12 * np.linalg.norm(one[:3])) for one in own), 9) for own in sets)
        return Counter(own for own in every if own <= cutoff)

    def listed(multiplet, suffix, mass, cutoff):
        found = Counter()
        for name, irrep in frame_of(total).group.irreps.items():
            channel = f"{multiplet} {text(total)} {name}{suffix}"
            for level in () if irrep.is_fermionic else levels(lapht, channel, "--mass", mass, cutoff=cutoff):
                found[round(level["energy"], 9)] += irrep.dimension * level["multiplicity"]
        return found

    pions = {tuple(sorted([p, q, tuple(np.subtract(total, p) - q)])) for p in grid for q in grid}
    assert listed("isoseptet", "m", "pion=0.3", 1.35) == energies(pions, 0.3, 1.35) != Counter()
    neutrons = {frozenset([(*p, a), (*np.subtract(total, p), b)]) for p in grid for a in (0, 1) for b in (0, 1)}
    expected = energies((own for own in neutrons if len(own) == 2), 1.0, 2.23)
    assert listed("isotriplet", "", "nucleon=1.0", 2.23) == expected != Counter()


def test_levels_choose_the_baryon_number_and_the_number_of_hadrons(lapht):
    def contents(channel, *words):
        return {" ".join(level["hadrons"]) for level in levels(lapht, channel, *words, cutoff=1.3)}

    strange = ("--strangeness", -2, "--mass", "lambda=0.6")
    assert contents("isosinglet A1g", *strange) == {"lambda lambda"}
    assert contents("isotriplet A1g", *strange, "--mass", "kaon=0.6") == {"anti-kaon anti-kaon"}
    both = ("isosinglet A1g", *strange, "--mass", "kaon=0.6", "--extent", 24, "--cutoff", 1.3)
    assert "--baryons 2" in lapht("levels", *both).err
    assert "lambda_lambda" in lapht("levels", *both, "--baryons", 2).out
    assert "0 or 2, not 1" in lapht("levels", *both, "--baryons", 1, status=2).err
    light = ("--mass", "pion=0.2", "--mass", "nucleon=0.7")
    assert contents("isodoublet G1g", *light) == {"pion nucleon", "pion pion nucleon"}
    assert contents("isodoublet G1g", *light, "--most-hadrons", 2) == {"pion nucleon"}
    many = ("isotriplet A1gm", "--mass", "pion=0.01", "--mass", "eta=5", "--extent", 4, "--cutoff", 6.5)
    assert "three hadrons are left out" in lapht("levels", *many).err
    assert "T1up, T1um" in lapht("levels", "isotriplet T1u", *light[:2], *both[-4:], status=2).err


def test_a_short_card_adds_three_hadrons_only_if_asked_or_empty(lapht):
    def expanded(status=0, **channel):
        masses = {"masses": {"pion": 0.3, "nucleon": 0.45}, "xi": 2.0}
        done = lapht(
            "check", lapht.write(card({"c": channel | {"ceiling": 1.0}}, levels=masses)), "--expand", status=status
        )
        return status or [own.split()[0] for own in tomllib.loads(done.out)["channels"]["c"]["operators"]], done.err

    assert expanded(symmetry="isoseptet A1um") == (["isoseptet_pion_pion_pion"], "")
    assert expanded(symmetry="isosinglet T1g") == (["isosinglet_nucleon_nucleon"], "")
    pion = {"symmetry": "isotriplet A1um", "singles": ["pion SS_0"]}
    kinds, said = expanded(**pion)
    assert (kinds, "`most_hadrons`" in said) == (["pion"], True)
    assert expanded(**pion, most_hadrons=2) == (["pion"], "")
    assert expanded(**pion, most_hadrons=3) == (["pion", "isotriplet_pion_pion_pion"], "")
    assert "baryon number 0" in expanded(2, **pion, baryons=2)[1]
