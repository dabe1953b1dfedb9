"""Choosing operators that are quiet and unlike each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lapht.analysis.correlators import Matrix
from lapht.analysis.resampling import Resampling
from lapht.analysis.rescaled import condition_number, rescaling
from lapht.errors import InputError


@dataclass(frozen=True)
class Limits:
    time: int
    noise: float
    condition_number: float
    count: int | None


@dataclass(frozen=True)
class Pruned:
    kept: list[int]  # in the order of the matrix
    noises: list[float]  # [operator]: the largest relative error of its correlator from t = 1 to the limits' time
    dropped: dict[int, str]  # why
    condition_number: float | None


def prune(matrix: Matrix, resampling: Resampling, limits: Limits, labels: Sequence[str]) -> Pruned:
    """From the quietest up, an operator is kept if C'(time) stays well conditioned with it."""
    diagonals = matrix.diagonal(np.eye(matrix.size), resampling, slice(1, limits.time + 1))
    if np.isnan(diagonals[0, -1]).any():
        raise InputError(f"the channel has no data at t = {limits.time}. Give another --time")
    diagonals = diagonals[:, np.isfinite(diagonals[0]).all(1)]
    with np.errstate(all="ignore"):
        noises = np.where(diagonals[0] > 0, resampling.error(diagonals) / diagonals[0], np.inf).max(0)
    scale = rescaling(matrix.mean[limits.time])
    rescaled = matrix.mean[limits.time] * scale * scale[:, None]
    kept: list[int] = []
    dropped = {}
    for i in np.argsort(noises.astype(np.float32), kind="stable").tolist():  # rounding must not decide between equals
        trial = [*kept, i]
        if noises[i] > limits.noise:
            dropped[i] = f"noisy: its error reaches {noises[i]:.0%}" if noises[i] < np.inf else "no positive signal"
        elif not (condition := float(condition_number(rescaled[trial][:, trial]))) <= limits.condition_number:
            result = f"the condition number is {condition:.3g}" if np.isfinite(condition) else "C' is not positive"
            nearest = kept[int(np.argmax(abs(rescaled[i, kept])))]
            dropped[i] = f"nearly dependent, most like {labels[nearest]!r}: with it {result}"
        elif len(kept) == limits.count:
            dropped[i] = f"noisier than the {limits.count} kept"
        else:
            kept = trial
    kept.sort()
    return Pruned(kept, noises.tolist(), dropped, float(condition_number(rescaled[kept][:, kept])) if kept else None)
