"""Conjugate gradients on the normal equations of a Hermitian, indefinite operator. Slow, but it cannot break down."""

from collections.abc import Sequence

from numpy.typing import NDArray

from lapht.device import Array
from lapht.solvers.vectors import Operator, Vectors, ratio


def normal_conjugate_gradient(
    space: Vectors, hermitian: Operator, x: Array, r: Array, reduction: NDArray, limit: int, work: Sequence[Array]
) -> int:
    """Solve hermitian x = r until each residual has fallen by its `reduction`; r is overwritten.

    Returns the number of iterations.
    """
    p, image = work[:2]
    space.device.clear(x)
    norm2 = space.norm2(r)
    target = norm2 * reduction**2
    hermitian(p, r)
    gradient2 = space.norm2(p)
    for iteration in range(limit):
        active = (norm2 > target) & (gradient2 > 0)
        if not active.any():
            return iteration
        hermitian(image, p)
        alpha = ratio(gradient2, space.norm2(image), active)
        space.combine(x, 1, x, alpha, p)
        space.combine(r, 1, r, -alpha, image)
        norm2 = space.norm2(r)
        hermitian(image, r)
        previous, gradient2 = gradient2, space.norm2(image)
        space.combine(p, 1, image, ratio(gradient2, previous, active), p)
    return limit
