"""From what the device has summed for each block to the entries of the correlation matrices."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.wick.blocks import Block, Mixing


class BlockValues(NamedTuple):
    """A block's value for its row u and its column v is at rows[u] + columns[v]."""

    block: Block
    rows: NDArray
    columns: NDArray
    summed: tuple[bool, bool]  # whether u and v run over operators already, or still over terms
    mixing: Mixing


class Readout:
    """Weighs the terms of all blocks of one shape at once, in double precision."""

    def __init__(self, parts: Iterable[BlockValues]) -> None:
        alike: dict[object, list[tuple[NDArray, ...]]] = defaultdict(list)
        for block, rows, columns, summed, mixing in parts:
            left, right = (
                np.eye(len(side.operators)) if done else side.weights
                for side, done in zip(block.sides, summed, strict=True)
            )
            places = block.start + block.width * np.array(block.sink.operators)[:, None] + block.source.operators
            factors = block.share * np.array(mixing)[np.ix_(block.sink.states, block.source.states)]
            alike[left.shape, right.shape].append((rows, columns, left, right.conj().T, factors, places))
        self._stacks = [tuple(map(np.array, zip(*own, strict=True))) for own in alike.values()]

    def add(self, entries: NDArray, values: NDArray) -> None:
        for rows, columns, left, right, factors, places in self._stacks:
            np.add.at(entries, places, factors * (left @ values[rows[:, :, None] + columns[:, None]] @ right))
