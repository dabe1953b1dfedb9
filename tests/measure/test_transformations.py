"""The symmetries of the operators, seen in correlators measured on transformed gauge fields."""

from dataclasses import replace

import numpy as np
import pytest

from lapht.operators import single
from lapht.operators.basis import irrep_names
from lapht.operators.labels import HadronLabel
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.symmetry.isospin import FLAVOURS
from lapht.symmetry.little_groups import CS_AXIAL

import dense
from laws import assert_no_mixing, assert_transformation_law
from support import card, distance, write_field

MOMENTA = [(0, 0, 0), (0, -1, 0), (1, 0, -1), (-1, 1, 1), (2, 0, -1), (1, -2, 1)]
SHAPES = {
    "pion": ["SD", "DDL", "TDO"],
    "kaon": ["SD", "TDU", "TDO"],
    "nucleon": ["SD"],
    "delta": ["SD"],
    "lambda": ["SD"],
}


def one_of_each_irrep(flavour, momentum):
    """Every row of the last operator of each irrep, in the first of the flavour's shapes that has one."""
    start, labels = HadronLabel(FLAVOURS[flavour], momentum), []
    for name in irrep_names(start.flavour, start.group):
        shapes = (replace(start, irrep_name=name, shape=shape) for shape in SHAPES[flavour])
        label = next(label for label in shapes if single.count(label, Options()))
        index = single.count(label, Options()) - 1
        labels += [str(replace(label, row=row + 1, index=index)) for row in range(label.irrep.dimension)]
    return labels


@pytest.mark.parametrize("flavour", ["pion", "kaon", "nucleon", "delta"])
def test_transformation_law_in_every_little_group(lapht, flavour):
    assert_transformation_law(
        lapht, lambda element: [label for p in MOMENTA for label in one_of_each_irrep(flavour, element(p))]
    )


@pytest.mark.parametrize("flavour", ["pion", "lambda"])
def test_irreps_rows_and_g_parities_do_not_mix_on_the_free_field(lapht, flavour):
    momenta = MOMENTA[:3] if flavour == "pion" else MOMENTA[:4]
    assert_no_mixing(lapht, {str(p): one_of_each_irrep(flavour, p) for p in momenta})


def test_charge_conjugation_gives_the_g_parity(lapht, links):
    """On the conjugate field, the entry between two G-parities changes sign."""
    labels = one_of_each_irrep("pion", (0, -1, 0)) + one_of_each_irrep("pion", (1, -2, 1))
    files = [write_field("a", links[:4]), write_field("b", links[:4].conj())]
    plain, conjugate = lapht.measure(card({"all": labels}, ensemble={"files": files}))["all"]
    signs = np.array([1 if "p_" in label else -1 for label in labels])
    assert distance(conjugate, plain * np.outer(signs, signs)) < 1e-8


def test_time_reflection_gives_the_signs_that_folding_uses(lapht, links):
    labels = ["kaon P=(0,0,1) A2_1 SS_*", "kaon P=(0,0,1) A2_1 LSD_*", "kaon P=(0,0,1) A1_1 SS_*"]
    files = [write_field("a", links), write_field("b", dense.transformed(links, np.eye(3), time_sign=-1))]
    sections = card({"all": labels}, ensemble={"files": files}, operators={"time_reversal": "both"})
    plain, reflected = lapht.measure(sections)["all"]
    signs = [op.time_reversal for label in labels for op in resolve(label, Options(both_time_reversals=True))]
    assert set(signs) == {1, -1}
    assert distance(reflected[:0:-1], plain[1:] * np.outer(signs, signs)) < 1e-8


@pytest.mark.parametrize("boundary", ["antiperiodic", "periodic"])
def test_backward_averaging_adds_the_same_correlator(lapht, links, boundary):
    """The two agree exactly on an ensemble that is closed under charge conjugation and translations in time."""
    labels = ["xi P=(0,0,0) G1g_2 SS_*", "xi P=(0,0,0) G1g_2 SD_3"]
    channels = {"even": {"operators": labels, "average_backward": True}}
    channels["odd"] = {"operators": [label.replace("G1g", "G1u") for label in labels], "average_backward": True}
    files = [write_field("a", links[:4]), write_field("b", links[:4].conj())]
    changes = {"action": {"time_boundary": boundary}, "dilution": {"source_times": [0, 1, 2, 3]}}
    for name, raw in lapht.measure(card(channels, ensemble={"files": files}, **changes)).items():
        averaged, forward = lapht.array("correlators", "--channel", name), (raw + dense.dagger(raw)) / 2
        assert distance(averaged[0], forward[0]) > 1e-3
        assert distance(averaged.mean(0), forward.mean(0)) < 1e-8


@pytest.mark.parametrize("flavour", ["pion", "kaon", "kbar", "nucleon", "delta", "sigma", "xi"])
def test_isospin_components_propagate_alike_and_do_not_mix(lapht, links, flavour):
    label = f"{flavour} P=(1,0,2) {irrep_names(FLAVOURS[flavour], CS_AXIAL)[1]} SD_3"
    top = FLAVOURS[flavour].twice_isospin
    labels = [f"{label} I3={f'{twice}/2' if top % 2 else twice // 2}" for twice in range(-top, top + 1, 2)]
    c = lapht.measure(card({"all": labels}, ensemble={"files": [write_field("a", links[:2])]}))["all"][0]
    assert distance(c, c[:, -1:, -1:] * np.eye(top + 1)) < 1e-10
