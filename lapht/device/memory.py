"""The host's memory. Limits leave out what is free at the moment, so that a run can be repeated."""

import ctypes
import mmap
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def ask_for_huge_pages(address: int, size: int) -> None:
    """Linux often gives them only on request. Fields are then quicker to touch for the first time, and to stride."""
    if hasattr(mmap, "MADV_HUGEPAGE"):
        skipped = -address % mmap.PAGESIZE
        ctypes.CDLL(None).madvise(
            ctypes.c_void_p(address + skipped), ctypes.c_size_t(size - skipped), mmap.MADV_HUGEPAGE
        )


def machine_bytes() -> int:
    return int(psutil.virtual_memory().total)


def job_bytes() -> int | None:
    """The limit of a container or a batch job."""
    return min((limit for limit in _limits() if 0 < limit < machine_bytes()), default=None)


def _limits() -> Iterator[int]:
    with suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20
    with suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) * 2**20
    lines: list[str] = []
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    for _, controller, group in (line.split(":", 2) for line in lines):
        if controller in ("", "memory"):
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                with suppress(OSError, ValueError):
                    yield int((_CGROUPS / controller / folder / name).read_text())
