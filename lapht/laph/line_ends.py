"""The vectors that stand in a hadron tensor for each of its quarks.

A line is estimated as ⟨q q̄⟩ ≈ Σ φ ϱ†, or by γ5-Hermiticity as -Σ (γ5γ4 ϱ)(γ5γ4 φ)†. A creation operator's tensor is
the conjugate of an annihilation operator's, so only those are built; the antiquark's vectors enter conjugated.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.symmetry.gamma import GAMMA
from lapht.wick.diagrams import FORWARD, QuarkLine
from lapht.wick.dilution import DilutionScheme

_GAMMA_54 = GAMMA[5] @ GAMMA[4]


@dataclass(frozen=True)
class SolvedLine:
    """On one slice."""

    line: QuarkLine
    noise: NDArray  # [spin, mode]
    sink: NDArray  # [projector, spin, mode]
    basis: NDArray | None = None  # turns each projector's part of the noise, if it was diluted in another spin basis

    def ends(self, at_source: bool, antiquark: bool) -> NDArray:
        """[index, spin, mode] for the quark or the antiquark of the annihilation operator."""
        scheme = DilutionScheme.parse(self.line.scheme)
        source, sink = self.noise * scheme.masks(self.noise.shape[-1]), self.sink
        if self.basis is not None:
            source = self.basis @ source
        if self.line.kind == FORWARD:
            vectors = source if at_source else sink
            return _GAMMA_54 @ vectors if antiquark else vectors
        # In a creation operator the quark has become the antiquark.
        plain, other, sign = (sink, source, 1) if antiquark == at_source else (source, sink, -1)
        return plain if scheme.is_exact else np.concatenate([plain, sign * _GAMMA_54 @ other]) / np.sqrt(2)
