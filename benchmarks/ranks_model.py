"""A model of the solver's time against ranks on 32³ x 256, from one solve on the field of `make bench-ranks`."""

import sys
import time
from collections import Counter
from math import ceil, log2
from pathlib import Path
from unittest import mock

import numpy as np

from lapht.bench.fields import random_array
from lapht.device import open_device
from lapht.extents import Lattice
from lapht.formats.gauge import candidates, read_slices
from lapht.lattice.blocks import coarse_lattice
from lapht.lattice.dirac import CloverAction, DiracMatrix, SliceExchange
from lapht.lattice.gauge import GaugeField
from lapht.lattice.slab import Halo
from lapht.ranks import Ranks
from lapht.solvers.defect_correction import DiracSolver
from lapht.solvers.multigrid import MultigridPlan
from lapht.solvers.resident_gmres import ResidentGmres

LARGE, LANES, RANKS = Lattice(32, 32, 32, 256), 8, (4, 8, 16, 32, 64)
LATENCY, BANDWIDTH, FASTER = 2e-4, 1e10, 100  # assumed: seconds for each wait, bytes a second, and a GPU's speed
counts = Counter[str]()


def counting(owner: type, method: str, name_of) -> None:
    original = getattr(owner, method)

    def counted(self, *arguments):
        counts[name_of(self)] += 1
        return original(self, *arguments)

    mock.patch.object(owner, method, counted).start()


def one_batch(path: Path) -> float:
    """Seconds for each site."""
    device, file = open_device(), candidates(path)[0]
    field = GaugeField.from_slices(device, file.lattice, read_slices(path, file), np.float64)
    matrix = DiracMatrix.build(field, CloverAction(1 / (2 * 0.1347) - 4, clover_s=1.769, clover_t=1.769), LANES)
    solver = DiracSolver(
        matrix, matrix.converted(np.float32), 1e-8, 1000, MultigridPlan(coarse_lattice(file.lattice, 1))
    )
    source = device.convert(random_array(device, (file.lattice.slice_volume, 3, 4, LANES)), complex)
    SliceExchange(matrix).put(solver.source, 0, source)
    solver.solve()  # which builds the kernels
    counting(Halo, "apply", lambda halo: "fine" if halo.received.shape[2] == 6 else "coarse")
    counting(Ranks, "sum", lambda _: "sums")
    counting(ResidentGmres, "_sum", lambda _: "sums")
    start = time.perf_counter()
    solver.solve()
    return (time.perf_counter() - start) / file.lattice.volume


def modelled(ranks: int, seconds_a_site: float) -> tuple[float, float]:
    """The time of a batch, and the share of it that is arithmetic. Fine faces travel while the inner slices work."""
    work, slices = seconds_a_site * LARGE.volume / ranks, LARGE.t // ranks
    fine = 2 * LARGE.slice_volume // 2 * 12 * LANES * 4
    coarse = 2 * coarse_lattice(LARGE, 1).slice_volume // 2 * 4 * MultigridPlan.vectors * LANES * 4
    hidden = work / 2 / counts["fine"] * (slices - 2) / slices  # the hopping term takes over half of the time
    waits = counts["fine"] * (LATENCY + max(0, fine / BANDWIDTH - hidden))
    waits += counts["coarse"] * (LATENCY + coarse / BANDWIDTH) + counts["sums"] * LATENCY * ceil(log2(ranks))
    return work + waits, work / (work + waits)


pace = one_batch(Path(sys.argv[1] if sys.argv[1:] else "results/bench") / "field" / "cfg_0000.nersc")
print(f"{1e6 * pace:.1f} µs a site for {LANES} sources, with {dict(counts)}")
for ranks in RANKS:
    cells = ["{:.3g} s, {:.0%}".format(*modelled(ranks, pace / speed)) for speed in (1, FASTER)]
    print(f"| {ranks} | {' | '.join(cells)} |")
