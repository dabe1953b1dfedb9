"""What `lapht check` says is left to do, and how progress is weighed."""

import json
import shutil

import pytest

from lapht import progress
from lapht.run import rates, schedule

from studies import study
from support import PION, card

KAON = "kaon P=(0,0,0) A1u_1 SS_0"


def plan(lapht, sections, *options):
    return json.loads(lapht("check", lapht.write(sections), "--json", "--output", lapht.output, *options).out)


def test_it_gives_what_remains(lapht):
    sections = study(fits=None)
    whole = plan(lapht, sections)
    assert not lapht.output.exists()
    assert whole["disk_bytes"] == sum(whole["disk"].values()) > 0
    assert whole["seconds"] == pytest.approx(sum(own["seconds"] for own in whole["stages"].values()))
    lapht("correlate", "card.toml", "--output", lapht.output, "--shard", "0/4")
    rest = plan(lapht, sections)["stages"]
    assert [rest[stage]["configurations"] for stage in ("gauge", "modes", "quarks", "correlators")] == [0, 3, 3, 3]
    assert rest["quarks"]["disk_bytes"] == 0.75 * whole["disk"]["quarks"]
    (timing,) = (json.loads(path.read_text()) for path in lapht.output.glob("timings/*"))
    assert rest["quarks"]["timed"]
    assert rest["quarks"]["seconds"] == pytest.approx(3 * timing["quarks"][0])
    lapht.run(sections)
    shutil.rmtree(lapht.output / "modes")
    done = plan(lapht, sections)
    assert (done["seconds"], done["disk_bytes"]) == (0, 0)
    more = plan(lapht, study({"pion": [PION], "kaon": [KAON]}, fits=None))["stages"]
    assert more["quarks"]["disk_bytes"] == whole["disk"]["quarks"] / 2  # the strange line, beside two light ones
    assert more["modes"]["configurations"] == 4


def test_time_follows_the_devices_rates(lapht, monkeypatch):
    seconds = []
    for factor in (1, 4):
        monkeypatch.setattr(rates, "known_rates", lambda _, f=factor: {k: f * v for k, v in rates.TYPICAL.items()})
        seconds.append(plan(lapht, card())["seconds"])
    monkeypatch.setattr(schedule, "known_rates", lambda _: dict.fromkeys(rates.TYPICAL, 1.0))
    assert "configurations: 0/1, " in lapht.run(card()).err
    assert seconds[0] == pytest.approx(4 * seconds[1])


def test_an_ensemble_and_a_machine_that_are_elsewhere(lapht):
    ensemble = {"files": ["/cluster/cfg_*"], "lattice": [48, 48, 48, 128], "configurations": 300}
    sections = card(ensemble=ensemble, analysis={"exclude": [1040], "weights": "/cluster/rw.npy"})
    said = lapht("check", lapht.write(sections))
    assert said.out.startswith("ensemble      300 configurations of 48x48x48x128")
    assert PION not in said.out
    assert "none of the gauge files is here" in said.err
    large = plan(lapht, sections, "--memory", 500)
    assert 2**35 < large["memory_bytes"] < 500 * 2**30
    assert large["disk"]["modes"] == 300 * 48**3 * 128 * 3 * 4 * 16
    assert "needs about" in lapht("check", "card.toml", "--memory", 8, status=2).err
    assert "no file matches" in lapht("run", "card.toml", status=2).err
    assert "To plan without" in lapht.run(card(ensemble={"files": ["/cluster/cfg_*"]}), "check", status=2).err


def test_the_time_left_is_weighted(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.timed_task("work", total=10, expected=50) as report:
        now[0] = 80
        report(8, "one long step of three")
    assert capsys.readouterr().err == "work, 50.0 s left\none long step of three, 20.0 s left\n"
