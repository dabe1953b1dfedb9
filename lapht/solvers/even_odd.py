"""Even-odd preconditioning: M x = b through the Schur complement 1 - Ae⁻¹ D Ao⁻¹ D on the even sites."""

from numpy.typing import NDArray

from lapht.device import Array
from lapht.lattice.dirac import EVEN, ODD, DiracMatrix, Spinor
from lapht.solvers.bicgstab import WORK_VECTORS, bicgstab
from lapht.solvers.conjugate_gradient import normal_conjugate_gradient
from lapht.solvers.vectors import Vectors


class EvenOddSolver:
    """Solves roughly, in the matrix's precision, from `source` (which it overwrites) into `solution`."""

    HALF_FIELDS = 4 + WORK_VECTORS

    def __init__(self, matrix: DiracMatrix) -> None:
        self.matrix = matrix
        self.source: Spinor = matrix.field()
        self.solution: Spinor = matrix.field()
        self.space = Vectors(matrix.device, self.source[EVEN])
        self._work = [self.space.zeros() for _ in range(WORK_VECTORS)]

    def _schur(self, out: Array, even: Array) -> None:
        odd = self.solution[ODD]  # free until the even part is known
        self.matrix.scaled_hopping(ODD, odd, even)
        self.matrix.scaled_hopping(EVEN, out, odd, base=even)

    def _hermitian_schur(self, out: Array, even: Array) -> None:
        self._schur(out, even)
        self.matrix.gamma5_clover(EVEN, out, out)

    def solve(self, reduction: NDArray, limit: int, cautious: bool) -> int:
        """BiCGStab, or if `cautious` conjugate gradients. Returns the number of iterations."""
        matrix, (even, odd), x = self.matrix, self.source, self.solution
        matrix.divide(EVEN, even, even)
        matrix.divide(ODD, odd, odd)
        matrix.scaled_hopping(EVEN, even, odd, base=even)
        problem = (x[EVEN], even, reduction, limit, self._work)
        if cautious:
            matrix.gamma5_clover(EVEN, even, even)
            iterations = normal_conjugate_gradient(self.space, self._hermitian_schur, *problem)
        else:
            iterations = bicgstab(self.space, self._schur, *problem)
        matrix.scaled_hopping(ODD, x[ODD], x[EVEN], base=odd)
        return iterations
