"""Euclidean Dirac matrices in the Dirac-Pauli basis."""

import numpy as np

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

GAMMA = {k: np.kron(PAULI[1], PAULI[k - 1]) for k in (1, 2, 3)}
GAMMA[4] = np.kron(PAULI[2], np.eye(2))
GAMMA[5] = GAMMA[4] @ GAMMA[1] @ GAMMA[2] @ GAMMA[3]

BILINEARS = {
    "γ5": GAMMA[5],
    "1": np.eye(4, dtype=complex),
    **{f"γ{k}": GAMMA[k] for k in (1, 2, 3, 4)},
    **{f"γ{j}γ{k}": GAMMA[j] @ GAMMA[k] for j, k in [(4, 5), (4, 1), (4, 2), (4, 3), (5, 1), (5, 2), (5, 3)]},
    **{f"γ{j}γ{k}": GAMMA[j] @ GAMMA[k] for j, k in [(2, 3), (3, 1), (1, 2)]},
}
"""The sixteen Γ of ψ̄Γψ. Their order fixes what the index of a meson operator means, and must never change."""
