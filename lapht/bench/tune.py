"""Measuring how the Dirac kernels are best launched on a device."""

from dataclasses import replace
from functools import partial
from typing import Any

from lapht import progress
from lapht.bench.fields import random_array, rough_field
from lapht.bench.timing import best_time
from lapht.device import Array, Device
from lapht.extents import Lattice
from lapht.lattice.dirac import EVEN, ODD, CloverAction, DiracMatrix
from lapht.lattice.tuning import GROUP_CHOICES, Tuning, lane_choices

_LATTICE = Lattice(16, 16, 16, 32)
_ROUNDS = 5
_CLEAR_GAIN = 1.05


def tune(device: Device, lattice: Lattice = _LATTICE) -> Tuning:
    """One choice after another, each kept only if it is clearly better. The result is cached."""
    best = Tuning.default(device)
    matrix = DiracMatrix.build(rough_field(device, lattice), CloverAction(mass=0.0), best.lanes)
    choices: dict[str, Any] = {
        "lanes": lane_choices(device),
        "stream": {False, device.vectorised},
        "groups_per_unit": GROUP_CHOICES,
    }
    with progress.task("tuning", len(choices)) as advance:
        for name, values in choices.items():
            times = _seconds_a_source(matrix, {best, *(replace(best, **{name: own}) for own in values)})
            times[best] /= _CLEAR_GAIN
            best = min(times, key=times.__getitem__)
            advance(1)
    device.release_memory()
    best.save(device)
    return best


def _seconds_a_source(matrix: DiracMatrix, tunings: set[Tuning]) -> dict[Tuning, float]:
    """They take turns, since a machine's speed drifts."""
    device, times = matrix.device, dict.fromkeys(tunings, float("inf"))
    shapes = {own.lanes: (matrix.sites, 12, 2, own.lanes) for own in tunings}
    fields = {n: [random_array(device, shape, complex_numbers=False) for _ in range(3)] for n, shape in shapes.items()}
    for tuning in list(tunings) * _ROUNDS:
        schur = partial(_schur, replace(matrix, lanes=tuning.lanes, tuning=tuning), *fields[tuning.lanes])
        times[tuning] = min(times[tuning], best_time(schur, 2, device) / tuning.lanes)
    return times


def _schur(matrix: DiracMatrix, even: Array, odd: Array, out: Array) -> None:
    matrix.scaled_hopping(ODD, odd, even)
    matrix.scaled_hopping(EVEN, out, odd, -1.0, (1.0, even))
