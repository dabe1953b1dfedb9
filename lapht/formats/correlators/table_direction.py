"""Which way time runs in a table of many columns, and whether they are all of one kind."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.phases import signal_sign
from lapht.errors import InputError
from lapht.formats.correlators.series import AmbiguousLayoutError, Layout

_BY_ROW, _BY_COLUMN = ["configuration", "t"], ["t", "configuration"]


def across(values: NDArray, indexed: Collection[str], meaning: str | None, layout: Layout) -> str:
    """What changes from one column to the next. `indexed` have columns of their own, and `meaning` is the header's."""
    if axes := [axis for axis in layout.axes or () if axis != "part"]:
        if axes not in (_BY_ROW, _BY_COLUMN, ["t"], ["average", "t"], ["t", "average"]) or axes[-1] in indexed:
            raise InputError('`axes` of a table names its rows and its columns, as in ["t", "configuration"]')
        return axes[-1]
    if meaning in ("t", "configuration") and meaning not in indexed:
        return meaning
    if "configuration" in indexed or len(values) == 1:
        return "t"
    axis = _decay_axis(values[:, ::2] if _alternates(values) else values)
    if "t" in indexed and axis != 0 and len(values) > 2:
        raise AmbiguousLayoutError(
            f"it has a column of times and {values.shape[1]} of values, which differ more than configurations do",
            {"if each is a configuration all the same": {"axes": _BY_COLUMN}},
        )
    if "t" in indexed or axis == 0:
        if layout.is_one_of_many:
            found = f"it has {values.shape[1]} values at each time"
            raise AmbiguousLayoutError(found, {"if they are sources, to be averaged": {"axes": ["t", "average"]}})
        return "configuration"
    if axis is None:
        raise AmbiguousLayoutError(
            f"it has {len(values)} rows of {values.shape[1]} values, which fall off in neither direction",
            {"if each row is a configuration": {"axes": _BY_ROW}, "if each is a time": {"axes": _BY_COLUMN}},
        )
    return "t"


def _decay_axis(values: NDArray) -> int | None:
    """The one along which the values clearly change as a correlator does with time."""
    sizes = abs(values)
    usable = np.isfinite(sizes) & (sizes > 0)
    if not usable.any():
        return None
    logs = np.log(np.where(usable, sizes, np.nan))[usable.any(1)][:, usable.any(0)]
    profiles = [np.nanmedian(logs, 1 - axis) for axis in (0, 1)]
    for axis in (1, 0):
        own, other = profiles[axis], profiles[1 - axis]
        scatter = 1.48 * np.median(abs(other - np.median(other)))
        if own.std() > max((2 if axis else 3) * scatter, other.std()):
            return axis
    return None


def _alternates(values: NDArray) -> bool:
    if values.shape[1] % 2 or values.shape[1] < 6:
        return False
    sizes = np.median(abs(values[:, :12]), 0)
    ratios = sizes[1:-1:2] / np.sqrt(sizes[:-2:2]) / np.sqrt(sizes[2::2])
    return bool((ratios < 0.6).all() or (ratios > 1.7).all())


def refuse_mixed_columns(values: NDArray, direction: str, lead: list[str]) -> None:
    """For real values with no names. `lead` are the roles of the columns before them."""
    axes, half = _BY_ROW if direction == "t" else _BY_COLUMN, values.shape[1] // 2
    real = {"if all are real values": {"axes": axes}}
    is_paired = direction == "t" and half > 2 and not values.shape[1] % 2
    if _alternates(values) or (is_paired and signal_sign(values[:, 2:12:2]) and not signal_sign(values[:, 1:12:2])):
        options = {"if they are imaginary parts": {"axes": [*axes, "part"]}}
        raise AmbiguousLayoutError("every second column is unlike its neighbours", options | real)
    is_strong = abs(values[:, half - 1].mean()) > 20 * values[:, half - 1].std() / np.sqrt(len(values))
    if is_paired and is_strong and not signal_sign(values[:, half:]):
        options = {"if the rest are imaginary parts": {"axes": ["configuration", "part", "t"]}}
        raise AmbiguousLayoutError("the signal ends with the first half of the columns", options | real)
    steps, sizes = np.diff(values[:, 0]), abs(values[:, :3].mean(0))
    scatter = values[:, :3].std(0) / sizes
    is_ruler = len(steps) > 3 and steps[0] and np.allclose(steps, steps[0], rtol=1e-4, atol=0)
    # A correlator normalised at t = 0 has no scatter there at all.
    is_steady = (
        direction == "t" and half > 1 and 1e-12 < scatter[0] < scatter[1] / 20 and sizes[0] < sizes[1] > sizes[2]
    )
    if is_ruler or is_steady:
        options = {"if the values come after it": {"columns": [*lead, "skip"]}}
        raise AmbiguousLayoutError(f"column {len(lead) + 1} is unlike the values after it", options | real)
