"""The values of the glueball operators on every time slice."""

import numpy as np
from numpy.typing import NDArray

from lapht.lattice.gauge import GaugeField
from lapht.operators.model import Glueball


def glueball_values(glueball: Glueball, eigenvalues: NDArray, smeared: GaugeField | None) -> NDArray:
    """[t], from the eigenvalues [t, n] of -Δ by Eqs. (34) and (35) of arXiv:1303.6816, or from the smeared links."""
    if not glueball.side:
        return np.sum(eigenvalues * np.exp(-glueball.weight * eigenvalues**2), 1)
    if smeared is None:
        raise ValueError("a loop needs the smeared links")
    return smeared.square_loops(glueball.side)
