"""BiCGStab (van der Vorst, 1992) for many sources, each with its own coefficients and its own end."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.solvers.vectors import Operator, Vectors, ratio

WORK_VECTORS = 4
_PATIENCE = 500


def bicgstab(
    space: Vectors, operator: Operator, x: Array, r: Array, reduction: NDArray, limit: int, work: Sequence[Array]
) -> int:
    """Solve operator x = r until each residual has fallen by its `reduction`; r is overwritten.

    A source that breaks down or stalls is left where it is, for the caller's true residual to judge.
    Returns the number of iterations.
    """
    p, v, t, shadow = work
    device = space.device
    device.clear(x)
    device.copy(p, r)
    device.copy(shadow, r)
    rho, norm2 = space.inner(shadow, r)
    target = norm2 * reduction**2
    best, improved = norm2, np.zeros(space.lanes, int)
    active = norm2 > target
    for iteration in range(limit):
        if not active.any():
            return iteration
        operator(v, p)
        alpha = ratio(rho, space.inner(shadow, v)[0], active)
        active &= np.isfinite(alpha)
        alpha = np.where(active, alpha, 0)
        space.combine(r, 1, r, -alpha, v)
        operator(t, r)
        overlap, image2 = space.inner(r, t)
        omega = ratio(overlap.conj(), image2, active & (image2 > 0))
        previous, (rho, norm2) = rho, space.bicgstab_update(x, r, p, t, shadow, alpha, omega)
        improved[norm2 < best] = iteration
        best = np.fmin(best, norm2)
        beta = ratio(rho * alpha, previous * omega, active)
        active &= (norm2 > target) & np.isfinite(beta) & (beta != 0) & (iteration - improved < _PATIENCE)
        space.bicgstab_direction(p, r, v, np.where(active, beta, 0), np.where(active, omega, 0))
    return limit
