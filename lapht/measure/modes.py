"""The modes stage: the lowest eigenvectors of the Laplacian on every time slice."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import log10

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.card.fields import Smearing, Stout
from lapht.device import Array, Device
from lapht.laph.modes import count_below, slice_batches, slice_modes
from lapht.lattice.gauge import complex_of
from lapht.lattice.laplacian import LAPLACIAN_FLOPS
from lapht.measure.gauge import Gauge
from lapht.measure.stage import Cost, Stage, Task
from lapht.results.fields import laplacian_inputs
from lapht.results.store import Reader, ResultFile
from lapht.solvers.chebyshev_subspace import Eigenpairs, block_size

_STEPS_A_DIGIT, _PRODUCTS = 16, 60  # of the eigensolver on one slice, as measured


def count_from_cutoff(first: Gauge, stout: Stout, cutoff: float, find: bool) -> int | None:
    """Nv for the whole ensemble: the mean number of modes below the cutoff on its first configuration.

    Unless `find`, it is None while it is not stored.
    """
    space = first.space
    result = ResultFile("cutoff", laplacian_inputs(first.field, stout, space.precision.name) | {"cutoff": cutoff})
    if space.store.has(result):
        return int(space.store.attributes(result)["eigenvectors"])
    if not find:
        return None
    slices = first.smeared(stout, [[t] for t in range(space.lattice.t)])
    if count := round(count_below(slices, space.lattice, cutoff, max(1e-6, space.precision.mode_tolerance))):
        with space.write(result) as file:
            file.note(eigenvectors=count)
        progress.say(f"the cutoff {cutoff:g} gives {count} eigenvectors")
    return count


@dataclass(frozen=True, eq=False)
class Modes(Stage):
    gauge: Gauge
    smearing: Smearing
    eigenvectors: int

    @cached_property
    def result(self) -> ResultFile:
        inputs = laplacian_inputs(self.gauge.field, self.smearing.stout, self.space.precision.name)
        return ResultFile("modes", inputs | {"eigenvectors": self.eigenvectors})

    def files(self) -> str:
        return self.result.name

    def tasks(self, channels: Sequence[str] | None = None) -> Iterator[Task]:
        yield from self.gauge.tasks()
        if (channels is None or channels) and not self.space.store.has(self.result):
            yield "modes", partial(self.make)

    @contextmanager
    def opened(self) -> Iterator[tuple[Reader, Callable[[int], NDArray]]]:
        """The result, and the modes of a slice as [site, colour, n]."""
        with self.space.store.read(self.result) as reader:
            yield reader, partial(reader.array, "eigenvectors")

    def cost(self) -> Cost:
        lattice, precision = self.space.lattice, self.space.precision
        batch, rows = len(self._batches[0]), 3 * lattice.slice_volume
        block = block_size(self.eigenvectors, rows, 4)
        numbers = batch * (72 * lattice.slice_volume + 6 * rows * block)
        # The filter's degree grows as the share of the spectrum that is wanted shrinks.
        steps = -log10(precision.mode_tolerance) * _STEPS_A_DIGIT * (rows / block) ** (1 / 6)
        width = precision.outer.itemsize / 4
        work = {
            "laplacian": LAPLACIAN_FLOPS * lattice.volume * block * steps * width,
            "product": 8 * lattice.t * rows * block**2 * _PRODUCTS * width,
            "launches": steps * max(1, lattice.t * rows * block / 2**19),
        }
        disk = lattice.t * rows * self.eigenvectors * precision.tensors.itemsize
        return Cost(2 * precision.outer.itemsize * numbers, disk, work=work)

    @property
    def _batches(self) -> list[range]:
        return slice_batches(self.space.lattice, self.eigenvectors, complex_of(self.space.precision.outer))

    def _solved(self) -> Iterator[Eigenpairs]:
        """Ranks take the batches in turn. They then reach the leader in order, with the same bits for any number."""
        ranks, precision = self.space.ranks, self.space.precision
        for smeared in self.gauge.smeared(self.smearing.stout, self._batches[ranks.index :: ranks.count]):
            pairs = slice_modes(smeared, self.eigenvectors, precision.mode_tolerance)
            yield replace(pairs, vectors=np.ascontiguousarray(pairs.vectors, precision.tensors))

    def make(self) -> None:
        lattice, precision, count = self.space.lattice, self.space.precision, self.eigenvectors
        if (solved := self.space.ranks.funnel(self._solved())) is None:
            return
        values, following = np.empty((lattice.t, count)), np.empty(lattice.t)
        hashed, residual = hashlib.sha256(), 0.0
        with self.space.write(self.result) as file, progress.task("modes", lattice.t) as advance:
            file.create("eigenvectors", (lattice.t, lattice.slice_volume, 3, count), precision.tensors, split=1)
            for slices, pairs in zip(self._batches, solved, strict=True):
                vectors = pairs.vectors.reshape(len(slices), -1, 3, count)
                file.fill("eigenvectors", slice(slices.start, slices.stop), vectors)
                values[slices], following[slices] = pairs.values, pairs.next_values
                hashed.update(vectors.data)
                residual = max(residual, pairs.residual)
                advance(len(slices))
            file.put("eigenvalues", values)
            file.note(residual=residual, content=hashed.hexdigest())
        if (following - values[:, -1]).min() < precision.mode_tolerance:
            progress.warn(
                f"{self.gauge.configuration.name}: {count} eigenvectors cut through a degenerate eigenvalue, so the "
                "smearing breaks the lattice's symmetry. Take the whole multiplet, or use `cutoff`"
            )


class DeviceModes:
    """The modes of a slice, [site, colour, n]. Up to `most_bytes` of them stay on the device, as they are stored."""

    def __init__(self, device: Device, reader: Reader, dtype: np.dtype, most_bytes: int) -> None:
        self._device, self._reader, self._dtype, self._most_bytes = device, reader, dtype, most_bytes
        self._kept: dict[int, Array] = {}

    def __call__(self, t: int) -> Array:
        modes = self._kept.get(t) or self._device.upload(self._reader.array("eigenvectors", t))
        if (len(self._kept) + 1) * modes.size * modes.dtype.itemsize <= self._most_bytes:
            self._kept[t] = modes
        return self._device.convert(modes, self._dtype)
