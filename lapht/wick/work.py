"""A count of work, by which routes are compared and times are forecast."""

from collections.abc import Iterable
from dataclasses import dataclass

COST_OF_MOVING = 8
"""Reading or writing a number takes about as long as this many multiplications in a matrix product."""
_SHARE_OF_THE_RATE = 0.6  # of one large product, as measured on real cards
_COST_OF_LAUNCHING = 300_000


@dataclass(frozen=True)
class Work:
    multiplications: int = 0  # complex
    moved: int = 0  # numbers that are read or written
    launches: int = 0

    def __add__(self, other: "Work") -> "Work":
        return Work(
            self.multiplications + other.multiplications, self.moved + other.moved, self.launches + other.launches
        )

    def __mul__(self, times: int) -> "Work":
        return Work(self.multiplications * times, self.moved * times, self.launches * times)

    @staticmethod
    def total(parts: Iterable["Work"]) -> "Work":
        return sum(parts, Work())

    @property
    def flops(self) -> int:
        """Of a matrix product that would take as long on the device."""
        return 8 * (self.multiplications + COST_OF_MOVING * self.moved)

    @property
    def by_kernel(self) -> dict[str, float]:
        return {"product": self.flops / _SHARE_OF_THE_RATE, "launches": self.launches}

    @property
    def cost(self) -> int:
        """In multiplications, with the launches."""
        return self.flops // 8 + _COST_OF_LAUNCHING * self.launches
