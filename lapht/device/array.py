"""Views of device memory."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np

Axis = range | tuple[int, ...]
"""The offset, in elements, of each index along one axis."""


@lru_cache(maxsize=4096)
def dense_axes(shape: tuple[int, ...]) -> tuple[range, ...]:
    strides = [max(1, prod(shape[i + 1 :])) for i in range(len(shape))]
    return tuple(range(0, n * stride, stride) for n, stride in zip(shape, strides, strict=True))


@dataclass(frozen=True, eq=False)
class Array:
    """Element [i, j, ...] is at `offset + axes[0][i] + axes[1][j] + ...`, so slicing and gathering copy nothing."""

    buffer: Any
    dtype: np.dtype
    axes: tuple[Axis, ...]
    offset: int = 0

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_dense(self) -> bool:
        return self.axes == dense_axes(self.shape)

    def __getitem__(self, key: int | slice | tuple[int | slice, ...]) -> "Array":
        indices = key if isinstance(key, tuple) else (key,)
        axes: list[Axis] = []
        offset = self.offset
        for axis, index in zip(self.axes, indices, strict=False):
            if not isinstance(index, slice):
                offset += axis[index]
            elif isinstance(part := axis[index], range):
                offset += part.start
                axes.append(range(0, len(part) * part.step, part.step))
            else:
                axes.append(part)
        return Array(self.buffer, self.dtype, (*axes, *self.axes[len(indices) :]), offset)

    def take(self, axis: int, indices: Iterable[int]) -> "Array":
        gathered = tuple(self.axes[axis][i] for i in indices)
        return replace(self, axes=(*self.axes[:axis], gathered, *self.axes[axis + 1 :]))

    def reshape(self, *shape: int) -> "Array":
        """Another shape for a dense array; one extent may be -1."""
        shape = tuple(self.size // -prod(shape) if n == -1 else n for n in shape)
        if not self.is_dense or prod(shape) != self.size:
            raise ValueError(f"cannot view {self.shape} as {shape}")
        return Array(self.buffer, self.dtype, dense_axes(shape), self.offset)
