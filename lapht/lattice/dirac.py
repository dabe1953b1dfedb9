"""The anisotropic clover matrix M = A + D, split by the parity of sites."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array, Device, Program
from lapht.extents import Lattice
from lapht.lattice.gauge import GaugeField
from lapht.lattice.geometry import checkerboard
from lapht.lattice.tuning import Tuning

HOPPING_FLOPS = 1320  # for each site and source
EVEN, ODD = 0, 1
_CACHE_BYTES = 2**24
_SITES_IN_A_RUN = 64

Spinor = tuple[Array, Array]
"""The even and the odd sites of a quark field, each [site, spin * colour, (re, im), source]."""

TO_CHIRAL = np.kron([[1, -1], [1, 1]], np.eye(2)) / np.sqrt(2)
"""Takes spin components from the Dirac-Pauli basis to the one that the kernels use."""


@dataclass(frozen=True)
class CloverAction:
    """Parameters in Chroma's normalisation; docs/conventions.md has the matrix."""

    mass: float
    xi_0: float = 1.0
    nu: float = 1.0
    clover_s: float = 0.0
    clover_t: float = 0.0
    antiperiodic: bool = True

    @property
    def spatial_hopping(self) -> float:
        return self.nu / self.xi_0

    @property
    def boundary_sign(self) -> float:
        return -1.0 if self.antiperiodic else 1.0

    @property
    def mass_term(self) -> float:
        return self.mass + 1 + 3 * self.spatial_hopping

    @property
    def clover_weights(self) -> tuple[float, float]:
        """Of the spatial and the temporal planes."""
        return self.clover_s / (2 * self.xi_0), self.clover_t / 2


@dataclass(frozen=True)
class DiracMatrix:
    """Each pair of arrays is [parity]."""

    device: Device
    lattice: Lattice
    lanes: int
    tuning: Tuning
    links: tuple[Array, ...]
    neighbours: tuple[Array, ...]
    times: tuple[Array, ...]  # of each site
    clover: tuple[Array, ...]
    clover_inverse: tuple[Array, ...]

    @classmethod
    def build(cls, field: GaugeField, action: CloverAction, lanes: int) -> "DiracMatrix":
        device, lattice = field.device, field.lattice
        board, half = checkerboard(lattice), lattice.volume // 2
        program = device.program("lattice/dirac_setup", field.real)
        hopping = (action.spatial_hopping, action.boundary_sign, lattice.t - 1)
        diagonal = (action.mass_term, *action.clover_weights)
        parities = []
        for parity in (EVEN, ODD):
            where = (field.links, device.upload(board.sites[parity]), half, lattice)
            links = device.empty((half, 8, 3, 3, 2), field.real)
            program.run("gather_links", half, links, *where, *hopping)
            clover, inverse = (device.empty((half, 2, 6, 6), field.real) for _ in range(2))
            program.run("build_clover", half, clover, inverse, *where, *diagonal)
            times = device.upload(board.sites[parity] // lattice.slice_volume, np.uint16)
            parities.append((links, device.upload(board.neighbours[parity], np.uint32), times, clover, inverse))
        return cls(device, lattice, lanes, Tuning.current(device), *zip(*parities, strict=True))

    @property
    def real(self) -> np.dtype:
        return self.links[0].dtype

    @property
    def sites(self) -> int:
        """Of one parity."""
        return self.lattice.volume // 2

    def converted(self, real: DTypeLike) -> "DiracMatrix":
        links, clover, inverse = (
            tuple(self.device.convert(array, real) for array in pair)
            for pair in (self.links, self.clover, self.clover_inverse)
        )
        return replace(self, links=links, clover=clover, clover_inverse=inverse)

    def half_field(self) -> Array:
        return self.device.zeros((self.sites, 12, 2, self.lanes), self.real)

    def field(self) -> Spinor:
        return self.half_field(), self.half_field()

    @property
    def items(self) -> int:
        return self.sites * (1 if self.device.vectorised else self.lanes)

    def _program(self, narrow: bool = False) -> Program:
        stream = self.tuning.stream and self.sites * 24 * self.lanes * self.real.itemsize > _CACHE_BYTES
        return self.device.program("lattice/dirac", self.real, LANES=self.lanes, STREAM=stream, NARROW=narrow)

    def _run(self, kernel: str, *arguments: object) -> None:
        groups = self.device.groups_for(self.items, self.tuning.groups_per_unit)
        self._program().run_groups(kernel, groups, self.device.group_size, *arguments)

    def _stencil(self, parity: int, other: Array) -> tuple[object, ...]:
        return other, self.links[parity], self.neighbours[parity], self.sites

    def hopping(self, parity: int, out: Array, other: Array) -> None:
        """out = D other, on the sites of `parity`."""
        self._run("hopping", out, *self._stencil(parity, other))

    def scaled_hopping(
        self, parity: int, out: Array, other: Array, weight: float = 1.0, *terms: tuple[float, Array]
    ) -> None:
        """out = weight A⁻¹ D other + up to two weighted fields, of which `out` may be one."""
        (a, first), (b, second) = (*terms, (0.0, out), (0.0, out))[:2]
        arguments = (self.clover_inverse[parity], weight, first, a, second, b)
        self._run("hopping_clover", out, *self._stencil(parity, other), *arguments)

    def hopping_with_sums(self, parity: int, out: Array, other: Array, base: Array, probe: Array, sums: Array) -> None:
        """out = base - A⁻¹ D other, with each work-group's part of probe†out and |out|² in `sums`."""
        arguments = (*self._stencil(parity, other), self.clover_inverse[parity], base, probe, sums)
        self._program().run_groups("hopping_sums", sums.shape[0], self.device.group_size, out, *arguments)

    def divide(self, parity: int, out: Array, field: Array) -> None:
        """out = A⁻¹ field"""
        self._run("clover_only", out, field, self.clover_inverse[parity], self.sites, False)

    def gamma5_clover(self, parity: int, out: Array, field: Array) -> None:
        """out = γ5 A field"""
        self._run("clover_only", out, field, self.clover[parity], self.sites, True)

    def residual(self, out: Spinor, source: Spinor, solution: Spinor, factors: NDArray) -> None:
        """out = factors (source - M solution), with factors [source] or [t, source]. `out` may be less precise."""
        factors = np.broadcast_to(factors, (self.lattice.t, self.lanes))
        program, on_device = self._program(out[EVEN].dtype != self.real), self.device.upload(factors, self.real)
        for p in (EVEN, ODD):
            arguments = (self.clover[p], solution[p], source[p], self.times[p], on_device)
            program.run("residual", self.items, out[p], *self._stencil(p, solution[1 - p]), *arguments)


class SliceExchange:
    """Copies time slices, complex [site, colour, chiral spin, source], into and out of a matrix's quark fields."""

    def __init__(self, matrix: DiracMatrix) -> None:
        self._device, self._times, self._lanes = matrix.device, matrix.lattice.t, matrix.lanes
        self._program = matrix.device.program("lattice/transfer", matrix.real, LANES=matrix.lanes, NARROW=False)
        self._places = matrix.device.upload(checkerboard(matrix.lattice).places)
        self._sites = matrix.lattice.slice_volume

    def put(self, field: Spinor, t: int, values: Array) -> None:
        self._run(field, t, values, into_field=True)

    def get(self, field: Spinor, t: int, values: Array) -> None:
        self._run(field, t, values, into_field=False)

    def sizes(self, field: Spinor) -> NDArray:
        """[t, source]: the sum of the moduli of a slice's real numbers. Unlike squares, they cannot underflow."""
        device, real = self._device, field[EVEN].dtype
        runs = -(-self._sites // _SITES_IN_A_RUN)
        partial = device.empty((self._times, runs, self._lanes), real)
        items = self._times * runs * (1 if device.vectorised else self._lanes)
        program = device.program("lattice/transfer", real, LANES=self._lanes, NARROW=False)
        program.run("slice_sizes", items, partial, *field, self._places, self._times, self._sites, runs)
        with np.errstate(invalid="ignore"):
            return device.download(partial).sum(1, dtype=float)

    def _run(self, field: Spinor, t: int, values: Array, into_field: bool) -> None:
        where = (self._places, t * self._sites, self._sites)
        self._program.run("exchange_slice", values.size, *field, values, *where, into_field)
