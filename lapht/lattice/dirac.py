"""The anisotropic clover matrix M = A + D, split by the parity of sites."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device import Array, Device, Program
from lapht.extents import Lattice
from lapht.lattice.gauge import GaugeField
from lapht.lattice.geometry import checkerboard
from lapht.lattice.slab import Halo, SiteRun, Slab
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
    """One rank's part of it. Each pair of arrays is [parity]."""

    device: Device
    slab: Slab
    lanes: int
    tuning: Tuning
    links: tuple[Array, ...]
    neighbours: tuple[Array, ...]
    times: tuple[Array, ...]  # of each site
    clover: tuple[Array, ...]
    clover_inverse: tuple[Array, ...]

    @classmethod
    def build(cls, field: GaugeField, action: CloverAction, lanes: int, slab: Slab | None = None) -> "DiracMatrix":
        """`field` has the slab's padded slices."""
        device, slab = field.device, slab or Slab(field.lattice)
        lattice, last = slab.lattice, slab.whole.t - 1
        board, half = checkerboard(lattice, slab.is_split), lattice.volume // 2
        program = device.program("lattice/dirac_setup", field.real)
        hopping = (action.spatial_hopping, action.boundary_sign, [*slab.padded, last].index(last))
        diagonal = (action.mass_term, *action.clover_weights)
        parities = []
        for parity in (EVEN, ODD):
            sites = device.upload(board.sites[parity] + slab.is_split * lattice.slice_volume, np.uint32)
            where = (field.links, sites, half, field.lattice)
            links = device.empty((half, 8, 3, 3, 2), field.real)
            program.run("gather_links", half, links, *where, *hopping)
            clover, inverse = (device.empty((half, 2, 6, 6), field.real) for _ in range(2))
            program.run("build_clover", half, clover, inverse, *where, *diagonal)
            times = device.upload(board.sites[parity] // lattice.slice_volume, np.uint16)
            parities.append((links, device.upload(board.neighbours[parity], np.uint32), times, clover, inverse))
        return cls(device, slab, lanes, Tuning.current(device), *zip(*parities, strict=True))

    @property
    def lattice(self) -> Lattice:
        """Of the slab."""
        return self.slab.lattice

    @cached_property
    def _halo(self) -> Halo:
        return Halo(self.device, self.slab, (6, 2, self.lanes), self.real)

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
        defines = {"LANES": self.lanes, "STREAM": stream, "NARROW": narrow, "FACES": self.slab.is_split}
        return self.device.program("lattice/dirac", self.real, **defines)

    def _run(self, kernel: str, sites: int, *arguments: object, narrow: bool = False) -> None:
        if sites:
            groups = self.device.groups_for(sites * self.items // self.sites, self.tuning.groups_per_unit)
            self._program(narrow).run_groups(kernel, groups, self.device.group_size, *arguments)

    def _pack(self, field: Array, faces: Array) -> None:
        self._run("pack_faces", self._halo.edge, faces, field, self._halo.inside, self._halo.edge)

    def faces_of(self, field: Array) -> Array:
        """What the neighbouring ranks' slices add to the hopping term. It lasts until that is next applied."""
        self._halo.apply(partial(self._pack, field), lambda _: None)
        return self._halo.received

    def _stencil(self, parity: int, other: Array, run: SiteRun) -> tuple[object, ...]:
        return other, self.links[parity], self.neighbours[parity], self.sites, *run

    def _hop(self, kernel: str, parity: int, out: Array, other: Array, *arguments: object) -> None:
        def launch(run: SiteRun) -> None:
            self._run(
                kernel, run.sites, out, *self._stencil(parity, other, run), *arguments, narrow=out.dtype != self.real
            )

        self._halo.apply(partial(self._pack, other), launch)

    def hopping(self, parity: int, out: Array, other: Array) -> None:
        """out = D other, on the sites of `parity`."""
        self._hop("hopping", parity, out, other)

    def scaled_hopping(
        self, parity: int, out: Array, other: Array, weight: float = 1.0, *terms: tuple[float, Array]
    ) -> None:
        """out = weight A⁻¹ D other + up to two weighted fields, of which `out` may be one."""
        (a, first), (b, second) = (*terms, (0.0, out), (0.0, out))[:2]
        self._hop("hopping_clover", parity, out, other, self.clover_inverse[parity], weight, first, a, second, b)

    def hopping_with_sums(self, parity: int, out: Array, other: Array, base: Array, probe: Array, sums: Array) -> None:
        """out = base - A⁻¹ D other, with each work-group's part of probe†out and |out|² in `sums`."""
        groups = sums.shape[0]
        inner = max(groups * self._halo.inside // self.sites, bool(self._halo.inside))

        def launch(run: SiteRun) -> None:
            is_edge = run.faces is self._halo.received
            first, count = (inner, groups - inner) if is_edge else (0, inner)
            arguments = (*self._stencil(parity, other, run), self.clover_inverse[parity], base, probe, sums, first)
            if count:
                self._program().run_groups("hopping_sums", count, self.device.group_size, out, *arguments)

        self._halo.apply(partial(self._pack, other), launch)

    def divide(self, parity: int, out: Array, field: Array) -> None:
        """out = A⁻¹ field"""
        self._run("clover_only", self.sites, out, field, self.clover_inverse[parity], self.sites, False)

    def gamma5_clover(self, parity: int, out: Array, field: Array) -> None:
        """out = γ5 A field"""
        self._run("clover_only", self.sites, out, field, self.clover[parity], self.sites, True)

    def residual(self, out: Spinor, source: Spinor, solution: Spinor, factors: NDArray) -> None:
        """out = factors (source - M solution), with factors [source] or [t, source]. `out` may be less precise."""
        on_device = self.device.upload(
            self.slab.own(np.broadcast_to(factors, (self.slab.whole.t, self.lanes))), self.real
        )
        for p in (EVEN, ODD):
            arguments = (self.clover[p], solution[p], source[p], self.times[p], on_device)
            self._hop("residual", p, out[p], solution[1 - p], *arguments)


class SliceExchange:
    """Copies time slices, complex [site, colour, chiral spin, source], into and out of a matrix's quark fields.

    Times are those of the whole lattice.
    """

    def __init__(self, matrix: DiracMatrix) -> None:
        self._slab = matrix.slab
        self._device, self._times, self._lanes = matrix.device, matrix.lattice.t, matrix.lanes
        self._program = matrix.device.program("lattice/transfer", matrix.real, LANES=matrix.lanes, NARROW=False)
        self._places = matrix.device.upload(checkerboard(matrix.lattice, matrix.slab.is_split).places)
        self._sites = matrix.lattice.slice_volume

    def put(self, field: Spinor, t: int, values: Array) -> None:
        self._run(field, t, values, into_field=True)

    def get(self, field: Spinor, t: int, values: Array) -> None:
        self._run(field, t, values, into_field=False)

    def sizes(self, field: Spinor) -> NDArray:
        """[t, source]: the sum of the moduli of a slice's real numbers. Unlike squares, they cannot underflow."""
        device, real = self._device, field[EVEN].dtype
        runs = -(-self._sites // _SITES_IN_A_RUN)
        sums = device.empty((self._times, runs, self._lanes), real)
        items = self._times * runs * (1 if device.vectorised else self._lanes)
        program = device.program("lattice/transfer", real, LANES=self._lanes, NARROW=False)
        program.run("slice_sizes", items, sums, *field, self._places, self._times, self._sites, runs)
        with np.errstate(invalid="ignore"):
            return self._slab.joined(device.download(sums).sum(1, dtype=float))

    def _run(self, field: Spinor, t: int, values: Array, into_field: bool) -> None:
        where = (self._places, self._slab.slices.index(t) * self._sites, self._sites)
        self._program.run("exchange_slice", values.size, *field, values, *where, into_field)
