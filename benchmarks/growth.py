"""How a BiCGStab iteration's time and memory grow with ten times the volume: `make bench-growth`."""

import numpy as np
import psutil

from lapht.bench.fields import random_array, rough_field
from lapht.bench.timing import best_time
from lapht.device import Device, open_device
from lapht.extents import Lattice
from lapht.lattice.dirac import CloverAction, DiracMatrix
from lapht.solvers.even_odd import EvenOddSolver, SolveMethod

SMALL, LARGE = Lattice(16, 16, 16, 32), Lattice(24, 24, 24, 96)
ITERATIONS = 6


def resident(device: Device) -> int:
    device.release_memory()
    return psutil.Process().memory_info().rss


class Case:
    def __init__(self, device: Device, lattice: Lattice) -> None:
        before = resident(device)
        action = CloverAction(mass=-0.1, clover_s=1.0, clover_t=1.0)
        matrix = DiracMatrix.build(rough_field(device, lattice), action, device.lanes(np.float32))
        self.solver = EvenOddSolver(matrix, None)
        self.memory = resident(device) - before
        self.source = random_array(device, self.solver.source[0].shape, complex_numbers=False)

    def solve(self) -> None:
        matrix = self.solver.matrix
        for half in self.solver.source:
            matrix.device.copy(half, self.source)
        assert self.solver.solve(SolveMethod.BICGSTAB, np.full(matrix.lanes, 1e-15), ITERATIONS) == ITERATIONS


def compare(device: Device) -> None:
    Case(device, SMALL).solve()  # so that the compiler's memory is not counted
    cases = [Case(device, lattice) for lattice in (SMALL, LARGE)]
    times = [[best_time(case.solve, 1, device) / ITERATIONS for case in cases] for _ in range(3)]
    (small, large), memory = np.median(times, 0), cases[1].memory / cases[0].memory
    print(f"{small:.3f} and {large:.3f} s; time x {large / small:.1f}, memory x {memory:.1f}")


print(f"{SMALL} and {LARGE}: {LARGE.volume / SMALL.volume:.1f} times the volume")
compare(open_device())
