"""The levels that a model has in one irrep: finding all of them, and following some to nearby parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.scattering.expressions import Values
from lapht.scattering.quantisation import FormPole, Quantisation, Singularities

_CELLS = 120
_AROUND_A_POLE = np.outer([-1, 1], 10.0 ** -np.arange(2, 10)).ravel()
_PRECISION, _STEP = 1e-13, 1e-7  # relative


class RootFinder:
    """For one set of masses, between two energies.

    A root lies wherever the number of negative eigenvalues changes by other than the free levels explain. So one that
    is pinched against a free level, or against another root, is counted however wide the grid is.
    """

    def __init__(self, condition: Quantisation, low: float, high: float, masses: Values) -> None:
        self._condition, self._free = condition, list(condition.free_poles(low, high, masses))
        self._grid = np.linspace(low, high, _CELLS + 4 * len(self._free) + 1)
        self._box = condition.box(self._grid, masses)

    def __call__(self, values: Values) -> tuple[NDArray, Singularities]:
        """The roots in rising order, and the poles between them."""
        condition, grid, box = self._condition, self._grid, self._box
        own = list(condition.form_poles(grid, values))
        poles: Singularities = [*self._free, *own]
        if own:
            more = np.outer([pole.energy for pole in own], 1 + _AROUND_A_POLE).ravel().clip(grid[0], grid[-1])
            order = np.argsort(grid := np.append(grid, more))
            grid, box = grid[order], np.concatenate([box, condition.box(more, values)])[order]
        grid, box, found, brackets = grid[None], box[None], [], []
        while len(grid):
            matrix = condition.matrix(grid, values, box)
            heights, counts = condition.smooth(matrix, grid, values, poles), self._counts(grid, matrix, poles)
            cells = np.stack([grid[:, :-1], grid[:, 1:], heights[:, :-1], heights[:, 1:]], -1)
            is_simple = (counts == 1) & (np.sign(cells[..., 2]) * np.sign(cells[..., 3]) < 0)
            is_point = ~is_simple & (np.diff(grid) < _PRECISION * grid[:, 1:])
            brackets.append(cells[is_simple])
            found.append(np.repeat(cells[is_point][:, 0], counts[is_point]))
            crowded = cells[(counts > 0) & ~is_simple & ~is_point][:_CELLS]
            grid = np.linspace(crowded[:, 0], crowded[:, 1], 17, axis=1)
            box = condition.box(grid, values)
        found.append(self._refined(np.concatenate(brackets), values, poles))
        return np.sort(np.concatenate(found)), poles

    def _counts(self, grid: NDArray, matrix: NDArray, poles: Singularities) -> NDArray:
        counts, is_defined = np.diff(self._condition.negative(matrix)), np.isfinite(matrix).all((-2, -1))
        usable = is_defined[:, :-1] & is_defined[:, 1:]
        for own in poles:
            inside = (grid[:, :-1] <= own.energy) & (own.energy < grid[:, 1:])
            if isinstance(own, FormPole):  # its sign is the model's choice, and its cell is tiny
                usable &= ~inside
            else:
                counts += own.order * inside
        return abs(counts) * usable

    def _refined(self, cells: NDArray, values: Values, poles: Singularities) -> NDArray:
        """By the Anderson-Björck rule of false position."""
        condition, (far, near, far_height, height) = self._condition, cells.T.copy()
        active = np.arange(len(cells))
        for _ in range(100):
            step = height[active] * (near - far)[active] / (far_height - height)[active]
            is_open = abs(step) > _PRECISION * near[active]
            if not len(active := active[is_open]):
                break
            trial = near[active] + step[is_open]
            new = condition.smooth(condition.matrix(trial, values, condition.box(trial, values)), trial, values, poles)
            crossed, share = np.sign(new) != np.sign(height[active]), 1 - new / height[active]
            far[active] = np.where(crossed, near[active], far[active])
            far_height[active] = np.where(crossed, height[active], far_height[active] * np.where(share > 0, share, 0.5))
            near[active], height[active] = trial, new
        return near


@dataclass(frozen=True)
class Tangent:
    """The smooth determinant near some roots [..., root]. Each has the others divided out, so that two never merge."""

    condition: Quantisation
    poles: Singularities
    values: Values
    roots: NDArray
    box: NDArray
    height: NDArray
    slope: NDArray

    @staticmethod
    def at(condition: Quantisation, poles: Singularities, values: Values, roots: NDArray) -> "Tangent":
        both = np.stack([roots, roots * (1 + _STEP)])
        box = condition.box(both, values)
        heights = condition.smooth(condition.matrix(both, values, box), both, values, poles) / _others(both, roots)
        return Tangent(
            condition, poles, values, roots, box[0], heights[0], (heights[1] - heights[0]) / (both[1] - roots)
        )

    @property
    def step(self) -> NDArray:
        """Newton's."""
        return -self.height / self.slope

    def derivatives(self, names: Sequence[str], sizes: Sequence[float]) -> NDArray:
        """[..., root, name] of the roots. `sizes` are those of small changes."""
        condition, roots, columns = self.condition, self.roots, []
        for name, size in zip(names, sizes, strict=True):
            values = {**self.values, name: self.values[name] + size}
            box = self.box if name in condition.amplitude.parameters else condition.box(roots, values)
            height = condition.smooth(condition.matrix(roots, values, box), roots, values, self.poles)
            columns.append((self.height - height / _others(roots, roots)) / (size * self.slope))
        return np.stack(columns, -1)


def _others(energies: NDArray, roots: NDArray) -> NDArray:
    apart = energies[..., :, None] - roots[..., None, :]
    return np.where(np.eye(roots.shape[-1], dtype=bool), 1, apart).prod(-1)
