"""The coarse space of the multigrid solver: test vectors cut into blocks and chiralities."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.extents import Lattice
from lapht.lattice.blocks import blocks_of
from lapht.lattice.dirac import EVEN, ODD, DiracMatrix, Spinor
from lapht.lattice.geometry import checkerboard

_RIDGE = 1e-6  # keeps vectors that are dependent on a block, as on the free field, from dividing by zero


class Aggregates:
    """The prolongator P. A coarse field is a pair of parities, each [site, chirality * vector, (re, im), source]."""

    def __init__(self, matrix: DiracMatrix, coarse: Lattice, vectors: int) -> None:
        self.matrix, self.coarse, self.vectors, self._device = matrix, coarse, vectors, matrix.device
        tables = [
            [self._device.upload(own, np.uint32) for own in astuple(b)]
            for b in blocks_of(matrix.lattice, coarse, matrix.slab.is_split)
        ]
        self._members, self._owners, self._starts, self._crossings = zip(*tables, strict=True)
        self._basis = [self._device.zeros((matrix.sites, 2, vectors, 6, 2), matrix.real) for _ in (EVEN, ODD)]
        self._program = self._device.program("solvers/aggregates", matrix.real, LANES=matrix.lanes, VECTORS=vectors)
        self._chunks = coarse.volume * (2 if self._device.vectorised else vectors // 2 * matrix.lanes)
        self.batches = range(0, vectors, matrix.lanes)
        """The first of each set of test vectors that fills the lanes."""

    def coarse_field(self) -> Spinor:
        shape = (self.coarse.volume // 2, 2 * self.vectors, 2, self.matrix.lanes)
        return self._device.zeros(shape, self.matrix.real), self._device.zeros(shape, self.matrix.real)

    def _blocks(self, parity: int) -> tuple[object, ...]:
        return self._basis[parity], self._members[parity], self._starts[parity], self.coarse.volume

    def restrict(self, parity: int, out: Spinor, field: Array, weighted: bool = False) -> None:
        """out = P† field, or if `weighted` P† A field, for a field on one parity."""
        clover = self.matrix.clover[parity]
        self._program.run("restrict_field", self._chunks, *out, field, *self._blocks(parity), clover, weighted)

    def prolong(self, parity: int, out: Array, coarse: Spinor) -> None:
        tables = (self._basis[parity], self._members[parity], self._owners[parity])
        self._program.run(
            "prolong", 2 * self.matrix.items, out, *coarse, *tables, self.coarse.volume, self.matrix.sites
        )

    def randomise(self, field: Array, first: int) -> None:
        self._program.run("randomise", field.size // 4, field, self.matrix.sites, first, self.matrix.slab.ranks.index)

    def _keep(self, parity: int, field: Array, first: int) -> None:
        arguments = (self._basis[parity], field, self._members[parity], self.matrix.sites, first)
        self._program.run("keep_vectors", field.size // 12, *arguments)

    def columns(self, matrices: NDArray, first: int) -> Spinor:
        """The coarse field whose sources are the columns, from `first` on, of [block, ..., column]."""
        own = matrices[..., first : first + self.matrix.lanes].reshape(2, len(matrices) // 2, 2 * self.vectors, -1)
        table = np.zeros((*own.shape[:3], 2, self.matrix.lanes), self.matrix.real)
        table[..., 0, : own.shape[-1]], table[..., 1, : own.shape[-1]] = own.real, own.imag
        return self._device.upload(table[EVEN]), self._device.upload(table[ODD])

    def span(self, tests: Sequence[Array], odd: Array) -> NDArray:
        """Make P an orthonormal basis of the test vectors on each block. They and `odd` are overwritten.

        `tests` has the even sites of each batch; the odd ones follow from M v = 0. Returns the coarse fields of
        orthonormal combinations of the test vectors, [block, chirality, vector, combination].
        """
        overlaps = np.zeros((self.coarse.volume, 2 * self.vectors, len(tests) * self.matrix.lanes), complex)
        coarse = self.coarse_field()
        for first, even in reversed(list(zip(self.batches, tests, strict=True))):
            self.matrix.scaled_hopping(ODD, odd, even, -1.0)
            for parity, field in enumerate((even, odd)):
                self._keep(parity, field, first)
                # The later vectors are in place already, and a Cholesky factor reads only the lower triangle.
                self.restrict(parity, coarse, field)
                values = np.concatenate([self._device.download(half) for half in coarse])
                overlaps[..., first : first + self.matrix.lanes] += values[:, :, 0] + 1j * values[:, :, 1]
        overlaps = np.tril(overlaps[..., : self.vectors].reshape(-1, 2, self.vectors, self.vectors))
        overlaps[..., range(self.vectors), range(self.vectors)] *= 1 + _RIDGE * self.vectors
        ranks = self.matrix.slab.ranks
        triangles = ranks.algebra(np.linalg.cholesky, overlaps).conj().swapaxes(-1, -2)
        inverses = np.linalg.inv(triangles)
        for first in reversed(self.batches):  # in place, as each vector needs only the earlier ones
            coarse = self.columns(inverses, first)
            for parity in (EVEN, ODD):
                self.prolong(parity, odd, coarse)
                self._keep(parity, odd, first)
        own, rest = np.linalg.qr(triangles.reshape(-1, self.vectors))
        whole = np.linalg.qr(np.concatenate(ranks.everyones(rest)))[0]
        return (own @ np.split(whole, ranks.count)[ranks.index]).reshape(triangles.shape)

    def galerkin(self, work: Spinor) -> Array:
        """P† M P as complex [block, 9, row, column]: the term from each neighbour, then the block's own."""
        matrix, device, blocks, n = self.matrix, self._device, self.coarse.volume, 2 * self.vectors
        matrices = device.empty((blocks, 9, n, n), np.result_type(matrix.real, np.complex64))
        terms = device.empty((blocks, 9, n, 2, matrix.lanes), matrix.real)
        for first in range(0, n, matrix.lanes):
            units = self.columns(np.broadcast_to(np.eye(n), (blocks, n, n)), first)
            for p in (EVEN, ODD):
                self.prolong(p, work[p], units)
            device.clear(terms)
            for p in (EVEN, ODD):
                stencil: tuple[object, ...] = (
                    self._crossings[p],
                    matrix.links[p],
                    matrix.neighbours[p],
                    matrix.clover[p],
                )
                stencil += (matrix.faces_of(work[1 - p]), matrix.sites)
                self._program.run("galerkin", self._chunks, terms, work[p], work[1 - p], *self._blocks(p), *stencil)
            self._program.run("keep_columns", terms.size // 2, matrices, terms, blocks * 9 * n, first)
        for p, own in enumerate(checkerboard(self.coarse, matrix.slab.is_split).neighbours):
            self._program.run("mirror", blocks // 2 * n * n, matrices, device.upload(own, np.uint32), blocks, p)
        return matrices

    def drop_odd_sites(self) -> None:
        """Only the set-up needs them."""
        del self._basis[ODD]
