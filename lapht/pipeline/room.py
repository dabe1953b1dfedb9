"""The memory at hand for a card."""

from dataclasses import dataclass

from lapht.device import DeviceInfo
from lapht.device.memory import job_bytes, machine_bytes

RUNTIME_BYTES = 350 * 2**20  # Python, the libraries and the OpenCL compiler


@dataclass(frozen=True)
class MemoryBudget:
    limit: int  # a stage that needs more is refused
    aim: int  # batches are cut down to stay within this
    owner: str  # whose limit it is


def room_for(device: DeviceInfo, stated_gib: float | None, sharers: int, here: bool) -> MemoryBudget:
    """Unless `here`, the card's figure stands for the machine that will run it, and may be above this one's."""
    if device.kind == "GPU":
        found = MemoryBudget(device.memory + RUNTIME_BYTES, device.memory * 9 // 10, device.name)
    elif job := job_bytes():
        found = MemoryBudget(job, min(job * 9 // 10, machine_bytes() * 3 // 4), "this job")
    else:
        found = MemoryBudget(machine_bytes(), machine_bytes() * 3 // 4, "this machine")
    if sharers > 1:
        found = MemoryBudget(
            found.limit // sharers, found.aim // sharers, f"each of {sharers} workers on {found.owner}"
        )
    if stated_gib is None or (here and stated_gib * 2**30 > found.limit):
        return found
    return MemoryBudget(int(stated_gib * 2**30), int(0.95 * stated_gib * 2**30), "the card's `memory`")
