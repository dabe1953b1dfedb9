"""Run the examples and renew their pages' figures: `python examples/make.py [NAME ...]`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
RESULTS = Path(os.environ.get("RESULTS", HERE.parent / "results" / "examples"))

# The files of the report that each page shows.
EXAMPLES = {
    "moving_mesons": ["channels.png"],
    "dispersion": ["energies.png", "energies.txt", "dispersion.png"],
    "rho_pipi": ["energies.png", "energies.txt", "matrix_rho_pipi.png"],
    "kaon_pion": ["energies.png", "energies.txt"],
    "localized_pipi": ["channels.png"],
    "scalar": ["matrix_scalar.png"],
    "dynamical": ["history.png", "energies.png", "energies.txt", "matrix_rho_pipi.png"],
    "pipi_scattering": ["phase_shifts_pipi.png", "energies.txt"],
    "three_pions": ["energies.png", "energies.txt"],
    "two_nucleons": ["spectrum.png", "energies.txt"],
    "glueballs": ["energies.png", "energies.txt"],
}

for name in sys.argv[1:] or EXAMPLES:
    card = HERE.parent / "runcards" / f"{name}.toml"
    subprocess.run([sys.executable, "-m", "lapht", "run", card, "--output", RESULTS], check=True)
    for file in EXAMPLES[name]:
        shutil.copyfile(RESULTS / "report" / file, HERE / name / file)
