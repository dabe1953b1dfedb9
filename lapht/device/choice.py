"""Which device a run takes: the best of those wanted that gets a known problem right."""

import os
from collections.abc import Iterable
from functools import cache

from lapht import progress
from lapht.device import isolation, trial
from lapht.device.drivers import DeviceInfo, driver_settings, find_devices
from lapht.device.environment import driver_advice
from lapht.device.runtime import Device
from lapht.errors import InputError

# They change what a driver compiles, so a trial under other values does not count.
_COMPILER_SETTINGS = ("LAPHT_MAPPING", "POCL_EXTRA_BUILD_FLAGS", "POCL_WORK_GROUP_METHOD", "PYOPENCL_BUILD_OPTIONS")


def ranked(devices: Iterable[DeviceInfo]) -> list[DeviceInfo]:
    """The best first, and no emulator. An integrated GPU has the CPU's memory, so it must beat that on arithmetic."""
    real = [own for own in devices if not own.emulated]
    cpu_speed = max((own.speed for own in real if own.kind == "CPU"), default=0)

    def merit(device: DeviceInfo) -> tuple[int, bool]:
        if device.kind == "CPU":
            return 1, device.doubles
        if device.integrated:
            return 2 if device.doubles and device.speed > 2 * cpu_speed else 0, device.doubles
        return 2, device.doubles

    return sorted(real, key=lambda own: (*merit(own), not own.integrated), reverse=True)


def _matches(wanted: str, info: DeviceInfo) -> bool:
    """`PLATFORM[:DEVICE]`, each a number or a part of the name; or a part of the device's name alone."""
    if not wanted.replace(":", "").isdigit() and wanted.lower() in info.name.lower():
        return True
    parts = zip(wanted.lower().split(":"), info.identifier.split(":"), (info.platform, info.name), strict=False)
    return all(part == number if part.isdigit() else part in name.lower() for part, number, name in parts)


def _candidates(wanted: str | None) -> list[DeviceInfo]:
    found = list(find_devices())
    listing = "; ".join(f"{info.identifier} {info.name}" for info in found)
    if candidates := [own for own in found if _matches(wanted, own)] if wanted else ranked(found):
        return sorted(candidates, key=lambda own: own.emulated)
    if wanted:
        raise InputError(
            f"no OpenCL device matches '{wanted}' (from --device, [compute] device or PYOPENCL_CTX). "
            f"There are: {listing}"
        )
    raise InputError(f"the only OpenCL devices are emulators, which take --device: {listing}. {driver_advice()}")


@cache
def fault_of(device: DeviceInfo) -> str | None:
    """Why the device cannot be used. One that has passed on this machine is not tried again."""
    settings = [os.environ.get(name) for name in _COMPILER_SETTINGS]
    identity = [device.name, device.platform, device.driver, device.target, settings]
    if isolation.has_passed(identity):
        return None
    code = f"from {trial.__name__} import main; main({device.identifier!r})"
    if not (fault := isolation.fault_in(code, driver_settings())):
        isolation.note_passed(identity)
    return fault


def choose(wanted: str | None = None) -> DeviceInfo:
    """A device that the user names is never replaced by one of another name."""
    wanted, faults = wanted or os.environ.get("PYOPENCL_CTX"), list[str]()
    for device in _candidates(wanted):
        if not (fault := fault_of(device)):
            for text in faults:
                progress.warn(f"{text}. {device} is used instead")
            return device
        faults.append(f"{device} failed on a small known problem: {fault}")
    others = "`lapht devices` lists the others. " * bool(wanted)
    raise InputError(f"no OpenCL device works. {'. '.join(faults)}. {others}{driver_advice()}")


def open_device(wanted: str | None = None, announced: bool = False) -> Device:
    device = Device(choose(wanted))
    if announced:
        progress.say(f"device: {device.info}")
    return device
