"""A tiny known problem with the kinds of code that drivers get wrong: wide vectors, mixed precision, built-in
functions, local memory and a tiled product."""

import sys

import numpy as np

from lapht.device.drivers import find_devices
from lapht.device.runtime import Device
from lapht.device.tensor import einsum

_COUNT = 300


def _check(what: str, found: np.ndarray, expected: np.ndarray, real: np.dtype) -> None:
    error = abs(found - expected).max() / abs(expected).max()
    if not error < 1000 * np.finfo(real).eps:
        raise ArithmeticError(f"it gets {what} wrong by {error:.1g} in {8 * real.itemsize}-bit numbers")


def _try(device: Device) -> None:
    rng, lanes, real = np.random.default_rng(0), device.lanes(np.float32), device.widest
    narrow = rng.uniform(0.5, 1.5, (_COUNT, 2, lanes)).astype(np.float32)
    partial = device.empty((2, 2, lanes), real)
    program = device.program("device/trial", real, LANES=lanes, NARROW=real != np.float32)
    program.run_groups("trial", 2, device.group_size, partial, device.upload(narrow), _COUNT)
    x, y = narrow.astype(float).swapaxes(0, 1)
    expected = np.array([(np.sqrt(x) * np.cos(y)).sum(0), (np.exp(x) * np.log(1 + y)).sum(0)])
    _check("a sum of functions", device.download(partial).sum(0), expected, real)
    a, b = rng.normal(size=(2, 40, 40, 2)).astype(np.float32).view(np.complex64)[..., 0]
    product = einsum(device, "ik,kj->ij", device.upload(a), device.upload(b))
    _check("a matrix product", device.download(product), a.astype(complex) @ b, np.dtype(np.float32))


def main(identifier: str) -> None:
    """Ends the process with one line if the device fails."""
    try:
        _try(Device(next(own for own in find_devices() if own.identifier == identifier)))
    except Exception as error:
        lines = [line for line in str(error).splitlines() if "error" in line] or [str(error)]
        sys.exit(" ".join(lines[0].split()) or type(error).__name__)
