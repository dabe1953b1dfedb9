"""What an effective-energy plot shows."""

from dataclasses import dataclass

from numpy.typing import NDArray


@dataclass(frozen=True)
class Series:
    label: str
    values: NDArray  # [t]
    errors: NDArray


@dataclass(frozen=True)
class Band:
    energy: float
    error: float
    first: int
    last: int
    curve: NDArray  # [t]: the effective energy of the fitted function


@dataclass(frozen=True)
class Panel:
    title: str
    dt: int
    series: list[Series]
    band: Band | None
