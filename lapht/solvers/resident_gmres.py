"""One cycle of GMRES whose scalars stay on the device, for vectors so short that waiting for the host would count."""

from collections import deque

import numpy as np

from lapht.device import Array
from lapht.solvers.vectors import Operator, Vectors

_TERMS_A_GROUP, _MOST_GROUPS = 1024, 32
_STEPS_BETWEEN_LOOKS = {True: 1, False: 3}  # on a CPU, on a GPU
_REMEMBERED = 12


class ResidentGmres:
    """Each source ends by itself. So how often the host looks changes the time, and not the result."""

    def __init__(self, space: Vectors, most: int) -> None:
        device, lanes, real = space.device, space.lanes, space.real
        self._space, self._most, self._recent = space, most, deque[int](maxlen=_REMEMBERED)
        self._program = device.program("solvers/resident_gmres", real, LANES=lanes, MOST=most)
        self._groups, scalars = min(_MOST_GROUPS, -(-space.count // _TERMS_A_GROUP)), np.result_type(real, np.complex64)
        self._basis, self._image = device.empty((most + 1, space.count, 2, lanes), real), space.zeros()
        self._partial = device.empty((most + 1, self._groups, 2, lanes), real)
        self._totals, self._factors = device.empty((most + 1, lanes), scalars), device.empty((most + 1, 2, lanes), real)
        self._state = device.empty((4 + (4 + most) * most, lanes), scalars)

    def _sum(self, kernel: str, sums: int, *arguments: object) -> None:
        space, device = self._space, self._space.device
        self._program.run_groups(kernel, sums * self._groups, device.group_size, self._partial, *arguments, space.count)
        self._program.run("add_up", sums * space.lanes, self._totals, self._partial, sums, self._groups)
        space.sum_over_ranks(self._totals[:sums])

    def aim(self, source: Array, reduction: float) -> None:
        """The next solve ends at a residual of `reduction` times the length of `source`."""
        self._sum("overlaps", 1, source, self._basis, 0)
        self._program.run("aim", 1, self._state, self._totals, reduction)

    def solve(self, apply_k: Operator, x: Array) -> None:
        """(1 - K) x = b, with b given in x."""
        space, program, state, totals, factors = self._space, self._program, self._state, self._totals, self._factors
        space.device.copy(self._basis[0], x)
        self._sum("overlaps", 1, x, self._basis, 0)
        program.run("begin", 1, state, totals)
        look = min(self._recent, default=1)
        for used in range(1, self._most + 1):
            apply_k(self._image, x)
            self._sum("overlaps", used + 1, self._image, self._basis, used)
            program.run("orthogonalise", 1, state, factors, totals, used - 1)
            self._sum("combine", 1, x, self._image, self._basis, factors, used)
            program.run("triangulate", 1, state, totals, used - 1)
            if used >= look:
                head, look = (
                    space.ranks.leaders(space.device.download(state[0])),
                    used + _STEPS_BETWEEN_LOOKS[space.device.vectorised],
                )
                if not head.real.any():
                    self._recent.append(int(head.imag.max()))
                    break
        program.run("back_substitute", 1, state, factors, used)
        arguments = (self._partial, x, self._image, self._basis, factors, used, space.count)
        program.run_groups("combine", self._groups, space.device.group_size, *arguments)
