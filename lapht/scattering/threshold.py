"""The ground state of identical spinless bosons in a box, as a series in their scattering length over its side."""

from math import comb, pi

from numpy.typing import NDArray

# The sums of 1/n² and 1/n⁴ over all whole vectors but zero, the first less its linear divergence.
_I, _J = -8.91363291758515, 16.5323159597617


def threshold_terms(bosons: int, length: NDArray, mass: NDArray, side: NDArray) -> list[NDArray]:
    """The energy shift's terms of order 1/L³, 1/L⁴ and 1/L⁵. A repulsion has a negative scattering length.

    The effective range, relativity and a force between three bosons all enter at the next order.
    """
    step = -length / (pi * side)
    leading = comb(bosons, 2) * 4 * pi**2 * step / (mass * side**2)
    return [leading, -leading * step * _I, leading * step**2 * (_I**2 + (2 * bosons - 5) * _J)]
