"""Timing. Each kernel's figure is a ratio to NumPy's matrix product in the same run, since machines vary."""

from collections.abc import Sequence
from typing import Any

from lapht import progress
from lapht.bench import dirac, gauge, matrix, multigrid, tensors
from lapht.bench.timing import yardstick
from lapht.device import Device

BENCHMARKS = {
    "hopping": dirac.hopping,
    "laplacian": dirac.laplacian,
    "multigrid": multigrid.solve,
    "product": tensors.product,
    "mesons": tensors.mesons,
    "baryons": tensors.baryons,
    "contraction": matrix.contraction,
    "heatbath": gauge.heatbath,
    "stout": gauge.stout,
}
_STENCILS = ("hopping", "laplacian", "multigrid", "heatbath", "stout")


def measure(device: Device, names: Sequence[str]) -> dict[str, dict[str, Any]]:
    results = {}
    with progress.task("benchmarks", len(names)) as advance:
        for name in names:
            complex_numbers = name not in _STENCILS
            before = yardstick(complex_numbers)
            timing = BENCHMARKS[name](device)
            device.release_memory()
            limit, gflops = max(before, yardstick(complex_numbers)), timing.flops / timing.seconds / 1e9
            results[name] = {
                "gflops": gflops,
                "yardstick_gflops": limit,
                "ratio": gflops / limit,
                "seconds": timing.seconds,
                "work": timing.work,
                "device": device.info.name,
            }
            advance(1)
    return results
