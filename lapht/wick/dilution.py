"""Dilution schemes and Z4 noise."""

import hashlib
import re
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

_Z4 = np.array([1, 1j, -1, -1j])


@dataclass(frozen=True)
class Partition:
    """The projectors of one index: kind `1` (none), `F` (full), `I` (interlaced) or `B` (blocks)."""

    kind: str
    count: int = 0

    def __str__(self) -> str:
        return f"{self.kind}{self.count or ''}"

    def simplest(self, size: int) -> "Partition":
        """The same projectors, empty ones left out, under one name."""
        number = self.projectors(size)
        return Partition("F") if number == size else Partition("1") if number == 1 else self

    def projectors(self, size: int) -> int:
        return min(size, {"1": 1, "F": size}.get(self.kind, self.count))

    def owners(self, size: int) -> NDArray:
        """The projector that each index belongs to."""
        number, indices = self.projectors(size), np.arange(size)
        return indices * number // size if self.kind == "B" else indices % number


@dataclass(frozen=True)
class DilutionScheme:
    time: Partition
    spin: Partition
    mode: Partition

    @staticmethod
    @cache
    def parse(text: str) -> "DilutionScheme":
        """Raises ValueError for anything but the likes of `TF,SF,LI8`."""
        part = r"(1|F|[IB][1-9][0-9]{0,5})"
        match = re.fullmatch(rf"T{part},S{part},L{part}", "".join(text.upper().split()).strip("()"))
        if not match:
            raise ValueError(
                f"'{text}' is not a dilution scheme. Write time, spin and mode in this order, as in \"TF,SF,LI8\": "
                "each is 1 (none), F (full), IK (interlace K) or BK (K blocks), with K at least 1"
            )
        return DilutionScheme(*(Partition(word[0], int(word[1:] or 0)) for word in match.groups()))

    def __str__(self) -> str:
        return f"T{self.time},S{self.spin},L{self.mode}"

    def simplest(self, times: int, modes: int) -> "DilutionScheme":
        return DilutionScheme(self.time.simplest(times), self.spin.simplest(4), self.mode.simplest(modes))

    @property
    def is_exact(self) -> bool:
        return self.time.kind == self.spin.kind == self.mode.kind == "F"

    def size(self, modes: int) -> int:
        """Projectors, and so solves, for each time projector."""
        return self.spin.projectors(4) * self.mode.projectors(modes)

    def masks(self, modes: int) -> NDArray:
        """[projector, spin, mode]"""
        owners = self.spin.owners(4)[:, None] * self.mode.projectors(modes) + self.mode.owners(modes)
        return owners == np.arange(self.size(modes))[:, None, None]


def z4_noise(stream: str, times: int, modes: int) -> NDArray:
    """[t, spin, mode]: Philox4x64 keyed by the stream's name, with the counter running over the entries."""
    key = int.from_bytes(hashlib.sha256(stream.encode()).digest()[:16], "little")
    bits = np.random.Philox(key=key).random_raw(times * 4 * modes)
    return _Z4[bits >> np.uint64(62)].reshape(times, 4, modes)
