"""Run the examples and redraw their figures: `python examples/make.py [NAME ...]`.

It uses lapht as any script would, through its commands and exported files.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
RESULTS = Path(os.environ.get("RESULTS", HERE.parent / "results" / "examples"))


def lapht(*words):
    subprocess.run([sys.executable, "-m", "lapht", *map(str, words)], check=True)


def exported(suffix, *words):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"export{suffix}")
        lapht("export", RESULTS, *words, "--to", path)
        return np.load(path) if suffix == ".npy" else json.loads(path.read_text())


def dispersion(folder):
    fits = exported(".json", "energies")
    squares = np.arange(5)
    energies, errors = (np.array([fits[f"pion({n})"][key] for n in squares]) for key in ("energy", "error"))
    figure = Figure(figsize=(4.6, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="$n^2$", ylabel="$(a E)^2$", xticks=squares)
    axes.errorbar(squares, energies**2, 2 * energies * errors, fmt="o", capsize=2, label="pion")
    axes.plot(squares, energies[0] ** 2 + squares * (2 * np.pi / 8) ** 2, label="continuum")
    # cosh E = cosh m + Σ (1 - cos p), for the momenta 000, 001, 011, 111 and 002.
    kinetic = np.array([*(squares[:4] * (1 - np.cos(np.pi / 4))), 1])
    axes.plot(squares, np.arccosh(np.cosh(energies[0]) + kinetic) ** 2, "--", label="lattice boson")
    axes.legend(frameon=False)
    figure.savefig(folder / "dispersion.png", dpi=110)


def matrix(folder, channel, names, reference_time):
    """C'ij(t) = Cij(t) / sqrt(Cii Cjj), with the diagonal entries at the reference time."""
    values = exported(".npy", "correlators", "--channel", channel)[:, :7]
    # Each entry is real or imaginary on average, depending on its operators' phases.
    reference = values.mean(0)[reference_time]
    imaginary = abs(reference.imag) > 5 * values[:, reference_time].imag.std(0) / np.sqrt(len(values))
    values, norms = np.where(imaginary, values.imag, values.real), np.sqrt(reference.diagonal().real)
    values = values / np.outer(norms, norms)
    means, errors, size = values.mean(0), values.std(0, ddof=1) / np.sqrt(len(values)), len(names)
    figure = Figure(figsize=(2 * size + 1, 1.4 * size + 1), layout="constrained")
    for (i, j), axes in np.ndenumerate(figure.subplots(size, size, sharex=True)):
        if j < i:
            axes.set_axis_off()
            continue
        axes.axhline(0, color="0.8", linewidth=1)
        axes.errorbar(range(1, 7), means[1:, i, j], errors[1:, i, j], fmt="o", markersize=3, capsize=2)
        axes.set_title("Im " * int(imaginary[i, j]) + f"{names[i]} | {names[j]}", fontsize=9)
        axes.tick_params(labelsize=8, labelbottom=i == j)
    figure.supxlabel("$t/a$")
    figure.savefig(folder / "matrix.png", dpi=90)


# The files of lapht's own report that each page shows, and its further figure.
EXAMPLES = {
    "moving_mesons": (["channels.png"], None),
    "dispersion": (["energies.png", "energies.txt"], dispersion),
    "rho_pipi": (["energies.png", "energies.txt"], lambda folder: matrix(folder, "rho_pipi", ["ρ", "π(1)π(−1)"], 1)),
    "kaon_pion": (["energies.png", "energies.txt"], None),
    "localized_pipi": (["channels.png"], None),
    "scalar": ([], lambda folder: matrix(folder, "scalar", ["G", "π(1)π(−1)", "π(0)π(0)", "η(0)η(0)", "σ"], 1)),
    "glueballs": (["energies.png", "energies.txt"], None),
}

for name in sys.argv[1:] or EXAMPLES:
    report_files, draw = EXAMPLES[name]
    lapht("run", HERE.parent / "runcards" / f"{name}.toml", "--output", RESULTS)
    (HERE / name).mkdir(exist_ok=True)
    for file in report_files:
        shutil.copyfile(RESULTS / "report" / file, HERE / name / file)
    if draw:
        draw(HERE / name)
