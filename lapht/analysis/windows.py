"""Scanning the start of a fit's window, and the Akaike average over the windows."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.fitting import FitMethod, WindowFit, fit_window
from lapht.errors import ComputationError


def scan(samples: NDArray, starts: Iterable[int], last: int, method: FitMethod, refit: bool) -> list[WindowFit]:
    """Windows whose fit fails are left out."""
    fits = []
    for first in starts:
        with suppress(ComputationError):
            fits.append(fit_window(samples, range(first, last + 1), method, refit))
    return fits


@dataclass(frozen=True)
class Average:
    energies: NDArray  # [sample], with the whole ensemble's weights
    systematic: float  # what the error has beyond the spread of those samples
    weights: NDArray  # [window]


def akaike_average(fits: Sequence[WindowFit]) -> Average:
    """Weights are exp(-χ²/2 + dof): each point that a window leaves out counts as one more parameter."""
    scores = np.array([fit.dof - fit.chi2 / 2 for fit in fits])
    weights = np.exp(scores - scores.max())
    weights /= weights.sum()
    energies = weights @ [fit.energies for fit in fits]
    variance = weights @ [fit.error**2 + (fit.energies[0] - energies[0]) ** 2 for fit in fits]
    statistical = fits[0].method.resampling.error(energies)
    return Average(energies, float(np.sqrt(max(0, variance - statistical**2))), weights)
