"""The LapH modes: the lowest eigenvectors of -Δ on every time slice."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from lapht.extents import Lattice
from lapht.lattice.gauge import GaugeField
from lapht.lattice.laplacian import Laplacian
from lapht.solvers.chebyshev_subspace import Eigenpairs, block_size, lowest_eigenpairs

_BATCH_BYTES = 2**22


def fix_phases(vectors: NDArray) -> NDArray:
    """Make the first component of each [..., row, n] real and positive, passing over any that is nearly zero."""
    large = abs(vectors) > 0.01 / np.sqrt(vectors.shape[-2])
    leading = np.take_along_axis(vectors, large.argmax(-2)[..., None, :], -2)
    return vectors * (abs(leading) / leading)


def slice_batches(lattice: Lattice, count: int, dtype: np.dtype) -> list[range]:
    """Small slices are solved several at a time, to give the device enough work. Rounding depends on these."""
    rows = 3 * lattice.slice_volume
    batch = max(1, _BATCH_BYTES // (rows * block_size(count, rows, 4) * dtype.itemsize))
    return [range(first, min(first + batch, lattice.t)) for first in range(0, lattice.t, batch)]


def slice_modes(smeared: GaugeField, count: int, tolerance: float) -> Eigenpairs:
    """Of all the field's slices at once."""
    pairs = lowest_eigenpairs(Laplacian(smeared, range(smeared.lattice.t)), count, tolerance)
    return Eigenpairs(pairs.values, fix_phases(pairs.vectors), pairs.residual, pairs.next_values)


def free_count(lattice: Lattice, cutoff: float) -> int:
    """The modes below the cutoff on the free field: a first guess for any smooth one."""
    x, y, z = (4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in lattice[:3])
    return 3 * int((x[:, None, None] + y[:, None] + z <= cutoff).sum())


def count_below(slices: Iterable[GaugeField], lattice: Lattice, cutoff: float, tolerance: float) -> float:
    """The mean number of eigenvalues up to the cutoff on a slice."""
    rows = 3 * lattice.slice_volume
    tried, counts = min(rows, free_count(lattice, cutoff) + 6), []
    for smeared in slices:
        while True:
            values = lowest_eigenpairs(Laplacian(smeared, range(1)), tried, tolerance).values[0]
            if values[-1] > cutoff + tolerance or tried == rows:
                break
            tried = min(rows, tried * 3 // 2)
        counts.append((values <= cutoff + tolerance).sum())
    return float(np.mean(counts))
