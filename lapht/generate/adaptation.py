"""Choosing RHMC's settings from the trajectories so far. No clock enters, so a resumed chain makes the same choices."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from lapht.generate.integrator import Scale

ACCEPTANCE = 0.8
_SCALES = [scale.name.lower() for scale in Scale]
_FIRST_STEPS = np.array([0.8, 1.6, 4.0])  # for each unit of length and of the volume's fourth root
_ROUGHNESS = np.array([1.0, 1.0, 1.0])  # each scale's error for the same force and step
_OVERHEAD = np.array([20.0, 20.0, 4.0])  # the cost of a force apart from its solves, in iterations
_MOST_CHANGE = 1.7  # of the error, from one trajectory to the next
_MOST_STEPS = 2000
_RATIO = 30.0  # of the twisted masses' squares, at most about

Record = Mapping[str, float]


def first_steps(volume: int, length: float) -> tuple[int, ...]:
    return tuple(ceil(own) for own in _FIRST_STEPS * length * volume**0.25)


def _by_scale(history: Sequence[Record], quantity: str) -> NDArray:
    return np.array([[record[f"{quantity}_{scale}"] for scale in _SCALES] for record in history])


def expected_acceptance(delta_h: NDArray) -> float:
    """In equilibrium -ΔH is exp(-ΔH) times as likely as ΔH, so its size alone gives the rate, and with less noise."""
    return float(np.mean(1 - np.tanh(abs(delta_h) / 2)))


def adapted_steps(history: Sequence[Record]) -> tuple[int, ...]:
    """The cheapest counts that would have given these trajectories the wanted acceptance.

    ΔH is taken to be in proportion to the error √Σ (force / steps²)², summed over the scales.
    """
    steps = _by_scale(history, "steps")
    forces = _ROUGHNESS * np.median(_by_scale(history, "force"), 0)
    costs = _OVERHEAD + np.mean(_by_scale(history, "iterations") / (2 * steps), 0)
    errors = np.linalg.norm(forces / steps**2, axis=1)
    # An unstable trajectory says only that its steps were too long.
    relative = np.minimum([abs(record["delta_h"]) for record in history], 4) / errors

    def excess(error: float) -> float:
        return expected_acceptance(relative * error) - ACCEPTANCE

    least, most = errors[-1] / _MOST_CHANGE, errors[-1] * _MOST_CHANGE
    wanted = least if excess(least) < 0 else most if excess(most) > 0 else brentq(excess, least, most)
    return _cheapest(forces / wanted, costs)


def _cheapest(forces: NDArray, costs: NDArray) -> tuple[int, ...]:
    """Ascending counts with Σ (force / steps²)² at most 1, or else the most that are allowed."""
    ideal = (forces**2 / costs) ** 0.2
    ideal *= np.sum(forces**2 / ideal**4) ** 0.25
    near = (np.clip(np.floor(own) + np.arange(-2, 6), 1, _MOST_STEPS) for own in ideal[:2])
    coarse, middle = np.reshape(np.meshgrid(*near), (2, -1))
    middle = np.maximum(coarse, middle)
    left = np.maximum(1 - (forces[0] / coarse**2) ** 2 - (forces[1] / middle**2) ** 2, 1e-30)
    options = np.array([coarse, middle, np.maximum(middle, np.ceil((forces[2] ** 2 / left) ** 0.25))]).T
    return tuple(min(int(own), _MOST_STEPS) for own in options[np.argmin(options @ costs)])


def twisted_masses(lowest: float, highest: float) -> tuple[float, ...]:
    """They cut the light quarks' spectrum of Q² into parts with equal ratios of their ends."""
    import os

    lowest, top = max(lowest, 1e-12 * highest), highest / float(os.environ.get("TOP", 1))
    parts = int(np.clip(round(np.log(top / lowest) / np.log(_RATIO)), 2, 5))
    return tuple(np.sqrt(np.geomspace(lowest, top, parts + 1)[1:-1]).tolist())
