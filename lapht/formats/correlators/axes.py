"""From an array as a file has it to [configuration, t, sink, source]."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.phases import signal_sign
from lapht.errors import InputError
from lapht.formats.correlators.arrays import joined
from lapht.formats.correlators.series import ARRANGED, AmbiguousLayoutError, Layout, Series


def numbers(values: NDArray, name: str = "") -> NDArray:
    if values.dtype.kind not in "fciu":
        raise InputError(f"it holds {values.dtype}{f' in {name!r}' * bool(name)}, but numbers are needed")
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)


def pairing_doubt(imaginary: NDArray, what: str) -> list[str]:
    """For [configuration, t] that nothing but its place marks as an imaginary part."""
    if signal_sign(imaginary[:, np.isfinite(imaginary).all(0)][:, :8]) not in (1, -1):
        return []
    return [f"{what} was taken for the imaginary part, but it has a signal of its own. Check that it is one"]


def _usual_axes(values: NDArray, name: str, is_one: bool) -> list[str]:
    shape, lead = values.shape[not is_one :], [] if is_one else ["configuration"]
    has_parts = values.dtype.kind != "c" and len(shape) in (2, 4) and shape[-1] == 2 and shape[0] > 2
    inner = shape[1 : len(shape) - has_parts]
    if shape and (not inner or (len(inner) == 2 and inner[0] == inner[1])):
        matrix = [*lead, "t", *["sink", "source"][: len(inner)], *["part"] * has_parts]
        if not (is_one and len(shape) == 3 and shape[0] <= 2 < shape[1]):
            return matrix
    if inner == (1,):
        return [*lead, "t", "average"]
    found = f"{repr(name) if name else 'it'} has the shape {values.shape}"
    part = ["part"] * (len(shape) == 3 and shape[-1] == 2 and values.dtype.kind != "c")
    options = {}
    if len(shape) - len(part) == 2:
        options[f"if the {shape[0]} are sources, to be averaged"] = [*lead, "average", "t", *part]
        options[f"if the {shape[1]} are"] = [*lead, "t", "average", *part]
        if is_one:
            options[f"if the {shape[0]} are configurations"] = ["configuration", "t", *part]
    elif len(shape) == 3 and shape[0] == shape[1]:
        options["if t comes last"] = [*lead, "sink", "source", "t"]
    if len(shape) == 3 and not is_one and values.shape[0] == shape[0]:
        options["if the operators come first"] = ["sink", "source", "configuration", "t"]
    needed = f"[{', '.join([*lead, 't'])}] or [{', '.join([*lead, 't'])}, sink, source], with as many sinks as sources,"
    found = f"{found}, but {needed} is needed"
    if options:
        raise AmbiguousLayoutError(found, {when: {"axes": axes} for when, axes in options.items()})
    remedy = 'If each configuration has a file, name them all, as in `file = "pion.*.h5"`' if not shape else ""
    raise InputError(f"{found}. {remedy or 'Name its axes with `axes`'}")


def arranged(series: Series, layout: Layout, name: str) -> Series:
    values, notes, doubts = numbers(series.values, name), list(series.notes), list(series.doubts)
    if not values.size:
        raise InputError(f"it is empty: its shape is {values.shape}")
    given: Sequence[str] | None = series.axes or layout.axes
    axes = list(given or _usual_axes(values, name, layout.is_one_of_many and not series.origin))
    if len(axes) != values.ndim:
        raise InputError(f"`axes` names {len(axes)}, but {repr(name) if name else 'it'} has the shape {values.shape}")
    if "configuration" not in axes and not layout.is_one_of_many:
        raise InputError('`axes` needs "configuration", unless `file` or `dataset` is a pattern')
    if "part" in axes:
        if values.shape[place := axes.index("part")] != 2 or values.dtype.kind == "c":
            raise InputError(f'the axis "part" needs two real numbers, and it has {values.shape[place]} {values.dtype}')
        values = joined(*np.moveaxis(values, place, 0))
        axes.remove("part")
        if not given:
            notes.append("its last axis is read as the real and imaginary part")
            doubts += pairing_doubt(values.imag, "the second of its last axis") if axes == [*ARRANGED[:2]] else []
    if averaged := tuple(i for i, axis in enumerate(axes) if axis == "average"):
        values, axes = values.mean(averaged), [axis for axis in axes if axis != "average"]
    lacking = [axis for axis in ARRANGED if axis not in axes]
    values = values.reshape(*values.shape, *[1] * len(lacking)).transpose(
        [[*axes, *lacking].index(a) for a in ARRANGED]
    )
    if values.shape[2] != values.shape[3]:
        raise InputError(f"it has {values.shape[2]} sinks and {values.shape[3]} sources, and needs as many of each")
    if series.origin and series.origin.members and len(series.origin.members) != len(values):
        raise InputError(f"it states {len(series.origin.members)} configurations, and `axes` makes {len(values)}")
    if series.times and len(series.times) != values.shape[1]:
        found = f"it states {len(series.times)} times, and its array has the shape {series.values.shape}"
        if not given and series.values.ndim == 2:
            raise AmbiguousLayoutError(found, {"if t comes first": {"axes": ["t", "configuration"]}})
        raise InputError(f"{found}. Check `axes`")
    return replace(series, values=values, axes=ARRANGED, notes=notes, doubts=doubts)
