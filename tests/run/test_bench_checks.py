"""The checks of `lapht bench`."""

import json
import tomllib

import numpy as np
import pytest

from lapht.bench import checks
from lapht.errors import ComputationError
from lapht.operators.model import Options
from lapht.operators.resolve import resolve

import dense
from support import distance, read_field


def test_the_stored_correlators_are_those_of_the_dense_calculation(lapht):
    sections = tomllib.loads(checks.CARD.read_text())
    lapht.run(sections, "generate")
    lapht("export", lapht.output, "gauge", "--to", "fields")
    exact = dense.Distillation(read_field(lapht.folder / "fields/cfg_0000.nersc"), sections)
    for name, channel in sections["channels"].items():
        operators = [operator for label in channel["operators"] for operator in resolve(label, Options(1, 1))]
        assert distance(checks.stored(name) @ np.array([1, 1j]), exact.matrix(operators, range(3), [0])) < 1e-10


@pytest.mark.long
def test_both_mappings_pass(lapht, any_device):
    report = json.loads(lapht("bench", "checks", "--json").out)
    assert [own["passed"] for own in report["checks"].values()] == [True] * 6
    assert report["device"]["name"] == any_device.info.name
    assert report["device"]["mapping"] == ("cpu" if any_device.vectorised else "gpu")


def test_a_wrong_number_or_a_crash_fails_and_nothing_is_timed(lapht, monkeypatch):
    def crash(*_):
        raise ComputationError("the driver crashed")

    monkeypatch.setattr(checks, "watched", crash)
    monkeypatch.setattr(checks, "short_trajectory", lambda _: checks.stored("trajectory") * [1, np.nan])
    monkeypatch.setattr(
        checks,
        "einsum",
        lambda device, formula, a, b, right=checks.einsum: right(device, formula.replace(",", "*,"), a, b),
    )
    outcome = lapht("bench", "--json", status=1)
    report = json.loads(outcome.out)
    assert set(report) == {"device", "checks"}
    assert not any(own["passed"] for own in report["checks"].values())
    assert "the driver crashed" in outcome.err
    assert lapht("bench", "checks", status=1).out.count("FAILED") == 6
