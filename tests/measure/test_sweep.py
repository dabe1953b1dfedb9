"""The pass through the sink times: its routes, its checkpoints, and matrices that are partly stored already."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from lapht.card.load import load_card
from lapht.laph import spin_contraction, sweep
from lapht.measure import contraction_job, correlators, hadrons
from lapht.measure.tensor_inputs import TensorInputs
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.results.manifest import StoredPart
from lapht.results.store import Store
from lapht.run.campaign import Campaign
from lapht.run.checks import check_card
from lapht.wick import blocks, network

import dense
from support import NUCLEON, PION, card, distance, snapshot, write_field

NOISY = {"forward": "TF,SF,L1", "same_time": "TI2,SF,L1", "source_times": [0, 3], "assignments": 2}
PIPI = "isosinglet_pion_pion A1gp_1 [P=(0,0,1) A2m SS_0] [P=(0,0,-1) A2m SS_0]"
SCALARS = ["eta P=(0,0,0) A1gp_1 SS_0", "glueball P=(0,0,0) A1gp_1 TrEig", PIPI, "phi P=(0,0,0) A1gp_1 SD_0"]
BARYONS = {
    "nucleon": [NUCLEON, "nucleon P=(0,0,0) G1g_1 SD_1", "nucleon P=(0,0,0) G1g_1 TDT_5"],
    "lambda": ["lambda P=(0,0,1) G1_2 SS_1", "lambda P=(0,0,1) G1_2 DDL_2"],
    "omega": ["omega P=(0,0,0) Hg_1 SS_0", "omega P=(0,0,0) Hg_1 DDI_1"],
    "with mesons": [
        "nucleon P=(0,0,0) G1u_1 SS_0",
        "isodoublet_nucleon_pion G1u_1 [P=(0,0,0) G1g SS_0] [P=(0,0,0) A1um SS_0]",
        "isodoublet_lambda_kaon G1u_1 [P=(0,0,0) G1g SS_0] [P=(0,0,0) A1u SS_0]",
        "isodoublet_nucleon_eta G1u_1 [P=(0,0,0) G1g SS_0] [P=(0,0,0) A1up SS_0]",
    ],
}


@pytest.fixture(scope="module")
def small():
    return dense.random_su3(np.random.default_rng(8), (4, 4, 2, 2, 4), spread=0.25)


def small_card(small, channels, **changes):
    return card(channels, ensemble={"files": [write_field("a", small)]}, **{"smearing": {"eigenvectors": 3}} | changes)


def campaign_of(lapht, sections):
    return Campaign(check_card(load_card(lapht.write(sections)), Store(lapht.output), None))


def stage_of(lapht, sections):
    return next(iter(campaign_of(lapht, sections).stages.values()))["correlators"]


def cost_of(lapht, sections):
    return campaign_of(lapht, sections).costs(planned=True)["correlators"]


def keep_spin_apart(monkeypatch):
    """On so few modes the planner would not."""
    monkeypatch.setattr(sweep, "cheapest_plan", lambda *arguments: sweep.SweepPlan(*arguments[:4], apart=True))
    monkeypatch.setattr(spin_contraction, "BAND", 2)
    monkeypatch.setattr(spin_contraction, "ROUND_BYTES", 2**18)


def test_baryons_with_spin_apart_against_all_wick_permutations(lapht, any_device, small, monkeypatch):
    keep_spin_apart(monkeypatch)
    sections = small_card(small, BARYONS, dilution={"source_times": [2]})
    exact = dense.Distillation(small, sections)
    for name, c in lapht.measure(sections).items():
        operators = [operator for label in BARYONS[name] for operator in resolve(label, Options(1, 1))]
        assert distance(c[0, [1, 3]], exact.matrix(operators, [1, 3], [2])) < 1e-8, name


def test_spin_apart_serves_exact_forward_lines_with_noisy_loops(lapht, small, monkeypatch):
    label = "isoquartet_nucleon_pion G1_1 [P=(0,0,0) G1g SS_0] [P=(0,0,1) A2m SS_0]"
    sections = small_card(small, {"c": ["delta P=(0,0,1) G1_1 SS_0", label]}, dilution={"same_time": "TI2,SF,L1"})
    expected = lapht.measure(sections)["c"]
    shutil.rmtree(lapht.output / "correlators")
    keep_spin_apart(monkeypatch)
    assert distance(lapht.measure(sections)["c"], expected) < 1e-10


def generated(times, channels, modes, **dilution):
    ensemble = {"files": None, "generate": {"lattice": [16, 16, 16, times], "beta": 6.0, "configurations": 1}}
    compute = {"precision": "mixed", "tolerance": 1e-8}
    return card(channels, ensemble=ensemble, smearing={"eigenvectors": modes}, dilution=dilution, compute=compute)


def test_a_baryon_of_128_exact_modes_is_planned_in_less_than_its_dense_tensors(lapht):
    channels = {"n": ["nucleon P=(0,0,0) G1g_1 SS_*"]}
    short, long = (cost_of(lapht, generated(times, channels, 128)) for times in (8, 80))
    assert short.memory < 6 * (4 * 128) ** 3 * 8  # three at the source and three at the sink
    assert long.memory - short.memory < 2**16
    assert 9 < long.work["product"] / short.work["product"] <= 10


def test_the_cards_memory_is_kept_to_with_more_passes(lapht):
    channels = {"rho": {"operators": ["pion P=(0,1,1) B1p_1 DDL_*"], "average_momenta": True}}
    sections = generated(8, channels, 64, forward="TF,SF,LI16", noises=4, source_times=[0, 2, 4, 6])
    free = cost_of(lapht, sections)
    sections["compute"]["memory"] = 0.5
    tight = cost_of(lapht, sections)
    assert tight.memory < 2**29 < free.memory
    assert tight.work["product"] > free.work["product"]


@pytest.mark.parametrize("memory", [contraction_job.USUAL_MEMORY, 1])
def test_a_stopped_sweep_goes_on_from_its_checkpoint_to_the_same_bits(lapht, small, monkeypatch, memory):
    monkeypatch.setattr(contraction_job, "USUAL_MEMORY", memory)
    sections = small_card(small, {"pion": [PION], "n": [NUCLEON]}, dilution=NOISY)
    slices, on_slice, stop = [], TensorInputs.on_slice, None

    def counted(self, tensors, t):
        if len(slices) == stop:
            raise MemoryError
        slices.append(t)
        return on_slice(self, tensors, t)

    monkeypatch.setattr(TensorInputs, "on_slice", counted)
    expected = lapht.measure(sections)
    shutil.rmtree(lapht.output / "correlators")
    monkeypatch.setattr(correlators, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(correlators, "_WRITING_SHARE", np.inf)
    stop, slices[:] = len(slices) - 1, []
    with pytest.raises(MemoryError):
        next(stage_of(lapht, sections).tasks())[1]()
    assert len(lapht.files("checkpoints")) == 1
    stop, slices[:] = None, []
    np.testing.assert_equal(lapht.measure(sections), expected)
    assert slices == ([3, 3] if memory == 1 else [0, 3, 3])  # the sources, and the last slice
    assert not lapht.files("checkpoints")


def test_stored_tensors_with_scales_of_their_own_are_contracted_together(lapht, small, monkeypatch):
    monkeypatch.setattr(hadrons, "PASS_BYTES", 2**16)
    channels = {"pion": [PION], "n": [NUCLEON], "scalar": SCALARS}
    sections = small_card(small, channels, dilution=NOISY)
    expected = lapht.measure(sections)
    lapht.run(sections, "hadrons")
    for factor, path in zip((2, 4, 8), sorted(lapht.files("hadrons")), strict=True):
        with h5py.File(path, "r+") as file:
            file["scales/t0=3/light"][...] *= factor
            for name, tensors in file["sink/t0=3"].items():
                tensors[...] /= factor ** name.count("light forward")
    for stage in ("quarks", "correlators"):
        shutil.rmtree(lapht.output / stage)
    for name, c in lapht.measure(sections).items():
        assert distance(c, expected[name]) < 1e-10, name
    assert not lapht.files("quarks")


def datasets_of(path):
    with h5py.File(path) as file:
        return {name: own[()] for name, own in file.items()}, dict(file.attrs)


@pytest.mark.parametrize(
    ("section", "stored"),
    [
        ({"operators": SCALARS}, [2, 0]),
        ({"operators": [NUCLEON, "nucleon P=(0,0,0) G1g_1 SS_1"], "average_rows": True, "average_backward": True}, [0]),
    ],
)
def test_only_the_rows_and_columns_that_a_stored_part_lacks_are_computed(lapht, small, section, stored):

    small = small[:, :2] if "average_rows" in section else small
    labels, dilution = section["operators"], NOISY | {"noises": 4}
    first = stage_of(
        lapht, small_card(small, {"c": section | {"operators": [labels[n] for n in stored]}}, dilution=dilution)
    )
    whole = stage_of(lapht, sections := small_card(small, {"c": section}, dilution=dilution))
    lapht.run(sections)
    expected, _ = datasets_of(path := lapht.output / whole.files()["c"])
    path.unlink()
    for _, make in first.tasks():
        make()
    part = StoredPart(
        file=first.files()["c"], rows=[stored.index(n) if n in stored else None for n in range(len(labels))]
    )
    with h5py.File(lapht.output / part.file, "r+") as file:  # what is copied is then told from what is computed
        for name in set(expected) - {"slice_residuals"}:
            file[name][...] *= 2
            expected[name][(..., *np.ix_(*[stored] * (1 if "vev" in name else 2)))] *= 2
    stage = replace(whole, parts={"c": part})
    blocks = [own for own in stage.plans["c"].blocks(stored) if own.width > 1]
    assert not any({*own.sink.operators} & {*stored} and {*own.source.operators} & {*stored} for own in blocks)
    for _, make in stage.tasks():
        make()
    found, attributes = datasets_of(path)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-12 * abs(values).max(), err_msg=name)
    assert attributes["kept_from"] == part.file


def test_a_channel_that_is_part_of_a_stored_matrix_costs_nothing(lapht, small):
    lapht.run(small_card(small, {"both": [PION, "pion P=(0,0,0) A1um_1 SD_0"]}))
    part = StoredPart(file=str(min(lapht.files("correlators")).relative_to(lapht.output)), rows=[0])
    for stage in ("modes", "quarks"):
        shutil.rmtree(lapht.output / stage)
    before, stage = snapshot(lapht.output), replace(stage_of(lapht, small_card(small, None)), parts={"pion": part})
    assert (stage.files(), list(stage.tasks()), stage.cost().disk) == ({}, [], 0)
    assert snapshot(lapht.output) == before


@pytest.mark.parametrize("dilution", [{}, NOISY])
def test_the_size_of_sides_and_bundles_does_not_change_two_mesons(lapht, any_device, small, monkeypatch, dilution):
    channels = {
        "exotic": [
            PIPI.replace("isosinglet", "isoquintet"),
            "isoquintet_pion_pion A1gp_1 [P=(0,0,1) Ep SS_0] [P=(0,0,-1) Ep SS_1]",
        ],
        "scalar": [SCALARS[3], PIPI],
    }
    sections = small_card(small, channels, dilution=dilution)
    with monkeypatch.context() as patch:
        patch.setattr(network, "has_spin_blocks", lambda _: False)
        expected = lapht.measure(sections)
    for name, value in [(blocks, "MOST_TERMS"), (network, "BUNDLE_NUMBERS"), (network, "_LONG_SUM")]:
        monkeypatch.setattr(name, value, 3)
    shutil.rmtree(lapht.output / "correlators")
    for name, c in lapht.measure(sections).items():
        assert distance(c, expected[name]) < 1e-10, name
