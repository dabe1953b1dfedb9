"""How fast a device does each kind of work. It is measured in a second or two, and kept for a day."""

import json
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from lapht.atomic import write_text
from lapht.bench.fields import random_array
from lapht.bench.timing import best_time
from lapht.device import Device, driver_errors
from lapht.device.environment import cache_folder
from lapht.device.tensor import einsum
from lapht.digest import digest
from lapht.extents import Lattice
from lapht.generate.heatbath import unit_field
from lapht.lattice.dirac import EVEN, HOPPING_FLOPS, ODD, CloverAction, DiracMatrix
from lapht.lattice.laplacian import LAPLACIAN_FLOPS, Laplacian
from lapht.lattice.tuning import Tuning
from lapht.version import __version__

Rates = dict[str, float]
"""For each key of `Cost.work`, how much of it is done in a second."""

TYPICAL: Rates = {"hopping": 4e10, "laplacian": 4e10, "product": 1e11, "launches": 1 / 30e-6}
_KEPT_SECONDS = 86400


def _path(device: Device) -> Path:
    info = device.info
    identity = (info.name, info.platform, info.driver, info.target, device.compute_units, __version__)
    return cache_folder() / "lapht" / f"rates-{digest(identity)}.json"


def known_rates(device: Device) -> Rates | None:
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads(_path(device).read_bytes())
        rates = {key: float(stored[key]) for key in TYPICAL}
        if time.time() - _path(device).stat().st_mtime < _KEPT_SECONDS and all(
            0 < own < 1e18 for own in rates.values()
        ):
            return rates
    return None


@driver_errors()
def measured_rates(device: Device) -> Rates:
    if rates := known_rates(device):
        return rates
    # A GPU needs more work than a CPU to show its rate.
    scale = 1 if device.vectorised else 2
    rates = TYPICAL | _stencils(device, Lattice(16, 16, 16, 8 * scale**2)) | {"product": _product(device, 768 * scale)}
    device.release_memory()
    with suppress(OSError):  # it is then measured again next time
        write_text(_path(device), json.dumps(rates))
    return rates


def _stencils(device: Device, lattice: Lattice) -> Rates:
    links, lanes, count = unit_field(device, lattice, np.float32), Tuning.current(device).lanes, 32
    matrix = DiracMatrix.build(links, CloverAction(mass=0.0), lanes)
    out = matrix.field()
    field = random_array(device, out[EVEN].shape, complex_numbers=False)
    operator = Laplacian(links, range(1 if device.vectorised else lattice.t))
    shape = (operator.problems, count // operator.width, operator.rows, operator.width)
    vectors, smoothed = (random_array(device, shape) for _ in range(2))
    plain = device.upload(np.tile([1, 0, 0], (operator.problems, 1, 1)), np.float32)

    def hop() -> None:
        for parity in (EVEN, ODD):
            matrix.hopping(parity, out[parity], field)

    def smooth() -> None:
        for _ in range(10):
            operator.step(smoothed, vectors, plain, 0)

    return {
        "hopping": HOPPING_FLOPS * lattice.volume * lanes / best_time(hop, 20, device),
        "laplacian": LAPLACIAN_FLOPS
        * lattice.slice_volume
        * operator.problems
        * count
        / best_time(smooth, 20, device)
        * 10,
    }


def _product(device: Device, size: int) -> float:
    matrix = random_array(device, (size, size))
    return 8 * size**3 / best_time(lambda: einsum(device, "ik,kj->ij", matrix, matrix), 6, device)
