"""Two-level adaptive aggregation multigrid (Babich et al., 2010) for the even-odd Schur complement S = 1 - K.

The preconditioner takes the low modes from the coarse lattice, and smooths what is left of the residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.extents import Lattice
from lapht.lattice.dirac import EVEN, ODD, DiracMatrix, Spinor
from lapht.lattice.slab import Slab
from lapht.solvers.aggregates import Aggregates
from lapht.solvers.coarse import MOST_STEPS, CoarseSolver
from lapht.solvers.gmres import Basis, gmres
from lapht.solvers.polynomial import Smoother
from lapht.solvers.vectors import Vectors, ratio

_RANDOM_SHARE = 0.5  # in what the smoother is fitted to, so that it grows on no part of the spectrum


@dataclass(frozen=True)
class MultigridPlan:
    coarse: Lattice  # of one rank
    vectors: int = 24
    degree: int = 5  # of the smoother
    setup_degree: int = 7
    relaxations: int = 3  # of the random test vectors
    adaptations: int = 2
    coarse_reduction: float = 0.1
    restart: int = 9

    @classmethod
    def for_lattice(cls, lattice: Lattice, coarse: Lattice) -> "MultigridPlan":
        """Tiny blocks have no room for all the test vectors."""
        smallest = prod(n // count for n, count in zip(lattice, coarse, strict=True))
        return cls(coarse, min(cls.vectors, 4 * smallest))

    @property
    def coarse_numbers(self) -> int:
        """The real numbers of the coarse matrix."""
        return self.coarse.volume * 9 * 2 * (2 * self.vectors) ** 2

    def prolongator_numbers(self, fine: Lattice) -> int:
        """The real numbers of one parity, which is all that is kept after the set-up."""
        return 12 * self.vectors * fine.volume

    def coarse_work_numbers(self, lanes: int) -> int:
        return self.coarse.volume * 2 * self.vectors * lanes * (MOST_STEPS + 2 * self.restart + 7)

    @property
    def deflation_numbers(self) -> int:
        return 3 * self.coarse.volume * (2 * self.vectors) ** 2


class Multigrid:
    def __init__(self, matrix: DiracMatrix, plan: MultigridPlan, scratch: Sequence[Array]) -> None:
        """`scratch` is three half fields that the caller does not need while this works."""
        self.plan, self._matrix = plan, matrix
        self._odd, self._residual, self._guess = scratch
        self._space = Vectors(matrix.device, self._odd, matrix.slab.ranks)
        self._basis = Basis(self._space, max(plan.restart, plan.setup_degree) + 1)
        self._aggregates = aggregates = Aggregates(matrix, plan.coarse, plan.vectors)
        self._corrections = [aggregates.coarse_field() for _ in range(plan.restart + 2)]
        slab = Slab(plan.coarse._replace(t=plan.coarse.t * matrix.slab.ranks.count), matrix.slab.ranks)
        self.coarse = CoarseSolver(matrix.device, slab, self._corrections[0][EVEN])
        self._coarse_basis = Basis(Vectors(matrix.device, self._corrections[0][EVEN]), plan.restart + 1)
        powers = [matrix.half_field() for _ in range(plan.setup_degree + 1)]
        aggregates.randomise(powers[0], plan.vectors)
        self._smoother = Smoother(matrix, self._odd, self._basis, powers)
        del powers
        low = self._adapt()
        aggregates.drop_odd_sites()
        matrix.device.release_memory()
        self.coarse.deflate(low[: len(low) // 2], plan.coarse_reduction)
        self._refit_smoother()

    def _adapt(self) -> NDArray:
        """Inverse iteration on the test vectors, each time with the preconditioner that they make.

        Returns their coarse fields.
        """
        aggregates, device = self._aggregates, self._matrix.device
        tests = [self._matrix.half_field() for _ in aggregates.batches]
        for first, test in zip(aggregates.batches, tests, strict=True):
            aggregates.randomise(test, first)
            for _ in range(self.plan.relaxations):
                self._smoother.damp(self._residual, test)
                norm = np.sqrt(self._space.norm2(self._residual))
                self._space.combine(test, ratio(np.ones(1), norm, norm > 0), self._residual, 0, self._residual)
        for remaining in reversed(range(self.plan.adaptations + 1)):
            combinations = aggregates.span(tests, self._odd)
            self.coarse.take(aggregates.galerkin((self._residual, self._odd)))
            for first, test in zip(aggregates.batches if remaining else (), tests, strict=False):
                aggregates.prolong(EVEN, test, aggregates.columns(combinations, first))
                self._solve_coarse(self._corrections[0], test)
                self._precondition(test, test, self._corrections[0])
            device.release_memory()
        return combinations

    def _refit_smoother(self) -> None:
        """To what a coarse correction leaves of a slowly converging residual."""
        powers = [self._matrix.half_field() for _ in range(self.plan.degree + 1)]
        random, slow, left = *powers[:2], self._residual
        self._aggregates.randomise(random, self.plan.vectors)
        self._step(0, slow, random)
        self._solve_coarse(self._corrections[0], slow)
        self._correct(slow, self._corrections[0])
        lengths = np.sqrt([self._space.norm2(own) for own in (left, random)])
        weights = ratio(np.array([[1], [_RANDOM_SHARE]]), lengths, lengths > 0)
        self._space.combine(random, weights[0], left, weights[1], random)
        self._smoother = Smoother(self._matrix, self._odd, self._basis, powers)

    def _solve_coarse(self, out: Spinor, r: Array) -> None:
        # S x = r is M x = A r with nothing on the odd sites.
        self._aggregates.restrict(EVEN, out, r, weighted=True)
        self.coarse.solve(out, self.plan.coarse_reduction)

    def _correct(self, r: Array, correction: Spinor) -> None:
        self._aggregates.prolong(EVEN, self._guess, correction)
        self._smoother.apply_k(self._residual, self._guess, 1.0, (1.0, r), (-1.0, self._guess))

    def _precondition(self, out: Array, r: Array, correction: Spinor) -> None:
        self._correct(r, correction)
        self._smoother.correct(out, self._guess, self._residual)

    def _step(self, j: int, out: Array, r: Array) -> None:
        self._solve_coarse(self._corrections[j], r)
        self._correct(r, self._corrections[j])
        self._smoother.damp(out, self._residual)

    def solve(self, x: Array, vectors: Sequence[Array], reduction: NDArray) -> int:
        """One cycle of GMRES on S x = vectors[0]; all are overwritten, and x may be the last. Returns its steps.

        The smoother is linear, so only the coarse part of each preconditioned vector needs keeping.
        """
        (y, taken), total = gmres(self._basis, self._step, vectors, reduction), self._corrections[-1]
        if len(y) > taken:
            self._solve_coarse(self._corrections[taken], vectors[taken])
        for parity in (EVEN, ODD):
            own = [correction[parity] for correction in self._corrections[: len(y)]]
            self._coarse_basis.accumulate(total[parity], 0, y, own)
        self._basis.accumulate(vectors[0], 0, y, vectors[: len(y)])
        self._precondition(x, vectors[0], total)
        return len(y)
