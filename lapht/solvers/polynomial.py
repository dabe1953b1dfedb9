"""The multigrid smoother: a fixed polynomial in the Schur complement S = 1 - K. It needs no inner products."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lapht.device import Array
from lapht.lattice.dirac import EVEN, ODD, DiracMatrix
from lapht.solvers.gmres import Basis


class Smoother:
    """Solves S x = r roughly as x = q(K) r, which leaves the residual p(K) r with p = 1 - (1 - K) q."""

    def __init__(self, matrix: DiracMatrix, odd: Array, basis: Basis, powers: Sequence[Array]) -> None:
        """p is of degree len(powers) - 1, and the least on the first source of `powers[0]`. `odd` is scratch.

        That source should be random: one that lacks a part of the spectrum lets p grow there.
        """
        self._matrix, self._odd = matrix, odd
        for vector, following in pairwise(powers):
            self.apply_k(following, vector)
        overlaps = np.array([basis.overlaps(vector, powers)[0][:, 0].real for vector in powers])
        weights = np.linalg.solve(overlaps + 1e-7 * overlaps[0, 0] * np.eye(len(powers)), np.ones(len(powers)))
        self._p = (weights / weights.sum()).tolist()
        self._q = (1 - np.cumsum(self._p)[:-1]).tolist()

    def apply_k(self, out: Array, even: Array, weight: float = 1.0, *terms: tuple[float, Array]) -> None:
        """out = weight K even + the weighted terms. `out` may be any of them."""
        self._matrix.scaled_hopping(ODD, self._odd, even)
        self._matrix.scaled_hopping(EVEN, out, self._odd, weight, *terms)

    def _horner(self, coefficients: list[float], out: Array, r: Array, *last: tuple[float, Array]) -> None:
        for power in reversed(range(len(coefficients) - 1)):
            vector, weight = (r, coefficients[-1]) if power == len(coefficients) - 2 else (out, 1.0)
            self.apply_k(out, vector, weight, (coefficients[power], r), *(last if power == 0 else ()))

    def damp(self, out: Array, r: Array) -> None:
        """out = p(K) r"""
        self._horner(self._p, out, r)

    def correct(self, out: Array, guess: Array, r: Array) -> None:
        """out = guess + q(K) r"""
        self._horner(self._q, out, r, (1.0, guess))
