"""What the plots show."""

from dataclasses import dataclass, field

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
class Mark:
    """One energy."""

    label: str
    value: float
    error: float


@dataclass(frozen=True)
class Panel:
    """Effective energies."""

    title: str
    dt: int
    series: list[Series]
    band: Band | None = None
    free: list[Mark] = field(default_factory=list)


@dataclass(frozen=True)
class Tower:
    """One channel's levels."""

    title: str
    fitted: list[Mark]
    free: list[Mark]


@dataclass(frozen=True)
class DispersionPanel:
    title: str
    momenta_squared: list[float]  # (a_s p)²
    energies: list[Mark]
    grid: NDArray  # of (a_s p)²
    line: Series  # (a_t E)² on the grid
