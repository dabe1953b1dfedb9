"""A first guess for the coarse solver. It is exact on a few low modes, which would cost GMRES many steps."""

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.solvers.vectors import Vectors

_NUMBERS_A_RUN = 128
_DEPENDENT = 1e-5  # singular values below this share of the largest are dropped


class Deflation:
    def __init__(self, space: Vectors, modes: NDArray, images: NDArray, duals: NDArray) -> None:
        """All are [number, mode]: the modes Z, their images S Z, and W. The guess x has W†(b - S x) = 0."""
        device, ranks, count = space.device, space.ranks, modes.shape[1]
        small = ranks.sum(duals.conj().T.astype(complex) @ images)
        inverse = ranks.leaders(np.linalg.pinv(small, _DEPENDENT))
        self._space, self._runs = space, -(-space.count // _NUMBERS_A_RUN)
        self._modes, self._images, self._duals = (
            device.upload(own, np.result_type(space.real, np.complex64))
            for own in (modes, images, duals.conj() @ inverse.T)
        )
        self._program = device.program("solvers/deflation", space.real, LANES=space.lanes, MODES=count)
        self._partial = device.empty((self._runs, count, 2, space.lanes), space.real)
        self._factors = device.empty((count, 2, space.lanes), space.real)

    def take_from(self, source: Array) -> None:
        """Leaves the residual of the guess."""
        space, program, factors = self._space, self._program, self._factors
        program.run("project", self._partial.size // 8, self._partial, self._duals, source, space.count, self._runs)
        program.run("add_runs", factors.size, factors, self._partial, self._runs)
        space.sum_over_ranks(factors)
        program.run("expand", space.items // 4, source, self._images, factors, -1.0, space.count)

    def add_to(self, solution: Array) -> None:
        """The guess for the last source."""
        space = self._space
        self._program.run("expand", space.items // 4, solution, self._modes, self._factors, 1.0, space.count)
