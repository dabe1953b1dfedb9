"""Time box matrices on one core, and any cards: `python benchmarks/scattering.py [CARD ...]`."""

import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import lapht
from lapht.bench.timing import best_time, yardstick

ENERGIES = np.linspace(0.35, 0.6, 2000)

print(f"NumPy's matrix product: {yardstick():.0f} Gflop/s")
with threadpool_limits(1):
    for momentum, irrep, l_max in [((0, 0, 0), "T1u", 1), ((0, 1, 1), "A1", 4), ((0, 1, 2), "A1", 6)]:
        matrices = partial(lapht.box_matrix, momentum, irrep, (0.14, 0.2), 32, l_max=l_max)
        batched, alone = (best_time(partial(matrices, own), 3) / np.size(own) for own in (ENERGIES, 0.5))
        print(f"{irrep} at {momentum}, L up to {l_max}: {1e3 * batched:.3f} ms in a batch, {1e3 * alone:.1f} ms alone")
for card in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "lapht", "fit", card, "--output", folder], check=True, capture_output=True
        )
        print(f"lapht fit {card}: {time.perf_counter() - start:.1f} s")
