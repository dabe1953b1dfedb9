"""What the card's `precision` means for each stage."""

from dataclasses import dataclass

import numpy as np

from lapht import progress
from lapht.card.load import CardFile
from lapht.device import DeviceInfo


@dataclass(frozen=True)
class Precision:
    name: str
    outer: np.dtype  # of links, the eigensolver, solutions and true residuals
    inner: np.dtype  # of the Krylov iterations
    tensors: np.dtype  # of stored modes, hadron tensors and contractions
    tolerance: float
    mode_tolerance: float


# name: (outer, inner, tensors), default tolerance, lowest tolerance, eigensolver's tolerance
_CHOICES = {
    "double": (("f8", "f8", "c16"), 1e-10, 1e-15, 1e-12),
    "mixed": (("f8", "f4", "c8"), 1e-8, 1e-15, 1e-8),
    "single": (("f4", "f4", "c8"), 1e-5, 2e-7, 1e-5),
}


def default_tolerance(name: str) -> float:
    return _CHOICES[name][1]


def precision_for(file: CardFile, device: DeviceInfo, earlier: str | None) -> Precision:
    """`earlier` is the default under which the folder was filled. Another device must not have that solved again."""
    compute = file.card.compute
    name: str = compute.precision or ("mixed" if device.doubles else "single")
    if not compute.precision and earlier == "single" != name:
        name = earlier
        progress.warn('the stored results are in single precision, so that is kept. `precision = "mixed"` starts anew')
    elif not compute.precision and earlier not in (None, name):
        progress.warn(
            f"{device.name} has no doubles, so it cannot use the stored results, which are in mixed precision"
        )
    if name != "single" and not device.doubles:
        remedy = 'Use precision = "single", or another device (`lapht devices`)'
        raise file.error([f'compute.precision: "{name}" needs doubles, and {device.name} has none. {remedy}'])
    types, default, lowest, mode_tolerance = _CHOICES[name]
    tolerance = compute.tolerance or default
    if tolerance < lowest:
        remedy = f"Use {lowest:g} or more, or a higher precision on a device with doubles"
        raise file.error([f"compute.tolerance: {tolerance:g} is out of reach in {name} precision. {remedy}"])
    outer, inner, tensors = map(np.dtype, types)
    return Precision(name, outer, inner, tensors, tolerance, mode_tolerance)
