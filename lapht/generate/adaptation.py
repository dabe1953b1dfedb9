"""Choosing RHMC's settings from the trajectories so far. No clock enters, so a resumed chain makes the same choices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from lapht.generate.integrator import TimeScale

ACCEPTANCE = 0.8
_SCALES = [scale.name.lower() for scale in TimeScale]
_FIRST_STEPS = np.array([0.6, 1.0, 2.5])  # for each unit of length and of the volume's fourth root
_OVERHEAD = np.array([20.0, 20.0, 4.0])  # the cost of a force apart from its solves, in iterations
_MOST_CHANGE = 1.7  # of the error, from one trajectory to the next
_MOST_STEPS = 1000
_ENOUGH = 8  # trajectories
_UNSTABLE = 2.5  # a ΔH that is five widths away at the wanted acceptance
_RARE = 0.03  # a share of unstable trajectories that is not worth more steps
_MARGIN = 1.5  # in steps, so that the lowest eigenvalue may halve before the instability is back
_RATIO = 30.0  # of the twisted masses' squares, at most about

Record = Mapping[str, float]


def first_steps(volume: int, length: float) -> tuple[int, ...]:
    return tuple(ceil(own) for own in _FIRST_STEPS * length * volume**0.25)


def _by_scale(history: Sequence[Record], quantity: str) -> NDArray:
    return np.array([[record[f"{quantity}_{scale}"] for scale in _SCALES] for record in history])


def expected_acceptance(delta_h: NDArray) -> float:
    """In equilibrium -ΔH is exp(-ΔH) times as likely as ΔH, so its size alone gives the rate, and with less noise."""
    return float(np.mean(1 - np.tanh(abs(delta_h) / 2)))


def adapted_steps(history: Sequence[Record], remaining: int) -> tuple[int, ...]:
    """The cheapest counts that would have given these trajectories the wanted acceptance.

    ΔH is taken to be in proportion to the error √Σ (force / steps²)², summed over the scales. With few
    trajectories `remaining` to correct a bad guess, no count goes below those that have been tried often.
    """
    stable = _fewest_stable(history)
    # What the coarse scale's instability did says nothing about the other scales.
    history = [own for own in history if own["delta_h"] < _UNSTABLE or own["steps_coarse"] >= stable] or history
    steps, forces = _by_scale(history, "steps"), np.median(_by_scale(history, "force"), 0)
    costs = _OVERHEAD + np.mean(_by_scale(history, "iterations") / (2 * steps), 0)
    errors = np.linalg.norm(forces / steps**2, axis=1)
    # An unstable trajectory says only that its steps were too long.
    relative = np.minimum([abs(record["delta_h"]) for record in history], 4) / errors
    usual, options = _wanted_error(relative, errors[-1]), []
    ideal = (forces**2 / costs) ** 0.2
    ideal *= np.sum((forces / usual) ** 2 / ideal**4) ** 0.25
    fewest = np.quantile(steps, 0.25, 0, method="higher").tolist() if remaining < _ENOUGH else [1] * len(TimeScale)
    for coarse in _near(ideal[TimeScale.COARSE], max(stable, fewest[TimeScale.COARSE])):
        # The proportion fails for very few steps, so a count that has been tried enough speaks for itself.
        own = relative[steps[:, TimeScale.COARSE] == coarse]
        wanted = _wanted_error(own, errors[-1]) if len(own) >= _ENOUGH else usual
        for middle in _near(ideal[TimeScale.MIDDLE], max(coarse, fewest[TimeScale.MIDDLE])):
            left = wanted**2 - np.sum((forces[: TimeScale.GAUGE] / np.square([coarse, middle])) ** 2)
            gauge = round((forces[TimeScale.GAUGE] ** 2 / max(left, 1e-30)) ** 0.25)
            options.append((coarse, middle, max(middle, gauge, fewest[TimeScale.GAUGE])))
    return tuple(min(count, _MOST_STEPS) for count in min(options, key=lambda option: costs @ option))


def _fewest_stable(history: Sequence[Record]) -> int:
    """The quarks' lowest modes make the coarse scale unstable suddenly, and its force gives no sign of that."""
    tried = Counter(record["steps_coarse"] for record in history)
    unstable = Counter(record["steps_coarse"] for record in history if record["delta_h"] >= _UNSTABLE)
    unsafe = [steps for steps, count in unstable.items() if count > max(1, _RARE * tried[steps])]
    return ceil(_MARGIN * max(unsafe)) if unsafe else 1


def _wanted_error(relative: NDArray, latest: float) -> float:
    def excess(error: float) -> float:
        return expected_acceptance(relative * error) - ACCEPTANCE

    least, most = latest / _MOST_CHANGE, latest * _MOST_CHANGE
    return least if excess(least) < 0 else most if excess(most) > 0 else brentq(excess, least, most)


def _near(count: float, fewest: int) -> range:
    return range(max(fewest, int(0.9 * count) - 1), max(fewest, int(1.1 * count)) + 4)


def twisted_masses(lowest: float, highest: float) -> tuple[float, ...]:
    """They cut the light quarks' spectrum of Q² into parts with equal ratios of their ends."""
    lowest = max(lowest, 1e-12 * highest)
    parts = int(np.clip(round(np.log(highest / lowest) / np.log(_RATIO)), 2, 5))
    return tuple(np.sqrt(np.geomspace(lowest, highest, parts + 1)[1:-1]).tolist())
