"""Sums over a slice with many momenta: the colour sum once for each site, then Fourier sums over x, y and z in turn."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import ceil

import numpy as np

from lapht.device import Array, Program
from lapht.device.tensor import pack_width
from lapht.laph.slice_fields import Column, SliceSpace
from lapht.operators.model import Path
from lapht.symmetry.point_group import Vector
from lapht.wick.work import Work

_CHUNK_BYTES = 2**23
_LINE_STEP = 32  # lattices up to this extent share one program


class SeparableSums:
    def __init__(self, space: SliceSpace, wanted: Sequence[tuple[Column, Vector]], height: int, width: int) -> None:
        """`wanted` is sorted."""
        self._space, self._height, self._width = space, height, width
        self.rows = {own: row for row, own in enumerate(wanted)}
        self._momenta: dict[Column, list[Vector]] = defaultdict(list)
        for column, momentum in wanted:
            self._momenta[column].append(momentum)
        self._slots = {
            column: sorted({p[:2] for p in own}, key=lambda p: (abs(p[0]), p)) for column, own in self._momenta.items()
        }
        nx, ny, nz = space.lattice[:3]
        self._tile = (4, 2, pack_width(space.device, space.dtype)) if space.device.vectorised else (1, 1, 1)
        rows, columns = self._tile[0], self._tile[1] * self._tile[2]
        self._padded = ceil(height / rows) * rows * ceil(width / columns) * columns
        plane = max(map(len, self._slots.values())) * self._padded + 3 * nx * ny * height
        self._chunk = ceil(nz / ceil(nz / max(1, _CHUNK_BYTES // (plane * space.dtype.itemsize))))
        self.scratch = self._chunk * plane + len(wanted) * height * width
        each_line = sum(nx * (8 + len({abs(p[0]) for p in own})) // 2 + 3 * len(own) for own in self._slots.values())
        moved = nz * (2 * plane + len(wanted) * self._padded)
        self.work = Work(ny * nz * each_line * self._padded, moved, ceil(nz / self._chunk) * (1 + 2 * len(self._slots)))

    @cached_property
    def _program(self) -> Program:
        space, (rows, vectors, pack) = self._space, self._tile
        sizes = {"TILE_A": rows, "VECTORS": vectors, "PACK": pack, "RUN": 16 if space.device.vectorised else 1}
        longest = ceil(space.lattice.x / _LINE_STEP) * _LINE_STEP
        return space.device.program("laph/fourier", space.dtype, LONGEST=longest, **sizes)

    @cached_property
    def _tables(self) -> dict[Column, tuple[Array, ...]]:
        """As fourier.cl takes them."""
        upload, dtype, tables = self._space.device.upload, self._space.dtype, dict[Column, tuple[Array, ...]]()
        x, y, z = (2 * np.pi * np.arange(extent) / extent for extent in self._space.lattice[:3])
        for column, slots in self._slots.items():
            px, py = np.array(slots).T
            sizes, counts = np.unique(abs(px), return_counts=True)
            waves = np.exp(1j * np.outer(sizes, x[: len(x) // 2 + 1]))
            waves.imag[abs(waves.imag) < 1e-12] = 0
            phases = np.exp(-1j * np.outer(py, y))
            momenta = self._momenta[column]
            tables[column] = (
                upload(np.cumsum(counts), np.uint32),
                upload(waves, dtype),
                upload(np.stack([phases, -1j * np.sign(px)[:, None] * phases], -1), dtype),
                upload(np.array([slots.index(p[:2]) for p in momenta]), np.uint32),
                upload(np.exp(-1j * np.outer([p[2] for p in momenta], z)), dtype),
            )
        return tables

    def __call__(
        self, left: Callable[[slice], Array], conjugate: bool, right: Mapping[Path, Array], skipped: int = 0
    ) -> Array:
        """As `ProductSums` does."""
        space, height, width, (nx, ny, nz) = self._space, self._height, self._width, self._space.lattice[:3]
        out = space.empty(len(self.rows), height, width)
        for lowest in range(0, nz, self._chunk):
            planes = min(self._chunk, nz - lowest)
            sites = slice(lowest * nx * ny, (lowest + planes) * nx * ny)
            factor = left(sites)
            for column, (ends, waves, phases, slot_of, z_phases) in self._tables.items():
                vectors, slots = right[column[0]].reshape(nx * ny * nz, 3, -1)[sites], phases.shape[0]
                partial = space.empty(planes, slots, self._padded)
                factors = (factor, factor.offset, height, int(conjugate))
                columns = (vectors, vectors.offset + skipped + column[1] * width, vectors.shape[2], width)
                tables = (ends, ends.shape[0], waves, phases, nx, ny, planes)
                self._program.run("plane_sums", planes * self._padded, partial, *factors, *columns, *tables)
                rows, target = slot_of.shape[0], out[self.rows[column, self._momenta[column][0]]]
                sums = (partial, slot_of, rows, slots, height, width, z_phases, nz, lowest, planes)
                self._program.run("across_planes", rows * height * width, target, target.offset, *sums)
                line = nx * (3 + ends.shape[0] / 2) + 2 * slots
                space.device.flops += int(8 * planes * height * width * (ny * line + rows))
        return out
