"""The delete-one jackknife."""

import numpy as np
from numpy.typing import NDArray


def resample(values: NDArray) -> NDArray:
    """[configuration, ...] to [sample, ...]. A single configuration gives sample 0 alone."""
    mean = values.mean(0, keepdims=True)
    return mean if len(values) == 1 else np.concatenate([mean, mean - (values - mean) / (len(values) - 1)])


def deviations(samples: NDArray) -> NDArray:
    """Scaled so that their summed products are the covariance."""
    count = len(samples) - 1
    return (samples[1:] - samples[1:].mean(0)) * np.sqrt((count - 1) / count)


def error(samples: NDArray) -> NDArray:
    """NaN if there is no sample to tell it from."""
    if len(samples) == 1:
        return np.full(samples.shape[1:], np.nan)
    return np.linalg.norm(deviations(samples), axis=0)
