"""Solving roughly with the coarse matrix X + H, by GMRES on its own even-odd Schur complement."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array, Device
from lapht.device.tensor import einsum
from lapht.lattice.dirac import EVEN, ODD, Spinor
from lapht.lattice.geometry import checkerboard
from lapht.lattice.slab import Halo, SiteRun, Slab
from lapht.solvers.deflation import Deflation
from lapht.solvers.resident_gmres import ResidentGmres
from lapht.solvers.vectors import Operator, Vectors

MOST_STEPS = 64


class CoarseSolver:
    def __init__(self, device: Device, slab: Slab, template: Array) -> None:
        self._device, self._ranks, self._halo = (
            device,
            slab.ranks,
            Halo(device, slab, template.shape[1:], template.dtype),
        )
        self._sites, size, _, lanes = template.shape
        self._rows = 6 if size % 6 == 0 else 4
        self._program = device.program("solvers/coarse", template.dtype, LANES=lanes, N=size, ROWS=self._rows)
        self._items_a_site = size // self._rows * (1 if device.vectorised else lanes)
        self._neighbours = [
            device.upload(own, np.uint32) for own in checkerboard(slab.lattice, slab.is_split).neighbours
        ]
        self._space = space = Vectors(device, template, slab.ranks)
        self._gmres, self._odd, self._scratch = ResidentGmres(space, MOST_STEPS), space.zeros(), space.zeros()
        self._inverses: list[Array] = []
        self._hops: list[Array] = []
        self._deflation: Deflation | None = None

    def take(self, matrices: Array) -> None:
        """Keep X⁻¹ and X⁻¹ H of `Aggregates.galerkin`."""
        device, size = self._device, matrices.shape[-1]
        self._inverses, self._hops = [], []
        unit = device.upload(np.eye(size), matrices.dtype)
        for half in (matrices[: self._sites], matrices[self._sites :]):
            own = device.download(einsum(device, "bik,kj->bij", half[:, 8], unit))
            inverse = self._ranks.algebra(np.linalg.inv, own).reshape(self._sites, -1, self._rows, size).swapaxes(2, 3)
            self._inverses.append(device.upload(inverse))
            self._hops.append(einsum(device, "bgkr,bdkj->bgdjr", self._inverses[-1], half[:, :8]))

    def deflate(self, low: NDArray, reduction: float) -> None:
        """`low` has a rough low mode for each test vector, as [even site, chirality, vector, mode]."""

        def invert(out: Array, field: Array) -> None:
            self._device.copy(out, field)
            self._gmres.aim(out, reduction)
            self._gmres.solve(self._step, out)

        count = low.shape[-1]
        low = self._of_columns(invert, low.reshape(-1, count))
        low /= np.sqrt(self._ranks.sum((abs(low) ** 2).sum(0)))
        # With both chiralities apart, the small matrix is γ5-Hermitian like X S, and its low modes are true ones.
        modes = np.einsum("scvm,cd->scvdm", low.reshape(self._sites, 2, -1, count), np.eye(2, dtype=self._odd.dtype))
        modes = modes.reshape(-1, 2 * count)
        inverses = self._device.download(self._inverses[EVEN]).swapaxes(2, 3).reshape(self._sites, -1, 2 * count)
        diagonal = self._ranks.algebra(np.linalg.inv, inverses)
        duals = diagonal.conj().swapaxes(1, 2) @ modes.reshape(inverses.shape)
        images = modes - self._of_columns(self._step, modes)
        self._deflation = Deflation(self._space, modes, images, duals.reshape(modes.shape))

    def _of_columns(self, operator: Operator, columns: NDArray) -> NDArray:
        """Both are complex [number of an even field, column]."""
        lanes, out, field, parts = self._space.lanes, self._space.zeros(), self._space.zeros(), []
        for first in range(0, columns.shape[1], lanes):
            own = columns[:, first : first + lanes]
            self._device.write(
                field, np.pad(np.stack([own.real, own.imag], 1), [(0, 0)] * 2 + [(0, -len(own.T) % lanes)])
            )
            operator(out, field)
            values = self._device.download(out).reshape(-1, 2, lanes)
            parts.append(values[:, 0] + 1j * values[:, 1])
        return np.hstack(parts)[:, : columns.shape[1]]

    def _apply(self, arguments: tuple[object, ...], run: SiteRun) -> None:
        if run.sites:
            self._program.run("apply", run.sites * self._items_a_site, *arguments, *run)

    def _divide(self, parity: int, out: Array, field: Array) -> None:
        arguments = (self._inverses[parity], self._neighbours[parity], self._sites, 1, 1.0, out, 0.0)
        self._apply((out, field, *arguments), SiteRun(field, 0, self._sites))

    def _hop(self, parity: int, out: Array, other: Array, base: Array | None = None) -> None:
        """out = base - X⁻¹ H other"""
        arguments = (self._hops[parity], self._neighbours[parity], self._sites, 8, -1.0, base or out, float(bool(base)))
        edge = other[self._halo.inside :]
        self._halo.apply(lambda faces: self._device.copy(faces, edge), partial(self._apply, (out, other, *arguments)))

    def _step(self, out: Array, even: Array) -> None:
        self._hop(ODD, self._scratch, even)
        self._hop(EVEN, out, self._scratch)

    def solve(self, field: Spinor, reduction: float) -> None:
        """In place."""
        self._divide(EVEN, self._scratch, field[EVEN])
        self._divide(ODD, self._odd, field[ODD])
        self._hop(EVEN, field[EVEN], self._odd, self._scratch)
        self._gmres.aim(field[EVEN], reduction)
        if self._deflation:
            self._deflation.take_from(field[EVEN])
        self._gmres.solve(self._step, field[EVEN])
        if self._deflation:
            self._deflation.add_to(field[EVEN])
        self._hop(ODD, field[ODD], field[EVEN], self._odd)
