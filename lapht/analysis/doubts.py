"""Signs that rows of data are not independent measurements on one ensemble."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from lapht.text import some

_SAME = 1e-4  # of the scatter, at every time
_FAR = 25  # robust standard deviations. A late correlator has long tails, which must pass
_EXPLAINED = 0.7  # the share of the variance that a step must explain; a steady drift gives 0.75
_FEWEST, _FEWEST_FOR_A_STEP = 6, 16
# A plaquette scatters by about these over the square root of the volume.
_PLAQUETTE_SCATTER = (0.05, 0.25)


def row_names(count: int) -> list[str]:
    """For configurations that have no others."""
    return [f"configuration {i}" for i in range(count)]


def _listed(names: Sequence[str], positions: NDArray) -> str:
    return some([names[i] for i in positions])


def _robust_scatter(values: NDArray) -> NDArray:
    return 1.48 * np.median(abs(values - np.median(values, 0)), 0)


def doubts_about(values: NDArray, names: Sequence[str], window: Sequence[int] | None = None) -> list[str]:
    """`values` is real [configuration, t]. Only the likeliest cause is named, since one fault shows in several ways."""
    with np.errstate(all="ignore"):
        largest = abs(values).max(0)
        scaled = values / largest
        varying = np.flatnonzero(scaled.std(0) > 1e-11)
        used = varying if window is None else np.intersect1d(varying, window)
        if len(values) < 3 or not len(used):
            return []
        found = (
            _layout(values[:, np.isfinite(largest)])
            or _empty(scaled[:, varying], names)
            or _outliers(scaled[:, used], names)
        )
        if not found and len(varying) >= 3:
            found = _repeats(scaled[:, varying], names) or _mean_among_them(scaled[:, varying], names)
        found = found or _step(scaled[:, used], names)
    return [found] if found else []


def _layout(values: NDArray) -> str | None:
    if len(values) < _FEWEST:
        return None
    first, logs = values[:, 0], np.log(abs(values))
    if abs(first).max() < 1e8 and (abs(first - first.round()) < 1e-6).all() and (np.diff(first) > 0.5).all():
        return "its values at t = 0 are rising whole numbers. If they number the configurations, take that column out"
    rows, columns = np.median(logs, 1), np.median(logs, 0)
    if values.shape[1] > 2 and np.ptp(rows) > max(2, 5 * np.ptp(columns)) and np.diff(rows).std() < 0.7 * rows.std():
        return (
            "it decays from one configuration to the next, and not with t. The axes must be [configuration, t], or "
            "else `axes` must name them"
        )
    return None


def _empty(values: NDArray, names: Sequence[str]) -> str | None:
    sizes = abs(values).max(1)
    if len(empty := np.flatnonzero(sizes < 1e-10 * np.median(sizes))):
        return f"it is zero at all times on {_listed(names, empty)}, as after a failed measurement"
    return None


def _outliers(values: NDArray, names: Sequence[str]) -> str | None:
    scatter, offsets = _robust_scatter(values), abs(values - np.median(values, 0))
    if len(values) < _FEWEST or not (scatter > 1e-14).all():
        return None
    distances = np.median(offsets / scatter, 1)
    # The scatter of a few values can be small by chance.
    far = np.flatnonzero(distances > _FAR * max(1, 20 / len(values)))
    if (distances[far] ** 2).sum() <= (distances**2).sum() / 2:
        return None
    return (
        f"most of its error comes from {_listed(names, far)}, up to {distances.max():.3g} times the usual scatter "
        "away. Check for a damaged measurement, another normalisation or an exceptional configuration"
    )


def _in_scatters(values: NDArray) -> NDArray:
    return (values - values.mean(0)) / np.maximum(_robust_scatter(values), 0.01 * values.std(0))


def _repeats(values: NDArray, names: Sequence[str]) -> str | None:
    from scipy.spatial import KDTree

    tree = KDTree(points := _in_scatters(values))
    earliest = np.array([min(near) for near in tree.query_ball_point(points, _SAME, p=np.inf)])
    if not len(copies := np.flatnonzero(earliest < np.arange(len(values)))):
        return None
    more = f", and {len(copies) - 1} more repeat others" * (len(copies) > 1)
    return f"{names[copies[0]]} repeats {names[earliest[copies[0]]]}{more}. Copies make the error too small"


def _mean_among_them(values: NDArray, names: Sequence[str]) -> str | None:
    distances = abs(_in_scatters(values)).max(1)
    if len(values) < _FEWEST or distances.min() > 10 * _SAME:
        return None
    return (
        f"{names[int(distances.argmin())]} is the mean of the others, as in a file of jackknife samples. Those would "
        "make the error far too small: give the value on each configuration"
    )


def _step(values: NDArray, names: Sequence[str]) -> str | None:
    count = len(values)
    if count < _FEWEST_FOR_A_STEP:
        return None
    before = np.arange(3, count - 2)[:, None]
    sums = np.cumsum(values - values.mean(0), 0)[before[:, 0] - 1]
    explained = np.median(sums**2 / (before * (count - before) * values.var(0)), 1)
    if explained.max() < _EXPLAINED:
        return None
    return (
        f"its values before {names[before[explained.argmax(), 0]]} differ from the later ones by more than they "
        "scatter. The chain may not be in equilibrium, or the data may be sorted, or come from two ensembles"
    )


def doubts_about_plaquettes(plaquettes: NDArray, names: Sequence[str], volume: int) -> Iterator[str]:
    """A gauge transformation, a shift or a change of precision leaves a field's plaquette as it is."""
    count, (least, most) = len(plaquettes), np.divide(_PLAQUETTE_SCATTER, np.sqrt(volume))
    order = np.argsort(plaquettes, kind="stable")
    # Among many fields two are close by chance, so the limit falls with the number of pairs.
    twins = np.flatnonzero(np.diff(plaquettes[order]) <= min(1e-8, 0.01 * least / count**2))
    if len(twins):
        first, second = sorted(order[twins[0] : twins[0] + 2])
        more = f", and so do {len(twins) - 1} more pairs" * (len(twins) > 1)
        yield (
            f"{names[second]} holds the same field as {names[first]}, to judge by its plaquette{more}. Copies make "
            "errors too small"
        )
    scatter = np.clip(_robust_scatter(plaquettes), least, most) if count >= 10 else most
    if len(far := np.flatnonzero(abs(plaquettes - np.median(plaquettes)) > 10 * scatter)):
        yield (
            f"the plaquette of {_listed(names, far)} is far from the ensemble's: {plaquettes[far[0]]:.5f} against "
            f"{np.median(plaquettes):.5f}. Check for a field of another ensemble, or one that is not thermalised"
        )
