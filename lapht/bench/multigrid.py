"""One batch of light-quark solves, with the fine and the coarse level's kernels and all their waits for the host."""

import time

import numpy as np

from lapht.bench.fields import random_array
from lapht.bench.timing import Timing, best_time
from lapht.device import Device
from lapht.extents import Lattice
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.heatbath import HeatBath, unit_field
from lapht.lattice.blocks import coarse_lattice
from lapht.lattice.dirac import HOPPING_FLOPS, CloverAction, DiracMatrix, SliceExchange
from lapht.lattice.gauge import complex_of
from lapht.lattice.tuning import Tuning
from lapht.solvers.defect_correction import DiracSolver
from lapht.solvers.multigrid import MultigridPlan

_LATTICE, _SWEEPS = Lattice(16, 16, 16, 16), 20
_ACTION = CloverAction(1 / (2 * 0.1347) - 4, clover_s=1.769, clover_t=1.769)


def solve(device: Device) -> Timing:
    """Only the flops of the fine hopping term are counted."""
    field, lanes = unit_field(device, _LATTICE, device.widest), Tuning.current(device).lanes
    for sweep in range(_SWEEPS):
        HeatBath(GaugeAction.wilson(6.0), overrelaxation=3, seed=1).sweep(field, sweep)
    matrix, plan = DiracMatrix.build(field, _ACTION, lanes), MultigridPlan(coarse_lattice(_LATTICE, 1))
    start, tolerance = time.perf_counter(), 1e-8 if device.info.doubles else 1e-5
    solver = DiracSolver(matrix, matrix.converted(np.float32), tolerance, 1000, plan)
    setup = time.perf_counter() - start
    source = random_array(device, (_LATTICE.slice_volume, 3, 4, lanes))
    SliceExchange(matrix).put(solver.source, 0, device.convert(source, complex_of(matrix.real)))
    report = solver.solve()
    work = f"{_LATTICE}, {lanes} sources to {tolerance:g}: {report.iterations} iterations by {report.method}"
    flops = HOPPING_FLOPS * _LATTICE.volume * lanes * (plan.degree + 1) * report.iterations
    return Timing(f"{work}, after a set-up of {setup:.1f} s", flops, best_time(solver.solve, 2, device))
