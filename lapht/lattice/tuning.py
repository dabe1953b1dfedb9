"""How the Dirac kernels are launched on a device, and the cache of what was measured to suit it.

None of these choices changes a result.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from lapht.atomic import write_text
from lapht.device import Device
from lapht.device.environment import cache_folder
from lapht.digest import digest
from lapht.version import __version__


@dataclass(frozen=True)
class Tuning:
    lanes: int  # sources at once, in single precision
    groups_per_unit: int
    stream: bool  # whether large fields are written past the cache

    @classmethod
    def default(cls, device: Device) -> "Tuning":
        # On Intel's processors one core writes past the cache more slowly than through it.
        stream = device.vectorised and "Intel" not in device.info.name
        # PoCL deals out few groups all at once, and the kernel then waits for the slowest core.
        return cls(device.lanes(np.float32), 1024 if device.vectorised else 32, stream)

    @classmethod
    def cached(cls, device: Device) -> "Tuning | None":
        with suppress(OSError, ValueError, TypeError):
            found = cls(**json.loads(_path(device).read_text()))
            if found.lanes in lane_choices(device) and found.groups_per_unit in GROUP_CHOICES:
                return cls(int(found.lanes), int(found.groups_per_unit), bool(found.stream))
        return None

    @classmethod
    def current(cls, device: Device) -> "Tuning":
        return cls.cached(device) or cls.default(device)

    def save(self, device: Device) -> None:
        with suppress(OSError):  # it is then measured again next time
            write_text(_path(device), json.dumps(asdict(self)))


GROUP_CHOICES = (4, 16, 32, 128, 1024)


def lane_choices(device: Device) -> list[int]:
    most = 16 if device.vectorised else device.group_size
    return [n for n in (4, 8, 16, 32) if device.lanes(np.float32) // 4 <= n <= min(most, 2 * device.lanes(np.float32))]


def _path(device: Device) -> Path:
    info = device.info
    identity = (
        info.name,
        info.platform,
        info.driver,
        info.target,
        device.compute_units,
        device.vectorised,
        __version__,
    )
    return cache_folder() / "lapht" / f"tuning-{digest(identity)}.json"
