"""Gauge actions, as weights of closed loops. docs/generation.md has the formulas."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

Path = tuple[int, ...]
"""Steps in the directions +x, -x, ... -t, numbered from 0."""


def _backwards(path: Path) -> Path:
    return tuple(step ^ 1 for step in reversed(path))


def _loop(mu: int, length: int, nu: int) -> Path:
    return (2 * mu,) * length + (2 * nu,) + (2 * mu + 1,) * length + (2 * nu + 1,)


def table(rows: list[list[tuple[float, Path]]]) -> tuple[NDArray, NDArray]:
    """Paths and weights [row, position] for the kernels: four bits a step, the first lowest. Zeros fill a row."""
    paths = np.zeros((len(rows), max(1, *map(len, rows))), np.uint32)
    weights = np.zeros(paths.shape)
    for i, row in enumerate(rows):
        for j, (weight, path) in enumerate(row):
            paths[i, j], weights[i, j] = sum((8 + step) << 4 * n for n, step in enumerate(path)), weight
    return paths, weights


@dataclass(frozen=True)
class GaugeAction:
    """The weights of the loops' real traces in -S. No rectangle is two long in time."""

    spatial: float
    temporal: float
    spatial_rectangle: float = 0.0
    temporal_rectangle: float = 0.0

    @classmethod
    def wilson(cls, beta: float, xi_0: float = 1.0) -> "GaugeAction":
        return cls(beta / (3 * xi_0), beta * xi_0 / 3)

    @classmethod
    def symanzik(cls, beta: float, xi_0: float, u_s: float, u_t: float) -> "GaugeAction":
        spatial, temporal = beta / (3 * xi_0 * u_s**4), beta * xi_0 / (3 * u_s**2 * u_t**2)
        return cls(5 / 3 * spatial, 4 / 3 * temporal, -spatial / (12 * u_s**2), -temporal / (12 * u_s**2))

    @property
    def loops(self) -> list[tuple[float, Path]]:
        """Those of one site."""
        found = [(self.temporal if nu == 3 else self.spatial, _loop(mu, 1, nu)) for mu, nu in combinations(range(4), 2)]
        for mu, nu in permutations(range(4), 2):
            if mu < 3 and (weight := self.temporal_rectangle if nu == 3 else self.spatial_rectangle):
                found.append((weight, _loop(mu, 2, nu)))
        return found

    def staples(self, mu: int) -> list[tuple[float, Path]]:
        """The rest of each loop through a link, from the link's start to its end."""
        return [
            (weight, turned[i + 1 :] + turned[:i])
            for weight, loop in self.loops
            for turned in (loop, _backwards(loop))
            for i, step in enumerate(turned)
            if step == 2 * mu + 1
        ]
