"""The stencils that the solvers spend their time in."""

import numpy as np

from lapht.bench.fields import random_array, rough_field
from lapht.bench.timing import Timing, best_time
from lapht.device import Device
from lapht.extents import Lattice
from lapht.lattice.dirac import EVEN, ODD, CloverAction, DiracMatrix
from lapht.lattice.laplacian import Laplacian
from lapht.lattice.tuning import Tuning

_HOPPING_FLOPS = 1320
_LAPLACIAN_FLOPS = 6 * 66 + 6 * 6 + 12


def hopping(device: Device) -> Timing:
    lattice, lanes = Lattice(16, 16, 16, 32), Tuning.current(device).lanes
    matrix = DiracMatrix.build(rough_field(device, lattice), CloverAction(mass=0.0), lanes)
    out = matrix.field()
    field = [random_array(device, out[EVEN].shape, complex_numbers=False) for _ in (EVEN, ODD)]

    def apply() -> None:
        for parity in (EVEN, ODD) * 4:
            matrix.hopping(parity, out[parity], field[1 - parity])

    work = f"{lattice}, {lanes} sources, single precision"
    return Timing(work, _HOPPING_FLOPS * lattice.volume * lanes, best_time(apply, 10, device) / 4)


def laplacian(device: Device) -> Timing:
    lattice, count, steps = Lattice(16, 16, 16, 2), 40, 50
    operator = Laplacian(rough_field(device, lattice), range(1))
    vectors, out = (random_array(device, (1, count // operator.width, operator.rows, operator.width)) for _ in range(2))
    plain = device.upload(np.array([[[1, 0, 0]]]), np.float32)

    def apply() -> None:
        for _ in range(steps):
            operator.step(out, vectors, plain, 0)

    work = f"a 16^3 slice, {count} vectors, single precision"
    return Timing(work, _LAPLACIAN_FLOPS * lattice.slice_volume * count, best_time(apply, 10, device) / steps)
