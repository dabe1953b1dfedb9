"""Channels by symmetry, fits for several levels, and defaults: each is the long card that it stands for."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from support import PION, ROOT, card, distance
from synthetic import file_card, matrix

SYMMETRY = "isotriplet P=(0,0,1) A1p"
LEVELS = {"masses": {"pion": 0.5}, "xi": 2.0}


def expanded(lapht, sections):
    return tomllib.loads(lapht("check", lapht.write(sections), "--expand").out)


@pytest.mark.parametrize(("key", "cutoff"), [("ceiling", 2.3), ("ceiling_cm", np.hypot(2.3, np.pi / 4))])
def test_a_symmetry_gets_the_operators_that_levels_lists(lapht, key, cutoff):
    words = ("--mass", "pion=0.5", "--extent", 4, "--xi", 2, "--cutoff", cutoff)
    listed = tomllib.loads(lapht("levels", SYMMETRY, *words).out)["operators"]
    channel = {"symmetry": SYMMETRY, key: 2.3, "singles": ["pion SS_0"]}
    found = expanded(lapht, card({"rho": channel}, levels=LEVELS))["channels"]["rho"]
    assert len(listed) > 1
    assert found == {"operators": ["pion P=(0,0,1) A1p_1 SS_0", *listed]}


def test_the_expanded_card_is_recorded_and_finds_everything_done(lapht):
    channels = {"rho": {"symmetry": SYMMETRY, "singles": ["pion SS_*"], "select": [1]}, "pion": [PION]}
    sections = card(channels, dilution={"forward": "TF,SF,L1"}, defaults={"channels": {"average_momenta": True}})
    measured, files = lapht.measure(sections), lapht.files("correlators")
    lapht("export", lapht.output, "card", "--to", "long.toml")
    assert Path("long.toml").read_text() == json.loads((lapht.output / "run.json").read_text())["expanded"]
    lapht("correlate", "long.toml", "--output", lapht.output)
    assert lapht.files("correlators") == files
    channels["rho"].pop("select")
    assert distance(lapht.measure(sections)["rho"][..., 1:2, 1:2], measured["rho"]) == 0
    assert lapht.files("correlators") == files


def test_one_entry_gives_the_fits_that_separate_ones_do(lapht):
    rng, overlaps = np.random.default_rng(0), np.array([[1, 0.5], [0.3, -1]])
    channels = {name: matrix(rng, [0.35, 0.5], overlaps, 30) for name in ("A1 {level}", "E[1]")}
    shared = {"gevp": {"t0": 1, "td": 3}, "range": [2, 8]}
    long = [shared | {"name": f"{name} {n}", "channel": name, "level": n} for name in channels for n in (0, 1)]
    lapht.run(file_card(channels, long), "fit")
    expected, files = lapht.energies(), lapht.files("fits")
    lapht.run(file_card(channels, [{"channel": "*", "level": [0, 1]}], defaults={"fits": shared}), "fit")
    assert lapht.energies() == expected
    assert lapht.files("fits") == files


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"channels": {"c": {"symmetry": SYMMETRY, "ceiling": 2.0}}}, "needs this section"),
        ({"channels": {"c": {"symmetry": SYMMETRY, "ceiling": 0.2}}, "levels": LEVELS}, "no free level lies below"),
        ({"channels": {"c": {"ceiling": 2.0}}, "levels": LEVELS}, "`ceiling` needs `symmetry`"),
        ({"channels": {"c": {"symmetry": SYMMETRY, "singles": ["eta SS_0"]}}}, "does not have the channel's"),
        ({"channels": {"c": {"channel": "pino"}}}, "did you mean 'pion'"),
        ({"channels": {"c": {"channel": "d"}, "d": {"channel": "d"}}}, "leads back to itself"),
        ({"channels": {"c": {"channel": "pion", "select": [1]}}}, "there are 0 to 0"),
        ({"defaults": {"fits": {"rnage": [1, 3]}}}, "defaults.fits.rnage: unknown key; did you mean 'range'"),
        ({"defaults": {"fits": {"range": [1]}}, "fits": [{"channel": "pion"}]}, "defaults.fits.range"),
        ({"fits": [{"channel": "rho*", "range": "auto"}]}, "fits[0].channel: there is no 'rho*'"),
        ({"fits": [{"channel": "pion", "level": [], "range": "auto"}]}, "fits[0].level: the list is empty"),
    ],
)
def test_mistakes_are_named_where_they_are_written(lapht, changes, words):
    sections = card(**{key: own for key, own in changes.items() if key != "channels"})
    sections["channels"] |= changes.get("channels", {})
    assert words in lapht.run(sections, "check", status=2).err


def test_the_rho_study_is_short(lapht):
    path = ROOT / "runcards" / "rho_study.toml"
    assert len(path.read_text().splitlines()) < 80
    long = tomllib.loads(lapht("check", path, "--expand").out)
    assert sum(any("pion_pion" in label for label in own["operators"]) for own in long["channels"].values()) == 10
    assert len(long["fits"]) == 25
