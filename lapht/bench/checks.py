"""Whether a device computes the right numbers: small studies against stored values, and products against NumPy."""

import json
import time
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from lapht import progress
from lapht.bench.commands import watched
from lapht.bench.trajectory import short_trajectory
from lapht.device import Device
from lapht.device.runtime import driver_errors
from lapht.device.tensor import einsum
from lapht.errors import ComputationError

CARD = Path(__file__).parent / "checked/correlators.toml"
_VALUES = CARD.with_name("values.json")  # the correlators are from the dense calculation of the tests
_PRODUCTS = [
    ("ik,kj->ij", (101, 259), (259, 133)),
    ("ki,kj->ij", (9001, 20), (9001, 24)),
    ("ik,k->i", (70, 5003), (5003,)),
    ("ki,k->i", (5003, 70), (5003,)),
]


def stored(name: str) -> NDArray:
    return np.array(json.loads(_VALUES.read_text(encoding="utf-8"))[name])


def _run(device: Device, card: dict[str, Any], exports: list[list[str]]) -> list[NDArray]:
    """In processes of their own, as a user would, and so that a crash is a result too."""
    with TemporaryDirectory() as temporary:
        folder, found = Path(temporary), []
        (folder / "card.toml").write_text(tomli_w.dumps(card), encoding="utf-8")
        watched(
            ["correlate", "card.toml", "--output", "out", "--device", device.info.identifier], folder, folder / "out"
        )
        for words in exports:
            watched(["export", "out", *words, "--to", "array.npy"], folder, folder / "out")
            found.append(np.load(folder / "array.npy"))
    return found


def products(device: Device) -> float:
    """In each precision, as a multiple of its rounding unit."""
    rng, errors = np.random.default_rng(0), []
    for real in {np.dtype(np.float32), device.widest}:
        for formula, *shapes in _PRODUCTS:
            a, b = (rng.normal(size=(*shape, 2)).astype(real) @ np.array([1, 1j]) for shape in shapes)
            left, right = (device.upload(own, np.result_type(real, np.complex64)) for own in (a, b))
            found, expected = device.download(einsum(device, formula, left, right)), np.einsum(formula, a, b)
            errors.append(abs(found - expected).max() / abs(expected).max() / np.finfo(real).eps)
    return float(np.max(errors))


def correlators(device: Device, **compute: object) -> float:
    """From the heat bath to the contraction. Each entry's error is relative to its operators' sizes at that time."""
    card, errors = tomllib.loads(CARD.read_text(encoding="utf-8")) | {"compute": compute}, []
    exports = [["correlators", "--channel", name, "--raw"] for name in card["channels"]]
    for name, found in zip(card["channels"], _run(device, card, exports), strict=True):
        expected = stored(name) @ np.array([1, 1j])
        sizes = np.sqrt(abs(expected).max(-1)[:, :, None] * abs(expected).max(-2)[:, None])
        errors.append((abs(found[0, : len(expected)] - expected) / sizes).max())
    return float(np.max(errors))


def trajectory(device: Device) -> float:
    """The error of ΔH, or a thousand times that of the plaquette."""
    return float(np.max(abs(short_trajectory(device) - stored("trajectory")) * [1, 1000]))


def checks_for(device: Device) -> dict[str, tuple[Callable[[Device], float], float]]:
    """Each check, and the error that it may have."""
    single: dict[str, Any] = {"precision": "single", "tolerance": 1e-6}
    double: dict[str, Any] = {"precision": "double", "tolerance": 1e-12}
    checks: dict[str, tuple[Callable[[Device], float], float]] = {
        "products": (products, 100),
        "correlators, single, BiCGStab": (partial(correlators, **single, solver="krylov"), 2e-4),
        "correlators, single, multigrid": (partial(correlators, **single, solver="multigrid"), 2e-4),
        "trajectory": (trajectory, 1e-4 if device.info.doubles else 1e-2),
    }
    if device.info.doubles:
        mixed: dict[str, Any] = {"precision": "mixed", "tolerance": 1e-9}
        checks["correlators, mixed, multigrid"] = (partial(correlators, **mixed, solver="multigrid"), 1e-4)
        checks["correlators, double, BiCGStab"] = (partial(correlators, **double, solver="krylov"), 1e-8)
    return checks


def check_device(device: Device) -> dict[str, dict[str, Any]]:
    """A check that cannot finish has failed, and the others still run."""
    results, checks = dict[str, dict[str, Any]](), checks_for(device)
    with progress.task("checks", len(checks)) as advance:
        for name, (check, allowed) in checks.items():
            start, error, message = time.perf_counter(), np.nan, None
            try:
                with driver_errors():
                    error = check(device)
            except ComputationError as failure:
                message = str(failure)
            results[name] = {"passed": bool(error <= allowed), "error": error if np.isfinite(error) else None}
            results[name] |= {"allowed": allowed, "seconds": time.perf_counter() - start, "message": message}
            advance(1)
    return results
