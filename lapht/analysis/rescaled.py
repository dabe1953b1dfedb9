"""The rescaled matrix C'ij(t) = Cij(t) / sqrt(Cii(τN) Cjj(τN)) of arXiv:1303.6816, Section V."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.correlators import Matrix
from lapht.analysis.resampling import Resampling


@dataclass(frozen=True)
class Rescaled:
    """An operator whose correlator is negative at τN is rescaled by its size, and keeps its sign."""

    time: int
    values: NDArray  # [t, sink, source]
    real_errors: NDArray  # [t, sink, source], for the first operators if not all were asked for
    imaginary_errors: NDArray
    condition_numbers: NDArray  # [t]; NaN where C'(t) is not positive definite


def rescaling(matrices: NDArray) -> NDArray:
    """[..., operator]: the factors that bring the diagonal to ±1, and 0 where it vanishes."""
    size = np.sqrt(abs(matrices.diagonal(0, -2, -1)))
    return np.divide(1, size, out=np.zeros(size.shape), where=size > 0)


def condition_number(matrices: NDArray) -> NDArray:
    spectrum = np.linalg.eigvalsh(np.nan_to_num(matrices))
    lowest, highest = spectrum[..., 0], spectrum[..., -1]
    return highest / np.where(lowest > 1e-15 * highest, lowest, np.nan)


def rescaled(matrix: Matrix, time: int, resampling: Resampling, with_errors: int | None = None) -> Rescaled:
    first = slice(with_errors)
    vacuum = [(sink[..., first], source[..., first]) for sink, source in matrix.vacuum]
    part = Matrix(matrix.values[..., first, first], vacuum, matrix.weights)
    scales, errors = rescaling(part.at(time, resampling)), []
    for t in range(matrix.times):
        samples = part.at(t, resampling) * scales[:, :, None] * scales[:, None]
        errors.append([resampling.error(samples.real), resampling.error(samples.imag)])
    scale = rescaling(matrix.mean[time])
    values = matrix.mean * scale * scale[:, None]
    real, imaginary = np.swapaxes(errors, 0, 1)
    return Rescaled(time, values, real, imaginary, condition_number(values))
