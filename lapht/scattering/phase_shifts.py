"""Phase shifts in degrees: the model's along the real axis, and those that single levels give without a model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.scattering.amplitude import Amplitude, PartialWave
from lapht.scattering.expressions import Values
from lapht.scattering.poles import Continuation
from lapht.scattering.quantisation import Quantisation


def nearest_branch(angles: NDArray, reference: NDArray | float) -> NDArray:
    """A phase shift is known only up to 180°."""
    return reference + (angles - reference + 90) % 180 - 90


@dataclass(frozen=True)
class WaveCurves:
    """[row, energy, state], and NaN where a state is closed."""

    phase_shifts: NDArray
    inelasticities: NDArray


def wave_curves(amplitude: Amplitude, wave: PartialWave, energies: NDArray, values: Values) -> WaveCurves:
    """From the diagonal of S = η exp(2iδ). `energies` rise, and each δ starts near zero."""
    continuation = Continuation(amplitude, wave, values)
    momenta = continuation.momenta(energies + 0j, np.ones(1))
    momenta = np.where(momenta.real < 0, -momenta, momenta)
    own = momenta[..., [wave.pairs.index(state.pair) for state in wave.states]]
    diagonal = 1 + 2j * own * continuation.t_matrix(energies + 0j, momenta).diagonal(0, -2, -1)
    is_open = (own.real > abs(own.imag)) & np.isfinite(diagonal)
    angles = np.where(is_open, np.angle(diagonal, deg=True) / 2, 0)
    angles = nearest_branch(angles, np.unwrap(angles[0], period=180, axis=0))
    return WaveCurves(np.where(is_open, angles, np.nan), np.where(is_open, abs(diagonal), np.nan))


def level_cotangent(condition: Quantisation, energy: NDArray, values: Values) -> tuple[NDArray, NDArray]:
    """q^(2L+1) cot δ and δ, in an irrep that holds one state. δ is NaN below the threshold."""
    (state,) = condition.slots[0][0].states
    cotangent = (condition.box(energy, values) * condition.units(values))[..., 0, 0].real
    square = condition.amplitude.pairs[state.pair].momentum_squared(energy, values)
    return cotangent, np.degrees(np.arctan2(square ** (state.orbital + 0.5), cotangent))
