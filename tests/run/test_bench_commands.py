"""The cards of `lapht bench`, and its timing of whole commands."""

import json

import pytest

from lapht.bench import commands
from lapht.card.load import load_card
from lapht.measure.channels import resolve_channels

from studies import GENERATE
from support import card, snapshot


def test_every_case_has_a_card():
    assert {path.stem for path in commands.CARDS.glob("*.toml")} == {*commands.CASES, "field"}


@pytest.mark.long
@pytest.mark.parametrize("name", commands.CASES)
def test_the_cards_name_operators_that_exist(name):
    own, problems = load_card(commands.CARDS / f"{name}.toml").card, []
    assert resolve_channels(own, problems).keys() == own.channels.keys()
    assert not problems


@pytest.mark.long
def test_a_command_is_timed_again_without_solving_again(lapht, monkeypatch):
    monkeypatch.setattr(commands, "CARDS", lapht.folder)
    lapht.write({"ensemble": {"generate": GENERATE | {"configurations": 1}}}, "field.toml")
    lapht.write(card(ensemble={"files": ["field/cfg_0000.nersc"]}), "exact.toml")
    first = json.loads(lapht("bench", "exact", "--folder", "kept", "--json").out)["exact"]
    results = lapht.folder / "kept" / "bench" / "exact"
    assert first["disk_bytes"] == sum(path.stat().st_size for path in results.glob("*/*")) > 0
    assert first["solving_seconds"]
    assert first["memory_bytes"]
    lines, matrices = snapshot(results / "quarks"), snapshot(results / "correlators")
    assert "correlate" in lapht("bench", "exact", "--folder", "kept").out
    assert snapshot(results / "quarks") == lines
    assert snapshot(results / "correlators") != matrices
    lapht.write(card(ensemble={"files": ["absent.nersc"]}), "exact.toml")
    assert "absent.nersc" in lapht("bench", "exact", "--folder", "kept", status=1).err
