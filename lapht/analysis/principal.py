"""Principal correlators: the eigenvalues of C(t) v = λ(t) C(t0) v, at every time and on every sample."""

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.correlators import Matrix, adjoint
from lapht.analysis.pivot import Pivot
from lapht.analysis.resampling import Resampling
from lapht.errors import ComputationError


def principal_correlators(matrix: Matrix, pivot: Pivot, resampling: Resampling) -> NDArray:
    """[sample, t, level]. Eigenvalues cross where they are noisy, so each goes to the level whose vector it has."""
    from scipy.optimize import linear_sum_assignment

    def rotated(t: int) -> NDArray:
        return matrix.project(pivot.vectors, pivot.vectors, resampling, slice(t, t + 1))[:, 0]

    sizes, directions = np.linalg.eigh(rotated(pivot.t0))
    if sizes.min() <= 0:
        raise ComputationError(
            f"C(t0 = {pivot.t0}) is not positive definite on every sample. Raise `significance` or `threshold` in "
            "`gevp`, or use an earlier t0"
        )
    inverse_root = directions / np.sqrt(sizes)[:, None] @ adjoint(directions)
    correlators = np.ones((len(sizes), matrix.times, pivot.levels))
    is_defined = np.isfinite(matrix.mean).all((1, 2))
    correlators[:, ~is_defined] = np.nan
    for t in set(np.flatnonzero(is_defined).tolist()) - {pivot.t0}:
        values, vectors = np.linalg.eigh(inverse_root @ rotated(t) @ inverse_root)
        # Samples follow the whole ensemble's vectors at this time, which follow the pivot's.
        central = vectors[0][:, linear_sum_assignment(abs(vectors[0]) ** 2, maximize=True)[1]]
        for sample, likeness in enumerate(abs(adjoint(central) @ vectors) ** 2):
            correlators[sample, t] = values[sample, linear_sum_assignment(likeness, maximize=True)[1]]
    return correlators
