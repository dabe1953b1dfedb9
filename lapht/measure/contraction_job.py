"""Channels that are contracted together: their passes, planned once for all configurations, and their sums."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.laph.slice_fields import SliceSpace
from lapht.laph.sweep import Pass, TensorSupply, passes
from lapht.wick.plan import MatrixPlan
from lapht.wick.work import Work

USUAL_MEMORY = 5 * 2**30
"""What the tensors take at most, unless the card states the memory. It grows once a slice's modes are large."""
_USUAL_SLICE_BYTES = 2**27
_PLAN_BYTES = 2**15  # for each block
_PLANNED_SHARE = 0.9  # buffers are rounded up, and the kernels have tables

Member = tuple[MatrixPlan, frozenset[int]]
"""A channel, and the positions of those operators whose entries with each other are known already."""


@dataclass(frozen=True)
class ContractionJob:
    space: SliceSpace
    members: tuple[Member, ...]
    source_times: tuple[int, ...]
    stored: bool  # whether the tensors are read
    free_bytes: int
    is_stated: bool  # whether that memory is the card's, and so meant to be used

    @cached_property
    def starts(self) -> list[int]:
        """Of each channel in the vector of one time's entries, and the end."""
        return list(accumulate((plan.entries for plan, _ in self.members), initial=0))

    @cached_property
    def _host_bytes(self) -> int:
        """Of the sums and of the plan."""
        blocks = sum(len(plan.blocks(kept)) for plan, kept in self.members)
        return 16 * self.starts[-1] * (self.space.lattice.t + 2) + _PLAN_BYTES * blocks

    @property
    def _most_bytes(self) -> int:
        usual = int(USUAL_MEMORY * max(1, self.space.block * self.space.dtype.itemsize / _USUAL_SLICE_BYTES))
        free = self.free_bytes - self._host_bytes
        return free if self.is_stated else min(free, usual)

    @property
    def passes(self) -> list[Pass]:
        return _passes(self, int(self._most_bytes * _PLANNED_SHARE))

    @cached_property
    def _held(self) -> int:
        return max(plan.memory(len(times)) for plan, times in self.passes)

    @property
    def _idle(self) -> int:
        """Buffers that wait to be used again save time, so they take what is left."""
        return max(0, min(self._most_bytes - self._held, 2 * self._held))

    @property
    def memory(self) -> int:
        return self._host_bytes + self._held + self._idle

    @property
    def work(self) -> Work:
        return Work.total(plan.work(len(times)) for plan, times in self.passes)

    def empty_sums(self) -> NDArray:
        return np.zeros((self.space.lattice.t, self.starts[-1]), complex)

    def add(self, sums: NDArray, supply: TensorSupply, antiperiodic: bool, own: range, done: int) -> Iterator[int]:
        """Adds to the means [t - t0, entry], from the slice after the first `done` of `own` in all passes.

        After each slice it yields how many are done.
        """
        times, count = len(own), len(self.source_times)
        flips = [-1 if antiperiodic and plan.operators[0].is_fermionic else 1 for plan, _ in self.members]
        wrapped = np.repeat(flips, np.diff(self.starts))
        left = times * len(self.passes) - done
        with progress.task("contracting slices", left) as advance, self.space.device.keeping_idle(self._idle):
            for number, (plan, source_times) in enumerate(self.passes):
                if slices := own[max(0, done - number * times) :]:
                    for t, results in plan.run(supply, source_times, slices, self.starts[-1]):
                        for t0, values in results:
                            sums[t - t0] += (values * wrapped if t < t0 else values) / count
                        advance(1)
                        yield number * times + own.index(t) + 1


@lru_cache(maxsize=4)
def _passes(job: ContractionJob, most_bytes: int) -> list[Pass]:
    members = zip(job.members, job.starts, strict=False)
    blocks = [block for (plan, kept), start in members for block in plan.blocks(kept, start)]
    return passes(job.space, blocks, job.source_times, job.stored, most_bytes)
