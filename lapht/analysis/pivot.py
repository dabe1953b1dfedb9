"""The single-pivot rotation, Eqs. (31) and (32) of arXiv:1303.6816."""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from lapht.errors import ComputationError

# Below this, relative to the largest, an eigenvalue of the rescaled C(t0) may be rounding error.
_SINGULAR = 1e-12


def single_pivot(mean: NDArray, t0: int, td: int) -> NDArray:
    """[operator, level]: vectors v with v† C(t0) v = 1 and v† C(td) v diagonal, the lowest energy first."""
    diagonal = mean[t0].diagonal().real
    if (diagonal <= 0).any():
        raise ComputationError(
            f"operator {np.argmin(diagonal)} has no positive correlator at t0 = {t0}. Use an earlier t0, or drop it"
        )
    scale = 1 / np.sqrt(diagonal)
    early, late = (mean[t] * np.outer(scale, scale) for t in (t0, td))
    spectrum = np.linalg.eigvalsh(early)
    if spectrum[0] <= _SINGULAR * spectrum[-1]:
        raise ComputationError(
            f"C(t0 = {t0}) is not positive definite: rescaled, its eigenvalues run from {spectrum[0]:.1e} to "
            f"{spectrum[-1]:.1e}. Use an earlier t0, or drop operators that are noisy or nearly dependent"
        )
    return scale[:, None] * scipy.linalg.eigh(late, early)[1][:, ::-1]
