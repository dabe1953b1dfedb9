"""The manual's tutorial and its Python page, run block by block."""

import re
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lapht as package

from support import ROOT
from synthetic import file_card, matrix

SMALLER = {
    "[8, 8, 8, 16]": "[4, 4, 4, 16]",
    "configurations = 20": "configurations = 10",
    "eigenvectors = 16": "eigenvectors = 4",
    "kappa = 0.16": "kappa = 0.14",
    "TI4,SF,LI4": "TI2,SF,LI2",
    "range = [3, 8]": "range = [3, 5]",
    "range = [2, 6]": "range = [1, 3]",
    "range = [2, 5]": "range = [0, 2]",
    "t0 = 2, td = 3": "t0 = 0, td = 1",
}


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"))


def follow(lapht, changes):
    """Returns all that the commands printed."""
    printed = ""
    for language, text in blocks("tutorial.md"):
        if language == "toml":
            (lapht.folder / text.split()[1]).write_text(text)
        elif language == "python":
            exec(text, {})
            plt.close()
        for line in text.splitlines() if language == "sh" else ():
            for path in lapht.folder.glob("*.toml"):
                for old, new in changes.items():
                    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
            outcome = lapht(*shlex.split(line)[1:])
            printed += outcome.out + outcome.err
    assert (lapht.folder / "levels.png").stat().st_size
    return printed


def test_the_tutorial_on_a_smaller_lattice(lapht):
    printed = follow(lapht, SMALLER)
    assert "isotriplet_pion_pion T1up_3 [P=(1,0,0) A2m SS_0] [P=(-1,0,0) A2m SS_0]" in printed
    results = package.open("results/quickstart")
    assert results.correlators("rho", raw=True).shape == (10, 16, 2, 2)
    assert results.energies["level 0"].energy < results.energies["level 1"].energy


@pytest.mark.slow
def test_the_tutorial_as_it_is_printed(lapht):
    printed = follow(lapht, {})
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    assert re.search("`(the cutoff .*?)`", page)[1] in printed
    for name, own in package.open("results/quickstart").energies.items():
        # Another device's rounding sends the heat bath along another chain.
        assert own.energy == pytest.approx(float(re.search(rf"(?m)^{name} +([\d.]+)", page)[1]), abs=4 * own.error)


def test_the_python_page(lapht):
    rng = np.random.default_rng(0)
    channels = {name: matrix(rng, [mass], np.eye(1), 20) for name, mass in [("pion", 0.2), ("rho", 0.5)]}
    lapht.write(file_card(channels, [{"name": own, "channel": own, "range": [2, 8]} for own in channels]), "rho.toml")
    names = {}
    for _, text in blocks("python.md"):
        exec(text, names)
    ratio = names["e"]["rho"] / names["e"]["pion"]
    assert ratio.mean == pytest.approx(2.5, abs=4 * ratio.sdev)
