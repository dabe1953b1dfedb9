"""Time `lapht fit` on a 50 x 50 complex matrix with 500 configurations and 30 times, for its ten lowest levels."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CONFIGURATIONS, TIMES, OPERATORS, LEVELS = 500, 30, 50, 10
ENERGIES = 0.15 + 0.015 * np.arange(OPERATORS)
FIT = """
[[fits]]
name = "level {level}"
channel = "c"
gevp = {{ t0 = 4, td = 8, method = "{method}" }}
level = {level}
model = "{model}"
range = [5, 25]
"""


def correlators():
    """Each level has a heavier state of its own, so that two exponentials are needed and one is a poor fit."""
    rng, times = np.random.default_rng(1), np.arange(TIMES)[:, None]
    overlaps = np.eye(OPERATORS) + 0.05 * rng.normal(size=(OPERATORS, OPERATORS, 2)).view(complex)[..., 0]
    curves = np.exp(-ENERGIES * times) * (1 + 0.5 * np.exp(-0.4 * times))
    sizes, values = np.exp(-0.45 * ENERGIES * times), np.empty((CONFIGURATIONS, TIMES, OPERATORS, OPERATORS), complex)
    for own in values:
        noise = 0.01 * rng.normal(size=own.shape) * sizes[..., None] * sizes[:, None]
        own[...] = overlaps @ (curves[..., None] * np.eye(OPERATORS) + noise) @ overlaps.conj().T
    return values


def lapht(*words):
    subprocess.run([sys.executable, "-m", "lapht", *map(str, words)], check=True, capture_output=True)


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    np.save(folder / "c.npy", correlators())
    for method, model in [("pivot", "exp"), ("pivot", "two_exp"), ("principal", "two_exp")]:
        fits = "".join(FIT.format(level=level, method=method, model=model) for level in range(LEVELS))
        (folder / "card.toml").write_text('[channels.c]\nfile = "c.npy"\n' + fits)
        output, start = folder / f"{method}_{model}", time.perf_counter()
        lapht("fit", folder / "card.toml", "--output", output)
        seconds = time.perf_counter() - start
        lapht("export", output, "energies", "--to", folder / "energies.json")
        found = json.loads((folder / "energies.json").read_text()).values()
        worst = max(abs(own["energy"] - true) / own["error"] for own, true in zip(found, ENERGIES, strict=False))
        print(f"{method}, {model}: {seconds:.1f} s; the worst level is {worst:.1f} errors from the truth")
