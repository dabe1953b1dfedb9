"""BiCGStab (van der Vorst, 1992) for many sources, each with its own coefficients and its own end."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.solvers.vectors import Vectors

WORK_VECTORS = 4
_RHO, _NORM, _BEST, _PROGRESS = 0, 4, 5, 6  # entries of the state in bicgstab.cl
_UNWATCHED = 8

SummingOperator = Callable[[Array, Array, Array, Array], None]
"""operator(out, vector, probe, partial), which also leaves the partial sums of probe†out and |out|²."""

Watcher = Callable[[int, float], None]
"""watcher(iterations, the least relative residual of the first source so far)"""


def bicgstab(
    space: Vectors,
    operator: SummingOperator,
    x: Array,
    r: Array,
    reduction: NDArray,
    limit: int,
    work: Sequence[Array],
    watcher: Watcher | None = None,
) -> int:
    """Solve operator x = r until each residual has fallen by its `reduction`; r is overwritten.

    A source that breaks down or stalls is left where it is, for the caller's true residual to judge.
    Returns the number of iterations.
    """
    p, v, t, shadow = work[:WORK_VECTORS]
    device, partial = space.device, space.partial
    device.clear(x)
    device.copy(p, r)
    device.copy(shadow, r)
    first = space.norm2(r)
    table = np.zeros((7, 2, space.lanes))
    table[[_RHO, _NORM, _BEST], 0], table[_NORM, 1] = first, first * reduction**2
    table[_PROGRESS, 0] = first > table[_NORM, 1]
    state, program = device.upload(table, x.dtype), device.program("solvers/bicgstab", x.dtype, LANES=space.lanes)
    groups, done = len(partial.axes[0]), 0
    while (active := table[_PROGRESS, 0] > 0).any() and done < limit:
        best, target = table[_BEST, 0, active], table[_NORM, 1, active]
        if watcher and active[0] and done % _UNWATCHED == 0:
            watcher(done, float(np.sqrt(best[0] / first[0])))
        # The host looks only now and then: an iteration seldom gains over a factor of ten in |r|².
        most = min(_UNWATCHED - done % _UNWATCHED, limit - done)
        steps = int(np.clip(np.log10(best / np.maximum(target, 1e-300)).max(), 1, most))
        for _ in range(steps):
            operator(v, p, shadow, partial)
            program.run("find_alpha", 1, state, partial, space.pooled_groups())
            program.run("half_step", space.items, r, v, state, space.count)
            operator(t, r, r, partial)
            program.run("find_omega", 1, state, partial, space.pooled_groups())
            program.run_groups("update", groups, device.group_size, partial, x, r, p, t, shadow, state, space.count)
            program.run("find_beta", 1, state, partial, space.pooled_groups())
            program.run("redirect", space.items, p, r, v, state, space.count)
        # Devices may round differently, and all ranks must stop together.
        table, done = space.ranks.leaders(device.download(state).astype(float)), done + steps
    return int(table[_PROGRESS, 1].max())
