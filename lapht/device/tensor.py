"""Complex tensor algebra on the device: contraction of two arrays, and sparse sums of rows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.device.array import Array, Axis
from lapht.device.runtime import Device, Program

# The flags of contract.cl.
_CONJUGATE_A, _CONJUGATE_B, _ACCUMULATE, _A_K_FASTEST = 1, 2, 4, 8
_B_K_FASTEST, _B_N_DENSE, _C_N_DENSE, _K_DENSE = 16, 32, 64, 128
_PADDING = 16
_MOST_TABLES = 4096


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


@dataclass(frozen=True)
class _Launch:
    """A contraction as a batched matrix product."""

    table: Array
    sizes: tuple[int, int, int, int]  # batches, M, N, K
    swapped: bool  # the second operand plays A
    flags: int
    blocks: tuple[int, int] | None  # None for the thin kernel


def einsum(device: Device, formula: str, a: Array, b: Array, out: Array | None = None, add: bool = False) -> Array:
    """Contract two views, as NumPy's einsum does. A `*` after an operand's letters conjugates it: `xm*,xn->mn`.

    With `out` the result is written there, or with `add` added to it.
    """
    left, right, result = formula.replace("->", ",").split(",")
    conjugate = (left.endswith("*"), right.endswith("*"))
    left, right = left.rstrip("*"), right.rstrip("*")
    if out is None:
        extents = dict(zip(left + right, a.shape + b.shape, strict=True))
        out = device.empty([extents[letter] for letter in result], a.dtype)
    if not a.dtype == b.dtype == out.dtype:
        raise ValueError(f"{formula}: mixed precisions")
    key = (left, right, result, a.axes, b.axes, out.axes, a.dtype)
    if key not in device.tables:
        if len(device.tables) > _MOST_TABLES:
            device.tables.clear()
        device.tables[key] = _plan(device, (left, right, result), (a, b, out))
    launch: _Launch = device.tables[key]
    if launch.swapped:
        a, b, conjugate = b, a, (conjugate[1], conjugate[0])
    flags = launch.flags | _CONJUGATE_A * conjugate[0] | _CONJUGATE_B * conjugate[1] | _ACCUMULATE * add
    arguments = (out, out.offset, a, a.offset, b, b.offset, launch.table, *launch.sizes, flags)
    batches, m, n, _ = launch.sizes
    program = _program(device, a.dtype)
    if launch.blocks is None:
        program.run("contract_thin", batches * m * n, *arguments)
    else:
        groups = batches * -(-m // launch.blocks[0]) * -(-n // launch.blocks[1])
        program.run_groups("contract_tiled", groups, device.group_size, *arguments, *launch.blocks)
    device.flops += 8 * prod(launch.sizes)
    return out


def _offsets(letters: Sequence[str], extents: dict[str, int], indices: str, axes: Sequence[Axis]) -> NDArray:
    """Where each combination of `letters` lies in one operand. A letter that it repeats takes the diagonal."""
    table = np.zeros(1, np.int64)
    for letter in letters:
        steps = np.zeros(extents[letter], np.int64)
        for index, axis in zip(indices, axes, strict=True):
            if index == letter:
                steps += np.arange(len(axis)) * axis.step if isinstance(axis, range) else np.array(axis)
        table = np.add.outer(table, steps).ravel()
    return table


def _step(table: NDArray) -> float:
    return abs(table[1] - table[0]) if len(table) > 1 else np.inf


def _is_dense(table: NDArray, run: int) -> bool:
    runs = table[: len(table) // run * run].reshape(-1, run)
    return bool(np.all(np.diff(runs) == 1))


def _plan(device: Device, indices: tuple[str, str, str], arrays: tuple[Array, Array, Array]) -> _Launch:
    extents: dict[str, int] = {}
    for letters, array in zip(indices, arrays, strict=True):
        for letter, extent in zip(letters, array.shape, strict=True):
            if extents.setdefault(letter, extent) != extent:
                raise ValueError(f"{indices}: index {letter} has extents {extents[letter]} and {extent}")
    left, right, result = indices
    larger = left + right if arrays[0].size >= arrays[1].size else right + left

    def tables(letters: Iterable[str], *operands: int) -> list[NDArray]:
        chosen = list(dict.fromkeys(letters))
        return [_offsets(chosen, extents, indices[i], arrays[i].axes) for i in operands]

    batch = tables((i for i in result if i in left and i in right), 0, 1, 2)
    rows = tables((i for i in result if i not in right), 0, 2)
    columns = tables((i for i in result if i not in left), 1, 2)
    summed = tables((i for i in larger if i not in result), 0, 1)

    tiling = _tiling(device, arrays[0].dtype)

    def cost(m: list[NDArray], n: list[NDArray]) -> float:
        """Padding wastes arithmetic, and a scattered store takes about as long as 16 multiplications."""
        padded = -(-len(m[0]) // tiling.tile_m) * tiling.tile_m * -(-len(n[0]) // tiling.tile_n) * tiling.tile_n
        return padded * (len(summed[0]) + (0 if _step(n[1]) == 1 else 16))

    swapped = cost(columns, rows) < cost(rows, columns)
    if swapped:
        batch, rows, columns, summed = [batch[1], batch[0], batch[2]], columns, rows, summed[::-1]
    sizes = (len(batch[0]), len(rows[0]), len(columns[0]), len(summed[0]))
    flags = (
        _A_K_FASTEST * (_step(summed[0]) < _step(rows[0]))
        | _B_K_FASTEST * (_step(summed[1]) < _step(columns[0]))
        | _B_N_DENSE * _is_dense(columns[0], tiling.pack)
        | _C_N_DENSE * _is_dense(columns[1], tiling.pack)
        | _K_DENSE * all(_is_dense(own, tiling.pack) for own in summed)
    )
    a_m, b_n = (np.append(own[0], [own[0][-1]] * _PADDING) for own in (rows, columns))
    table = device.upload(np.concatenate([*batch, a_m, rows[1], b_n, columns[1], *summed]), np.uint32)
    # One row times dense columns still fills the vectors of a tile.
    wide = device.vectorised and flags & _B_N_DENSE and sizes[2] >= tiling.tile_n
    thin = (min(sizes[1:3]) == 1 and not wide) or sizes[1] * sizes[2] < 8
    return _Launch(table, sizes, swapped, int(flags), None if thin else _blocks(device, tiling, *sizes))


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
    """A sparse matrix on the device, applied as `out[row] += weight * rows[column]` for each entry."""

    def __init__(self, device: Device, entries: Iterable[tuple[int, int, complex]], dtype: np.dtype) -> None:
        by_row: dict[int, list[tuple[int, complex]]] = defaultdict(list)
        for row, column, weight in entries:
            by_row[row].append((column, weight))
        flat = [entry for row_entries in by_row.values() for entry in row_entries]
        starts = accumulate(map(len, by_row.values()), initial=0)
        self._device = device
        self._rows = len(by_row)
        self._pattern = device.upload(np.array([*by_row, *starts, *(column for column, _ in flat)]), np.uint32)
        self._weights = device.upload(np.array([weight for _, weight in flat]), dtype)

    def add(self, out: Array, rows: Array) -> None:
        """Both arrays are dense, [row, ...]."""
        length = prod(rows.shape[1:])
        if prod(out.shape[1:]) != length or not (out.is_dense and rows.is_dense):
            raise ValueError(f"cannot add rows of {rows.shape} to {out.shape}")
        arguments = (out, out.offset, rows, rows.offset, self._pattern, self._weights, self._rows, length)
        _program(self._device, out.dtype).run("combine", self._rows * length, *arguments)
        self._device.flops += 8 * self._weights.size * length
