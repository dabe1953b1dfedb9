"""What the card's `precision` means for each stage."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Precision:
    name: str
    outer: np.dtype  # of links, the eigensolver, solutions and true residuals
    inner: np.dtype  # of the Krylov iterations
    tensors: np.dtype  # of stored modes, hadron tensors and contractions
    tolerance: float
    lowest_tolerance: float
    mode_tolerance: float


_F4, _F8, _C8, _C16 = map(np.dtype, ("f4", "f8", "c8", "c16"))
PRECISIONS = {
    "double": Precision("double", _F8, _F8, _C16, 1e-10, 1e-15, 1e-12),
    "mixed": Precision("mixed", _F8, _F4, _C8, 1e-8, 1e-15, 1e-8),
    "single": Precision("single", _F4, _F4, _C8, 1e-5, 2e-7, 1e-5),
}
