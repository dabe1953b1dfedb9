"""Even-odd preconditioning: M x = b through the Schur complement 1 - Ae⁻¹ D Ao⁻¹ D on the even sites."""

from contextlib import suppress
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.lattice.dirac import EVEN, ODD, DiracMatrix, Spinor
from lapht.solvers.bicgstab import WORK_VECTORS, Watcher, bicgstab
from lapht.solvers.conjugate_gradient import normal_conjugate_gradient
from lapht.solvers.multigrid import Multigrid, MultigridPlan
from lapht.solvers.vectors import Vectors


class SolveMethod(Enum):
    """From the quickest to the surest."""

    MULTIGRID = auto()
    BICGSTAB = auto()
    CONJUGATE_GRADIENT = auto()


class EvenOddSolver:
    """Solves roughly, in the matrix's precision, from `source` (which it overwrites) into `solution`."""

    def __init__(self, matrix: DiracMatrix, plan: MultigridPlan | None) -> None:
        self.matrix = matrix
        self.solution: Spinor = matrix.field()
        self.space = Vectors(matrix.device, self.solution[EVEN], matrix.slab.ranks)
        self._work = [self.space.zeros() for _ in range(2)]
        self.multigrid: Multigrid | None = None
        with suppress(np.linalg.LinAlgError):  # its test vectors may collapse on a singular matrix
            self.multigrid = Multigrid(matrix, plan, (self.solution[ODD], *self._work)) if plan else None
        # After the set-up, so that its test vectors and these are never held together.
        self.source: Spinor = matrix.field()
        self._work += [self.space.zeros() for _ in range(self.half_fields(plan) - 6)]
        self.methods = list(SolveMethod)[0 if self.multigrid else 1 :]

    @staticmethod
    def half_fields(plan: MultigridPlan | None) -> int:
        return 4 + (1 + plan.restart if plan else WORK_VECTORS)

    def _schur_with_sums(self, out: Array, even: Array, probe: Array, partial: Array) -> None:
        odd = self.solution[ODD]  # free until the even part is known
        self.matrix.scaled_hopping(ODD, odd, even)
        self.matrix.hopping_with_sums(EVEN, out, odd, even, probe, partial)

    def _hermitian_schur(self, out: Array, even: Array) -> None:
        self._schur_with_sums(out, even, even, self.space.partial)
        self.matrix.gamma5_clover(EVEN, out, out)

    def solve(self, method: SolveMethod, reduction: NDArray, limit: int, watcher: Watcher | None = None) -> int:
        """Returns the number of iterations."""
        matrix, (even, odd), x = self.matrix, self.source, self.solution
        matrix.divide(EVEN, even, even)
        matrix.divide(ODD, odd, odd)
        matrix.scaled_hopping(EVEN, even, odd, -1.0, (1.0, even))
        problem = (x[EVEN], even, reduction, limit, self._work)
        if method is SolveMethod.MULTIGRID and self.multigrid:
            iterations = self.multigrid.solve(x[EVEN], [even, *self._work[2:], x[EVEN]][: limit + 1], reduction)
        elif method is SolveMethod.BICGSTAB:
            iterations = bicgstab(self.space, self._schur_with_sums, *problem, watcher)
        else:
            matrix.gamma5_clover(EVEN, even, even)
            iterations = normal_conjugate_gradient(self.space, self._hermitian_schur, *problem)
        matrix.scaled_hopping(ODD, x[ODD], x[EVEN], -1.0, (1.0, odd))
        return iterations
