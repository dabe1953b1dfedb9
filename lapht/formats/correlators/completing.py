"""From the times that a file has to true ones, with NaN at those that it lacks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lapht.errors import InputError
from lapht.formats.correlators.joining import members_in
from lapht.formats.correlators.series import Series
from lapht.formats.limits import MOST_TIMES, check_array
from lapht.text import some


def in_true_times(series: Series, first_time: int | None, operators: Sequence[int]) -> Series:
    """A time is undefined if an entry is NaN there on all configurations. Any other NaN is a mistake."""
    values, notes = series.values, list(series.notes)
    times = np.array(series.times or range(values.shape[1]))
    if first_time is not None and first_time != times[0]:
        notes += [f"`first_time` makes the file's t = {times[0]} into {first_time}"] * bool(series.times)
        times = times - times[0] + first_time
    absent = np.isnan(values).all(0) if len(values) > 1 or series.times else np.zeros(values.shape[1:], bool)
    if len(lacking := np.argwhere(absent.all(0))) and not absent.all():
        sink, source = (operators[i] for i in lacking[0])
        raise InputError(f"it lacks the entry ({sink}, {source}) at all times. Keep a whole matrix with `select`")
    is_defined = np.asarray(~absent.any((1, 2)))
    if not is_defined.any():
        raise InputError("it is NaN, or lacks an entry, at every time")
    if len(wrong := np.argwhere(~np.isfinite(values) & is_defined[:, None, None])):
        row, t, sink, source = wrong[0]
        place = f"configuration {members_in(series)[row] if members_in(series) else row}, t = {times[t]}"
        place += f", sink {operators[sink]}, source {operators[source]}" * (values.shape[2] > 1)
        raise InputError(f"a NaN or an infinity at {place}" + " (all counted from 0)" * (not members_in(series)))
    if is_defined.all() and times[-1] == len(times) - 1:
        return replace(series, values=np.ascontiguousarray(values), notes=notes)
    if times[-1] >= max(MOST_TIMES, len(times)):
        raise InputError(
            f"it has t = {times[-1]}, and the limit is {MOST_TIMES - 1}. Check which numbers are the times"
        )
    check_array(shape := (len(values), times[-1] + 1, *values.shape[2:]), values.itemsize)
    whole = np.full(shape, complex(np.nan, np.nan) if values.dtype.kind == "c" else np.nan, values.dtype)
    whole[:, times[is_defined]] = values[:, is_defined]
    if gaps := sorted(set(range(times[0], times[-1] + 1)) - set(times[is_defined].tolist())):
        notes.append(f"it is undefined at t = {some(list(map(str, gaps)), 8)}")
    notes += [f"it starts at t = {times[0]}"] * bool(times[0] and first_time is None)
    return replace(series, values=whole, times=None, notes=notes)
