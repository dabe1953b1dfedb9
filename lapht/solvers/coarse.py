"""Solving roughly with the coarse matrix X + H, by GMRES on its own even-odd Schur complement."""

from functools import partial

import numpy as np

from lapht.device import Array, Device
from lapht.device.tensor import einsum
from lapht.lattice.dirac import EVEN, ODD, Spinor
from lapht.lattice.geometry import checkerboard
from lapht.lattice.slab import Halo, SiteRun, Slab
from lapht.solvers.resident_gmres import ResidentGmres
from lapht.solvers.vectors import Vectors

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
        space = Vectors(device, template, slab.ranks)
        self._gmres, self._odd, self._scratch = ResidentGmres(space, MOST_STEPS), space.zeros(), space.zeros()
        self._inverses: list[Array] = []
        self._hops: list[Array] = []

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
        self._gmres.solve(self._step, field[EVEN], reduction)
        self._hop(ODD, field[ODD], field[EVEN], self._odd)
