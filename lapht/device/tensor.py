"""Complex tensor algebra on the device: contraction of two arrays, and sparse sums of rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, chain
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.device.array import Array
from lapht.device.runtime import Device, Program

# The flags of contract.cl.
_CONJUGATE_A, _CONJUGATE_B, _ACCUMULATE, _A_K_FASTEST = 1, 2, 4, 8
_B_K_FASTEST, _B_N_DENSE, _C_N_DENSE, _K_DENSE = 16, 32, 64, 128
_PADDING = 16
_MOST_TABLES = 4096
_FEW_INNER_PRODUCTS = 64  # long ones: gathering their operands for tiles would take longer than they do
# For GPUs. These are not taken from the device, so that the order of a sum follows from the sizes alone.
_ENOUGH_GROUPS, _MOST_GROUPS, _SHORTEST_PART, _MOST_PARTS = 1024, 2**24, 256, 256


@dataclass(frozen=True)
class _Tiling:
    pack: int
    tile_m: int
    block_m: int
    block_n: int
    block_k: int

    @property
    def tile_n(self) -> int:
        return 2 * self.pack


def pack_width(device: Device, dtype: np.dtype) -> int:
    """How many complex numbers a work-item holds in one vector."""
    return max(1, device.lanes(np.finfo(dtype).dtype) // 2) if device.vectorised else 1


def _tiling(device: Device, dtype: np.dtype) -> _Tiling:
    if not device.vectorised:
        return _Tiling(pack=1, tile_m=4, block_m=32, block_n=16, block_k=16)
    # Twelve accumulators fit sixteen registers, and the three blocks fit half a megabyte of cache.
    pack = pack_width(device, dtype)
    return _Tiling(pack, 3, 96, 128, 128) if dtype.itemsize == 8 else _Tiling(pack, 3, 72, 64, 128)


@lru_cache(maxsize=4)
def _program(device: Device, dtype: np.dtype) -> Program:
    t = _tiling(device, dtype)
    sizes = {"PACK": t.pack, "TILE_M": t.tile_m, "BLOCK_M": t.block_m, "BLOCK_N": t.block_n, "BLOCK_K": t.block_k}
    return device.program("device/contract", dtype, **sizes)


def einsum(device: Device, formula: str, a: Array, b: Array, out: Array | None = None, add: bool = False) -> Array:
    """Contract two views, as NumPy's einsum does. A `*` after an operand's letters conjugates it: `xm*,xn->mn`.

    With `out` the result is written there, or with `add` added to it.
    """
    if out is None:
        left, right, result = _letters(formula)
        extents = dict(zip(left + right, a.shape + b.shape, strict=True))
        out = device.empty([extents[letter] for letter in result], a.dtype)
    if not a.dtype == b.dtype == out.dtype:
        raise ValueError(f"{formula}: mixed precisions")
    key = (formula, a.axes, b.axes, out.axes, a.dtype)
    if key not in device.tables:
        if len(device.tables) > _MOST_TABLES:
            device.tables.clear()
        device.tables[key] = Products(device, formula, (a.axes, b.axes, out.axes), a.dtype)
    device.tables[key](out, a, b, add)
    return out


def _letters(formula: str) -> list[str]:
    return formula.replace("*", "").replace("->", ",").split(",")


Axes = Sequence[Sequence[int] | NDArray]
"""An axis that is an array has the offsets [product, index]."""


class Products:
    """Contractions of one shape, as one launch of a batched matrix product. Its tables are made at the first."""

    def __init__(self, device: Device, formula: str, axes: tuple[Axes, Axes, Axes], dtype: np.dtype) -> None:
        self._device, self._formula, self._axes, self._dtype = device, formula, axes, dtype
        self._count = max((len(axis) for own in axes for axis in own if isinstance(axis, np.ndarray)), default=1)
        shapes = [[axis.shape[1] if isinstance(axis, np.ndarray) else len(axis) for axis in own] for own in axes]
        extents = dict(zip("".join(_letters(formula)), chain(*shapes), strict=True))
        self.multiplications = self._count * prod(extents.values())
        self.moved = self._count * sum(map(prod, shapes))

    @cached_property
    def _launch(self) -> "_Launch":
        device, axes, tiling = self._device, self._axes, _tiling(self._device, self._dtype)
        scattered = tuple(
            tuple(range(0, axis.shape[1] << 40, 1 << 40) if isinstance(axis, np.ndarray) else axis for axis in own)
            for own in axes
        )
        form, letters = _form(self._formula, scattered, tiling, device.vectorised), _letters(self._formula)
        sections = [_offsets(own, form.extents, letters[operand], axes[operand]) for own, operand in form.sections]
        for padded in (6, 8):
            sections[padded] = np.hstack([sections[padded], sections[padded][:, -1:].repeat(_PADDING, 1)])
        (i, j, m, n, k), table = form.sizes, self._table(sections)
        batches, blocks = self._count * i * j, tuple[int, ...]()
        kernel, groups = "contract_thin", -(-batches * m * n // device.group_size)
        if not form.thin:
            blocks = _blocks(device, tiling, batches, m, n, k)
            kernel, groups = "contract_tiled", batches * -(-m // blocks[0]) * -(-n // blocks[1])
        elif (
            not device.vectorised and form.along_k and 2 * k >= device.group_size and 0 < batches * m * n < _MOST_GROUPS
        ):
            kernel, groups = "contract_long", batches * m * n
        wanted = (
            1 if device.vectorised or not groups else min(_ENOUGH_GROUPS // groups, k // _SHORTEST_PART, _MOST_PARTS)
        )
        if wanted < 2:
            return _Launch(form, table, batches, kernel, groups, blocks, 1, k, table)
        span = -(-k // (wanted * tiling.block_k)) * tiling.block_k
        dense = np.arange(batches * m * n).reshape(self._count, i, j, m, n)
        first = dense[:1]
        sections[2], sections[5] = dense[:, :, 0, 0, 0], first[:, 0, :, 0, 0]
        sections[7], sections[9] = first[:, 0, 0, :, 0], first[:, 0, 0, 0]
        return _Launch(form, table, batches, kernel, groups, blocks, -(-k // span), span, self._table(sections))

    def _table(self, sections: Sequence[NDArray]) -> Array:
        starts = accumulate((own.size for own in sections), initial=2 * len(sections))
        head = [(start, own.shape[1] * (len(own) > 1)) for start, own in zip(starts, sections, strict=False)]
        return self._device.upload(np.concatenate([np.ravel(head), *(own.ravel() for own in sections)]), np.uint32)

    def __call__(self, out: Array, a: Array, b: Array, add: bool = False, factor: float = 1.0) -> None:
        """Of the arrays, only the buffers and the offsets count."""
        launch, device, program = self._launch, self._device, _program(self._device, self._dtype)
        form, parts, sizes = launch.form, launch.parts, (launch.batches, *launch.form.sizes)
        if form.swapped:
            a, b = b, a
        outputs = launch.batches * sizes[3] * sizes[4]
        target = device.empty((parts, outputs), self._dtype) if parts > 1 else out
        operands = (target, target.offset, a, a.offset, b, b.offset, launch.table_of_parts)
        arguments = (*operands, *sizes, form.flags | _ACCUMULATE * (add and parts == 1), factor, launch.span)
        if launch.kernel == "contract_thin":
            program.run(launch.kernel, parts * outputs, *arguments)
        else:
            program.run_groups(launch.kernel, parts * launch.groups, device.group_size, *arguments, *launch.blocks)
        if parts > 1:
            program.run("add_parts", outputs, out, out.offset, target, parts, launch.table, *sizes[:5], int(add))
        device.flops += 8 * self.multiplications


@dataclass(frozen=True)
class _Launch:
    form: "_Form"
    table: Array
    batches: int
    kernel: str
    groups: int  # for each part
    blocks: tuple[int, ...]
    parts: int  # of each sum
    span: int  # the terms of a part
    table_of_parts: Array


def _offsets(letters: str, extents: Mapping[str, int], indices: str, axes: Axes) -> NDArray:
    """[product, combination of `letters`] in one operand. A letter that it repeats takes the diagonal."""
    table = np.zeros((1, 1), np.int64)
    for letter in letters:
        steps = np.zeros((1, extents[letter]), np.int64)
        for index, axis in zip(indices, axes, strict=True):
            if index == letter:
                steps = steps + (np.arange(len(axis)) * axis.step if isinstance(axis, range) else np.asarray(axis))
        table = table[:, :, None] + steps[:, None]
        table = table.reshape(len(table), -1)
    return table


def _step(table: NDArray) -> float:
    return abs(table[1] - table[0]) if len(table) > 1 else np.inf


def _is_dense(table: NDArray, run: int) -> bool:
    runs = table[: len(table) // run * run].reshape(-1, run)
    return bool(np.all(np.diff(runs) == 1))


@dataclass(frozen=True)
class _Form:
    """A contraction as a batched matrix product."""

    extents: Mapping[str, int]
    sections: list[tuple[str, int]]  # of the kernel's table: the letters, and the operand
    sizes: list[int]  # I, J, M, N, K
    swapped: bool  # the second operand plays A
    flags: int
    thin: bool
    along_k: bool  # the larger operand has the terms of a sum nearer together than the outputs


@lru_cache(maxsize=_MOST_TABLES)
def _form(formula: str, axes: tuple[Axes, ...], tiling: _Tiling, vectorised: bool) -> _Form:
    indices, extents = _letters(formula), dict[str, int]()
    for letters, own in zip(indices, axes, strict=True):
        for letter, extent in zip(letters, map(len, own), strict=True):
            if extents.setdefault(letter, extent) != extent:
                raise ValueError(f"{formula}: index {letter} has extents {extents[letter]} and {extent}")
    left, right, result = indices
    larger = left + right if prod(map(len, axes[0])) >= prod(map(len, axes[1])) else right + left
    batch = "".join(i for i in result if i in left and i in right)
    rows, columns = ("".join(i for i in result if i not in other) for other in (right, left))
    summed = "".join(dict.fromkeys(i for i in larger if i not in result))

    def size(letters: str) -> int:
        return prod(extents[letter] for letter in letters)

    def table(letters: str, operand: int) -> NDArray:
        return _offsets(letters, extents, indices[operand], axes[operand])[0]

    def cost(m: str, n: str) -> float:
        """Padding wastes arithmetic, and a scattered store takes about as long as 16 multiplications."""
        padded = -(-size(m) // tiling.tile_m) * tiling.tile_m * -(-size(n) // tiling.tile_n) * tiling.tile_n
        return padded * (size(summed) + (0 if _step(table(n, 2)) == 1 else 16))

    a, b = 0, 1
    if swapped := cost(columns, rows) < cost(rows, columns):
        a, b, rows, columns = b, a, columns, rows
    conjugated = [part.endswith("*") for part in formula.split("->")[0].split(",")]
    flags = (
        _CONJUGATE_A * conjugated[a]
        | _CONJUGATE_B * conjugated[b]
        | _A_K_FASTEST * (_step(table(summed, a)) < _step(table(rows, a)))
        | _B_K_FASTEST * (_step(table(summed, b)) < _step(table(columns, b)))
        | _B_N_DENSE * _is_dense(table(columns, b), tiling.pack)
        | _C_N_DENSE * _is_dense(table(columns, 2), tiling.pack)
        | _K_DENSE * all(_is_dense(table(summed, own), tiling.pack) for own in (a, b))
    )
    # Two tables for the batch, so that one over all pairs of two lists is as short as the lists.
    groups = (batch[:-1], batch[-1:], rows, columns, summed)
    operands = ((a, b, 2), (a, b, 2), (a, 2), (b, 2), (a, b))
    sections = [(letters, operand) for letters, own in zip(groups, operands, strict=True) for operand in own]
    m, n = size(rows), size(columns)
    # One row times dense columns still fills the vectors of a tile.
    wide = vectorised and flags & _B_N_DENSE and n >= tiling.tile_n
    few = _FEW_INNER_PRODUCTS if vectorised and flags & _K_DENSE and size(summed) >= 16 * tiling.pack else 8
    thin = (min(m, n) == 1 and not wide) or m * n < few
    along_k = bool(flags & (_A_K_FASTEST if m >= n else _B_K_FASTEST))
    return _Form(extents, sections, list(map(size, groups)), swapped, int(flags), thin, along_k)


def _blocks(device: Device, tiling: _Tiling, batches: int, m: int, n: int, k: int) -> tuple[int, int]:
    """Blocks of equal size, and enough of them to keep every core busy."""
    wider = max(1, tiling.block_k // k) if device.vectorised else 1
    count_m, count_n = -(-m // (wider * tiling.block_m)), -(-n // (wider * tiling.block_n))
    if device.vectorised:
        units = device.compute_units
        while (groups := batches * count_m * count_n) < 4 * units and groups % units:
            if n // count_n > max(m // count_m, 2 * tiling.tile_n):
                count_n += 1
            elif m > 12 * count_m:
                count_m += 1
            else:
                break
    return -(-m // (count_m * tiling.tile_m)) * tiling.tile_m, -(-n // (count_n * tiling.tile_n)) * tiling.tile_n


class RowSums:
    """A sparse matrix on rows of `length` numbers: `out[row] += weight * rows[column]` for each entry, in order."""

    def __init__(
        self, device: Device, entries: Iterable[tuple[int, int, complex]], dtype: np.dtype, length: int
    ) -> None:
        self._device, self._entries, self._dtype, self._length = device, list(entries), dtype, length
        self._rows = len({row for row, _, _ in self._entries})
        self.multiplications = len(self._entries) * length
        self.moved = (self._rows + len({column for _, column, _ in self._entries})) * length

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        rows, columns, weights = map(np.array, zip(*self._entries, strict=True))
        order = np.argsort(rows, kind="stable")
        targets, starts = np.unique(rows[order], return_index=True)
        pattern = np.concatenate([targets * self._length, starts, [len(rows)], columns[order] * self._length])
        return self._device.upload(pattern, np.uint32), self._device.upload(weights[order], self._dtype)

    def __call__(self, out: Array, rows: Array, add: bool = False) -> None:
        """Both arrays are dense. Without `add`, the rows that have entries start from zero."""
        arguments = (out, out.offset, rows, rows.offset, *self._tables, self._rows, self._length, int(add))
        _program(self._device, self._dtype).run("combine", self._rows * self._length, *arguments)
        self._device.flops += 8 * self.multiplications
