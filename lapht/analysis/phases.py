"""Other programs' conventions can leave a sign, or a factor i, on each source of a matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.correlators import Correlators, adjoint
from lapht.analysis.symmetries import not_hermitian

PHASES = (1, "i", -1, "-i")
"""As a card writes them, by quarter turns."""

_CLEAR = 5  # errors
_EARLY_TIMES = 8


def without_phases(values: NDArray, turns: Sequence[int]) -> NDArray:
    """Cij over i^turns[j]. Phases at the sinks go too, since what is left of them only renames the operators."""
    if not any(turns):
        return values
    factors = np.array([1, -1j, -1, 1j])[list(turns)]
    return values * (factors if factors.imag.any() else factors.real)


def early_times(values: NDArray) -> list[int]:
    """Past any contact term at t = 0, and before anything that travels backwards."""
    defined = [t for t in range(1, values.shape[1]) if np.isfinite(values[0, t]).all()]
    return defined[: min(_EARLY_TIMES, max(2, len(defined) // 2))]


def signal_sign(values: NDArray) -> int:
    """Of real [configuration, t]: 0 if it is noise, 1 or -1 if it is clearly of that sign, and 2 if it has both."""
    from scipy.special import ndtr, stdtrit

    if len(values) < 3 or not (largest := abs(values).max(initial=0)):
        return 0
    mean, error = (values / largest).mean(0), (values / largest).std(0) / np.sqrt(len(values) - 1)
    # Two times at once, so each needs only to be unlikely.
    limit = max(_CLEAR, -stdtrit(len(values) - 1, ndtr(-_CLEAR / 2)))
    signs = np.sign(mean[abs(mean) > limit * error])
    return 0 if len(signs) < 2 else int(signs[0]) if len(set(signs)) == 1 else 2


def diagonal_turns(values: NDArray) -> list[int]:
    """Each diagonal entry's phase. The imaginary part counts only if the real one is noise or rounding."""
    turns = []
    for own in np.moveaxis(values[:, early_times(values)].diagonal(0, 2, 3), -1, 0):
        is_rounding = abs(own.real).max(initial=0) < 1e-6 * abs(own.imag).max(initial=0)
        real = 0 if is_rounding else signal_sign(own.real)
        turns.append(2 * (real == -1) if real else {1: 1, -1: 3}.get(signal_sign(own.imag), 0))
    return turns


def is_convention(values: NDArray, turns: Sequence[int]) -> bool:
    """Whether the matrix is Hermitian without these phases. One that was made Hermitian with them is past mending."""
    if len(set(turns)) == 1:
        return True
    early = values[:, early_times(values)]
    if np.allclose(early, adjoint(early), rtol=1e-12, atol=0):
        return False
    mended = Correlators(without_phases(early, turns), None, np.ones(len(turns)))
    return not_hermitian(mended, range(early.shape[1])) is None


def mostly_imaginary(values: NDArray) -> list[int]:
    """The operators whose diagonal entry has its larger signal in the part that is not fitted."""
    diagonals = np.moveaxis(values[:, early_times(values)].diagonal(0, 2, 3), -1, 0)
    return [
        i
        for i, own in enumerate(diagonals)
        if signal_sign(own.imag) and (abs(own.imag.mean(0)) > abs(own.real.mean(0))).all()
    ]
