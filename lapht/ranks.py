"""The processes that share one configuration. `cluster/mpi.py` connects several; without it there is one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Ranks:
    """All ranks must call its methods in the same order. A `count` above one, with no connection, serves for plans."""

    count: int = 1
    index: int = 0

    @property
    def leads(self) -> bool:
        """The first rank reads the card, decides what is to do, and writes the results."""
        return self.index == 0

    def everyones(self, value: T) -> list[T]:
        return [value]

    def leaders(self, value: T) -> T:
        """For what the ranks might see differently, such as a clock or a file that has just been written."""
        return self.everyones(value)[0]

    def funnel(self, pieces: Iterable[T]) -> Iterator[T] | None:
        """The leader gets a piece from each rank in turn, as long as there are any. The others get None."""
        return iter(pieces)

    def swapping(self, sent: NDArray, received: NDArray) -> AbstractContextManager[None]:
        """Within it, [0] of both arrays is exchanged with the rank before, and [1] with the rank after."""
        raise ValueError("a rank that is alone has no neighbours")

    def listen(self) -> None:
        """Gives up if another rank has failed. It is for long work with no messages."""

    def sum(self, values: NDArray) -> NDArray:
        """In the order of the ranks, so that all have the same bits, and take the same decisions from them."""
        return reduce(np.add, self.everyones(values))

    def algebra(self, function: Callable[[NDArray], NDArray], values: NDArray) -> NDArray:
        """If one rank's matrices are singular, all ranks raise."""
        try:
            result = function(values)
        except np.linalg.LinAlgError:
            result = None
        if any(self.everyones(result is None)) or result is None:
            raise np.linalg.LinAlgError
        return result


ALONE = Ranks()
