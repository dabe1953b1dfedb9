"""Least squares: on the whole ensemble by lmfit, and from there on all samples at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Evaluation = tuple[NDArray, NDArray]
"""Whitened residuals [..., level] and their Jacobian [..., level, parameter]."""

_MOST_STEPS = 60
_CLOSE = 1e-5  # the χ² that is left to gain, over what a typical sample gains


def minimum(
    residuals: Callable[[NDArray], NDArray], start: NDArray, jacobian: Callable | None = None, most: int = 0
) -> NDArray:
    """With so many evaluations at most, or with enough."""
    import lmfit  # slow to import

    def array(parameters: Any) -> NDArray:
        return np.array([own.value for own in parameters.values()])

    def recorded(parameters: Any) -> NDArray:
        found = residuals(own := array(parameters))
        tried.append((float(found @ found), own))
        return found

    tried: list[tuple[float, NDArray]] = []
    parameters = lmfit.create_params(**{f"p{n}": float(own) for n, own in enumerate(start)})
    slopes = {"Dfun": lambda own: jacobian(array(own))} if jacobian else {}
    minimiser = lmfit.Minimizer(recorded, parameters, calc_covar=False)
    most = most or (30 if jacobian else 200) * (len(start) + 1)
    minimiser.leastsq(xtol=1e-9, ftol=1e-10, max_nfev=most, **slopes)
    return min(tried, key=lambda own: own[0])[1]  # lmfit gives the last, if it runs out


def _step(residuals: NDArray, jacobian: NDArray, damping: NDArray) -> tuple[NDArray, NDArray]:
    """Levenberg and Marquardt's, and the fall of χ² that it promises."""
    sizes = np.maximum(np.linalg.norm(jacobian, axis=1), 1e-300)
    scaled = jacobian / sizes[:, None]
    curvature = scaled.swapaxes(1, 2) @ scaled + (damping + 1e-13)[:, None, None] * np.eye(jacobian.shape[2])
    gradient = np.einsum("slp,sl->sp", scaled, residuals)
    step = -np.linalg.solve(curvature, gradient[..., None])[..., 0]
    return step / sizes, -(step * gradient).sum(1)


def minima(evaluate: Callable[[NDArray, NDArray], Evaluation], start: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """[sample, parameter], and whether each has converged.

    `evaluate` takes the parameters of some samples, and their positions. It gives NaN where it fails.
    """
    parameters, damping = np.tile(start, (count, 1)), np.zeros(count)
    residuals, jacobian = evaluate(parameters, np.arange(count))
    active = np.flatnonzero(np.isfinite(residuals).all(1) & np.isfinite(jacobian).all((1, 2)))
    converged, close = np.zeros(count, bool), None
    for _ in range(_MOST_STEPS if len(active) else 0):
        step, gain = _step(residuals[active], jacobian[active], np.zeros(len(active)))
        close = close or max(1e-14, _CLOSE * float(np.median(gain)))
        done = gain < close
        parameters[active[done]] += step[done]
        # A step that fails however short it is has met the rounding errors.
        done |= (damping[active] > 1e4) & (gain < 1e3 * close)
        converged[active[done]] = True
        if not len(active := active[~done]):
            break
        step, gain = _step(residuals[active], jacobian[active], damping[active])
        new, slopes = evaluate(trial := parameters[active] + step, active)
        fall = (residuals[active] ** 2).sum(1) - (new**2).sum(1)
        better = (fall > 0) & np.isfinite(slopes).all((1, 2))
        moved = active[better]
        parameters[moved], residuals[moved], jacobian[moved] = trial[better], new[better], slopes[better]
        damping[active] = np.where(
            better & (fall > gain / 4), damping[active] / 5, np.maximum(5 * damping[active], 1e-3)
        )
    return parameters, converged
