"""Omelyan's second-order integrator on several time scales."""

from collections.abc import Sequence
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

_LAMBDA = Fraction(193183, 10**6)  # Omelyan, Mryglod and Folk, Phys. Rev. E 65 (2002) 056706


class TimeScale(IntEnum):
    COARSE = 0  # the quarks' low modes, whose forces are weak and dear
    MIDDLE = 1  # their high modes and the clover determinant
    GAUGE = 2


class Kick(NamedTuple):
    wait: float  # the drift that comes before it
    scale: TimeScale
    step: float


def schedule(length: float, steps: Sequence[int]) -> list[Kick]:
    """Every scale has two kicks in each of its `steps`. The drift after the last is that before the first.

    The scales' kicks are merged by their times (Kamleh and Peardon, arXiv:1101.0651), so that the counts need not
    divide each other. The result reads the same from both ends, which makes it reversible and of second order.
    """
    moments = sorted(
        ((step + offset) / steps[scale], scale)
        for scale in TimeScale
        for step in range(steps[scale])
        for offset in (_LAMBDA, 1 - _LAMBDA)
    )
    earlier = [Fraction(0), *(time for time, _ in moments[:-1])]
    return [
        Kick(length * float(time - before), scale, length / (2 * steps[scale]))
        for before, (time, scale) in zip(earlier, moments, strict=True)
    ]
