"""The single-pivot rotation, Eqs. (31) and (32) of arXiv:1303.6816."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.correlators import Matrix, adjoint
from lapht.analysis.resampling import Resampling
from lapht.analysis.rescaled import condition_number, rescaling
from lapht.errors import ComputationError


@dataclass(frozen=True)
class Direction:
    """An eigenvector of the rescaled C(t0), or an operator with no signal there."""

    eigenvalue: float  # relative to the largest; for an operator, its rescaled diagonal entry
    error: float
    weights: list[float]  # [operator], adding up to 1


@dataclass(frozen=True)
class Pivot:
    t0: int
    td: int
    vectors: NDArray  # [operator, level], with v† C(t0) v = 1 and v† C(td) v diagonal; the lowest energy first
    dropped: list[Direction]
    condition_number: float  # of the rescaled C(t0), on the directions kept

    @property
    def levels(self) -> int:
        return self.vectors.shape[1]


def single_pivot(
    matrix: Matrix, t0: int, td: int, resampling: Resampling, threshold: float, significance: float
) -> Pivot:
    """Directions are kept if they are above `threshold` times the largest, and `significance` errors above zero."""
    if not np.isfinite(matrix.mean[[t0, td]]).all():
        raise ComputationError(f"the matrix is undefined at t0 = {t0} or td = {td}")
    scale, unit = rescaling(matrix.mean[t0]), np.eye(matrix.size)
    samples = matrix.at(t0, resampling) * scale * scale[:, None]

    def measured(vectors: NDArray) -> tuple[NDArray, NDArray]:
        values = (vectors.conj() * (samples @ vectors)).sum(1).real
        return values[0], np.nan_to_num(resampling.error(values))

    # Rescaling inflates an operator that is only noise, so such ones go first.
    diagonal, errors = measured(unit)
    heard = diagonal > significance * errors
    dropped = [Direction(float(diagonal[i]), float(errors[i]), unit[i].tolist()) for i in np.flatnonzero(~heard)]
    if not heard.any():
        if (diagonal < -significance * errors).any():
            raise ComputationError(
                f"the diagonal of C(t0 = {t0}) is negative. If a file has the other sign, set `phase` in its channel"
            )
        raise ComputationError(f"no operator has a positive correlator above its noise at t0 = {t0}. Use an earlier t0")
    directions = unit[:, heard] @ np.linalg.eigh(samples[0][heard][:, heard])[1]
    values, errors = measured(directions)
    kept = (values > threshold * values[-1]) & (values > significance * errors)
    dropped += [
        Direction(float(values[i] / values[-1]), float(errors[i] / values[-1]), (abs(directions[:, i]) ** 2).tolist())
        for i in np.flatnonzero(~kept)
    ]
    if not kept.any():
        raise ComputationError(f"no direction of C(t0 = {t0}) is above its noise. Use an earlier t0")
    whitening = scale[:, None] * directions[:, kept] / np.sqrt(values[kept])
    rotation = np.linalg.eigh(adjoint(whitening) @ matrix.mean[td] @ whitening)[1][:, ::-1]
    return Pivot(t0, td, whitening @ rotation, dropped, float(condition_number(np.diag(values[kept]))))


@dataclass(frozen=True)
class Column:
    """One level's column of the rotated matrix, and how the pivot itself would move from sample to sample."""

    matrix: Matrix
    pivot: Pivot
    level: int
    resampling: Resampling
    images: NDArray  # [sample, t, operator]: C v

    @staticmethod
    def of(matrix: Matrix, pivot: Pivot, level: int, resampling: Resampling) -> "Column":
        images = matrix.project(np.eye(matrix.size), pivot.vectors[:, [level]], resampling)[..., 0]
        return Column(matrix, pivot, level, resampling, images)

    def _rotated(self, t: int) -> NDArray:
        """[sample, other level]"""
        return self.images[:, t] @ self.pivot.vectors.conj()

    def _diagonal(self, t: int) -> NDArray:
        return (adjoint(self.pivot.vectors) @ self.matrix.mean[t] @ self.pivot.vectors).diagonal().real

    def _admixtures(self) -> NDArray:
        """[sample, other level] that a pivot of the sample's own would add to this level's vector, to first order."""
        late = self._diagonal(self.pivot.td)
        gaps = late[self.level] - late
        coupling = self._rotated(self.pivot.td) - late[self.level] * self._rotated(self.pivot.t0)
        return np.divide(coupling, gaps, out=np.zeros_like(coupling), where=gaps != 0)

    def off_diagonal(self, times: range) -> tuple[NDArray, NDArray]:
        """[t, other level] of |C̃mn| in errors, and relative to sqrt(C̃mm C̃nn). The errors include the pivot's."""
        admixtures, early = self._admixtures(), self._rotated(self.pivot.t0)
        others, sigmas, sizes = np.arange(self.pivot.levels) != self.level, [], []
        for t in times:
            diagonal = self._diagonal(t)
            own = diagonal[self.level]
            entries = (self._rotated(t) - own * early + (diagonal - own) * admixtures)[:, others]
            with np.errstate(all="ignore"):
                sigmas.append(abs(entries[0]) / self.resampling.error(entries))
                sizes.append(abs(entries[0]) / np.sqrt(abs(own)) / np.sqrt(abs(diagonal[others])))
        return np.nan_to_num(sigmas, posinf=1e9), np.nan_to_num(sizes, posinf=1e9)

    def overlaps(self, amplitudes: NDArray, normalised: bool) -> NDArray:
        """[sample, operator] of |⟨0|Oj|n⟩|², from the level's amplitude at t = 0.

        With `normalised` that amplitude is of a correlator that is 1 at t0 on every sample.
        """
        t0 = self.pivot.t0
        images = self.images[:, t0] + self._admixtures() @ (self.matrix.mean[t0] @ self.pivot.vectors).T
        norms = self._rotated(t0)[:, self.level].real
        return abs(images) ** 2 * (amplitudes / norms ** (1 if normalised else 2))[:, None]
