"""The clock, and the yardstick."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lapht.device import Device


@dataclass(frozen=True)
class Timing:
    work: str
    flops: float
    seconds: float


def best_time(action: Callable[[], object], repeats: int, device: Device | None = None) -> float:
    """The first run, which compiles kernels and touches memory, is not counted."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        action()
        if device:
            device.finish()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def yardstick(complex_numbers: bool = False) -> float:
    """Gflop/s of NumPy's single-precision product of two 2000 x 2000 matrices."""
    a, b = np.random.default_rng(0).random((2, 2000, 2000), np.float32)
    if complex_numbers:
        a, b = a + 1j * b, b + 1j * a
    return (8 if complex_numbers else 2) * 2000**3 / best_time(lambda: a @ b, 2 if complex_numbers else 5) / 1e9
