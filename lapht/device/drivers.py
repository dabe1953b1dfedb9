"""Loading the OpenCL drivers, and what they say of their devices."""

import os
import shutil
import socket
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from lapht import progress
from lapht.device import embedded, environment, isolation
from lapht.errors import InputError

environment.prepare()

import pyopencl as cl  # noqa: E402
import pyopencl.cltypes  # noqa: E402
import pyopencl.tools  # noqa: E402

_VENDORS = "OCL_ICD_VENDORS"
_LISTING = """
import contextlib, pyopencl
with contextlib.suppress(pyopencl.Error):
    for platform in pyopencl.get_platforms():
        with contextlib.suppress(pyopencl.Error):
            platform.get_devices()
"""
_EMULATORS = ("emulat", "simulat", "oclgrind", "llvmpipe", "softpipe", "swiftshader", "basic render")


@dataclass(frozen=True)
class DeviceInfo:
    identifier: str  # "platform:device", as in PYOPENCL_CTX
    name: str
    platform: str
    kind: str
    doubles: bool
    memory: int
    largest_allocation: int
    driver: str = ""
    target: str = ""  # the processor that the embedded driver compiles for
    emulated: bool = False
    integrated: bool = False  # a GPU that shares the host's memory
    speed: int = 0  # arithmetic lanes times MHz: enough to tell a small GPU from a large one

    def __str__(self) -> str:
        return f"{self.name} ({self.identifier}, {self.platform}" + f", for {self.target}" * bool(self.target) + ")"


def _describe(identifier: str, device: Any) -> DeviceInfo:
    name, platform, is_cpu = device.name.strip(), device.platform.name.strip(), device.type & cl.device_type.CPU
    unified = False
    with suppress(cl.Error):  # OpenCL 2 made this question optional
        unified = bool(device.host_unified_memory)
    lanes = 2 * device.native_vector_width_float if is_cpu else 8 if "intel" in device.vendor.lower() else 64
    return DeviceInfo(
        identifier,
        name,
        platform,
        "CPU" if is_cpu else "GPU",
        "cl_khr_fp64" in device.extensions,
        device.global_mem_size,
        device.max_mem_alloc_size,
        device.driver_version,
        embedded.retarget(device),
        any(word in f"{name} {platform}".lower() for word in _EMULATORS),
        unified and not is_cpu,
        lanes * device.max_compute_units * device.max_clock_frequency,
    )


@cache
def driver_settings() -> dict[str, str]:
    """The environment that hides the drivers which crash as they are loaded. It is empty if none does."""
    folder = Path(os.environ.get(_VENDORS) or os.environ.get("OPENCL_VENDOR_PATH") or "/etc/OpenCL/vendors")
    files = [path for path in sorted(folder.glob("*.icd")) if os.access(path, os.R_OK)] if os.path.isdir(folder) else []
    identity = [socket.gethostname(), [(str(path), path.stat().st_mtime_ns) for path in files]]
    if not files or isolation.has_passed(identity):
        return {}
    if not isolation.fault_in(_LISTING):
        isolation.note_passed(identity)
        return {}
    (sound := environment.scratch_folder() / "vendors").mkdir()
    for path in files:
        shutil.copy(path, sound)
        if fault := isolation.fault_in(_LISTING, {_VENDORS: str(sound)}):
            progress.warn(f"the OpenCL platform of {path} is left out, since {fault}")
            (sound / path.name).unlink()
    return {_VENDORS: str(sound)}


def _platforms() -> list[Any]:
    """Batch jobs inherit this process's environment, so the setting lasts only while the drivers load."""
    settings, before = driver_settings(), os.environ.get(_VENDORS)
    os.environ.update(settings)
    try:
        return list(cl.get_platforms())
    except cl.Error:
        return []
    finally:
        if before is None:
            os.environ.pop(_VENDORS, None)
        else:
            os.environ[_VENDORS] = before


@cache
def find_devices() -> dict[DeviceInfo, Any]:
    """Each with pyopencl's object for it."""
    found: dict[DeviceInfo, Any] = {}
    for p, platform in enumerate(_platforms()):
        with suppress(cl.Error):
            found |= {_describe(f"{p}:{d}", device): device for d, device in enumerate(platform.get_devices())}
    if not found:
        raise InputError(f"no OpenCL device was found. {environment.driver_advice()}")
    return found
