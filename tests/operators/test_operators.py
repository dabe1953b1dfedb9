import json
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from lapht.errors import InputError
from lapht.operators import basis, single
from lapht.operators.basis import irrep_names
from lapht.operators.labels import HadronLabel
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.symmetry.isospin import FLAVOURS

from dense import GAMMA
from support import DATA

GAMMA5 = GAMMA[3] @ GAMMA[0] @ GAMMA[1] @ GAMMA[2]
REFERENCES = [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1), (0, 1, 2), (1, 1, 2)]


def hadron(label, options=None):
    (operator,) = resolve(label, options or Options())
    (built,) = operator.hadrons
    return built


def fingerprint(label):
    """A number that any change of a coefficient, a path or the order of the operators alters."""
    total = 0
    for index, operator in enumerate(resolve(label, Options(both_time_reversals=True))):
        for built in operator.hadrons:
            for layout, coefficients in zip(built.layouts, built.coefficients, strict=True):
                words = [index, *np.indices(coefficients.shape), *(step for path in layout for step in (*path, 7))]
                total += np.sum(coefficients * np.exp(1j * sum((2 + n) ** 0.5 * word for n, word in enumerate(words))))
    return total


def test_the_basis_is_pinned():
    """Stored results name operators by index, so these numbers must never change."""
    for label, pinned in json.loads((DATA / "pinned_basis.json").read_text()).items():
        assert fingerprint(label) == pytest.approx(complex(*pinned), abs=1e-8), label


@pytest.mark.parametrize(
    "label",
    ["pion P=(0,0,0) A1um", "pion P=(0,-1,0) A2m", "eta P=(1,0,-1) A2p", "phi P=(-1,1,1) A2p", "kaon P=(0,1,2) A2",
     "kbar P=(0,0,0) A1u", "kbar P=(2,-1,1) A2"],
)  # fmt: skip
def test_the_pseudoscalar_anchor(label):
    np.testing.assert_allclose(hadron(f"{label}_1 SS_0").coefficients[0], GAMMA[3] @ GAMMA5, atol=1e-14)


@pytest.mark.parametrize("flavour", ["eta", "phi"])
def test_the_scalar_anchor(flavour):
    np.testing.assert_allclose(hadron(f"{flavour} P=(0,0,0) A1gp_1 SS_0").coefficients[0], GAMMA[3], atol=1e-14)


@pytest.mark.parametrize("flavour", ["nucleon", "lambda", "sigma", "xi"])
@pytest.mark.parametrize("frame", ["P=(0,0,0) G1g", "P=(0,0,1) G1", "P=(-1,0,0) G1", "P=(0,1,1) G", "P=(1,-1,1) G"])
def test_the_octet_anchor_is_spin_one_half_in_upper_components(flavour, frame):
    rows = np.array([hadron(f"{flavour} {frame}_{row} SS_0").coefficients[0] for row in (1, 2)])
    upper = rows[:, :2, :2, :2]
    np.testing.assert_allclose(upper.reshape(2, 8) @ upper.reshape(2, 8).conj().T, np.eye(2), atol=1e-14)
    assert np.linalg.norm(upper) == pytest.approx(np.linalg.norm(rows))
    spin_three_halves = sum(upper.transpose(0, *order) for order in permutations((1, 2, 3)))
    assert abs(spin_three_halves).max() < 1e-14


@pytest.mark.parametrize("flavour", ["kaon", "nucleon", "lambda", "omega"])
@pytest.mark.parametrize("momentum", REFERENCES)
def test_the_irreps_use_up_all_elemental_operators(flavour, momentum):
    """Six displacements of one quark: 16 spins for a meson, and for a baryon what its flavour allows of 3 x 64."""
    start = HadronLabel(FLAVOURS[flavour], momentum, shape="SD")
    labels = [replace(start, irrep_name=name) for name in irrep_names(start.flavour, start.group)]
    counts = [single.count(label, Options(both_time_reversals=True)) for label in labels]
    built = [len(basis.basis(basis.SymmetryChannel(own.flavour, momentum, own.irrep, 0, "SD"), 1)) for own in labels]
    assert built == counts
    total = sum(count * label.irrep.dimension for count, label in zip(counts, labels, strict=True))
    assert total == 6 * {"kaon": 16, "nucleon": 64, "lambda": 88, "omega": 40}[flavour]


def test_the_time_reversal_cut_keeps_the_first_indices():
    label = "pion P=(0,0,1) A2m_1 TSD_*"
    odd, both = resolve(label, Options()), resolve(label, Options(both_time_reversals=True))
    assert [op.time_reversal for op in both] == [-1] * len(odd) + [1] * (len(both) - len(odd))
    assert 0 < len(odd) < len(both)


def test_displacement_lengths():
    lengths = Options(meson_length=2, baryon_length=1)
    for label, links in [
        ("kaon P=(0,0,0) A1g SD_0", 2),
        ("kaon P=(0,0,0) A1g SD_0 D4", 4),
        ("xi P=(0,0,0) Hg_1 SD_0", 1),
    ]:
        assert {sum(map(len, layout)) for layout in hadron(label, lengths).layouts} == {links}


def test_spellings_of_one_operator():
    spellings = ["pion P=(0,1,1) B1p_1 PSD_2", "pion P=(0,1,1) B1p LSD_2 D3", " PION  p = ( 0, +1, 1 )  b1P_1 psd_2"]
    assert len({hadron(label) for label in spellings}) == 1


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("", "empty"),
        ("poin P=(0,0,0) A1um_1 SS_0", "did you mean 'pion'"),
        ("pion (0,0,0) A1um_1 SS_0", "not a momentum"),
        ("pion P=(1,2,3) A1m_1 SS_0", "no symmetry left"),
        ("pion P=(0,0,1) T1up_1 SS_0", "little group is C4v.*A1p, A1m, A2p"),
        ("pion P=(0,0,0) A1u_1 SS_0", "A1up, A1um"),
        ("nucleon P=(0,0,0) A1g_1 SS_0", "G1g, G1u, G2g"),
        ("pion P=(0,0,0) T1up_4 SS_0", "T1up_1, T1up_2, T1up_3"),
        ("pion P=(0,0,0) T1up_0 SS_0", "no row"),
        ("pion P=(0,0,0) T1up SS_0", "3 rows"),
        ("pion P=(0,0,0) T1up_1 SS_2", "has 2 SS operators.*SS_0 to SS_1, SD_0 to SD_5"),
        ("pion P=(0,0,0) T1um_1 SS_*", "has no SS operators.*SD_0 to SD_1"),
        ("pion P=(0,0,0) T1up_1 TSD_0", "has no TSD"),
        ("pion P=(0,0,0) A1um_1 SS_1", "time_reversal"),
        ("pion P=(0,0,0) T1up_1 DDI_0", "not a shape of pion"),
        ("pion P=(0,0,0) T1up_1 SD_-1", "index from 0"),
        ("pion P=(0,0,0) T1up_1 SD_0 D0", "from 1 to 64"),
        ("pion P=(0,0,0) T1up_1 SS_0 I3=2", "1, 0, -1"),
        ("pion P=(0,0,0) T1up_1", "stops short"),
    ],
)
def test_a_label_that_names_nothing_says_what_is_there(label, message):
    with pytest.raises(InputError, match=message):
        resolve(label, Options())


def test_the_operators_command(lapht):
    listed = json.loads(lapht("operators", "pion P=(0,0,0) T1up_3 SS_*", "--json").out)
    assert [own["label"] for own in listed] == [f"pion P=(0,0,0) T1up_3 SS_{i}" for i in range(2)]
    matrix = np.zeros((4, 4), complex)
    for term in listed[0]["terms"]:
        matrix[tuple(np.subtract(term["spins"], 1))] = complex(*term["coefficient"])
    np.testing.assert_allclose(matrix, GAMMA[3] @ GAMMA[2], atol=1e-14)
    assert "+1  ψ̄ γ4γ3 ψ" in lapht("operators", "pion P=(0,0,0) T1up_3 SS_1").out
    overview = lapht("operators", "nucleon", "P=(0,0,0)", "G2g").out
    assert "2 rows: 8 SD, 8 DDI" in overview
    assert "J^P = 5/2+, 7/2+," in overview
    assert len(json.loads(lapht("operators", "kaon P=(0,0,0) A2g", "--json").out)) == 8 + 8 + 16
    assert "A1, A2, B1, B2, E" in lapht("operators", "kaon P=(0,0,1) T1u", status=2).err
