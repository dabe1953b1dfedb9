"""Computing and storing the LapH modes, and reading them back."""

import hashlib

import numpy as np

from lapht import progress
from lapht.device import Array, Device
from lapht.laph.modes import count_below, slice_modes
from lapht.pipeline.work import Work
from lapht.results.store import Reader, ResultFile, create, put

_CACHED_BYTES = 2**30


def count_result(first: Work, cutoff: float) -> ResultFile:
    return ResultFile("cutoff", first.laplacian_inputs | {"cutoff": cutoff})


def count_from_cutoff(first: Work, cutoff: float) -> int:
    """Nv for the whole ensemble: the mean number of modes below the cutoff on its first configuration."""
    study, result = first.study, count_result(first, cutoff)
    if not study.store.has(result):
        mean = count_below(first.gauge(first.smearing_stout), cutoff, max(1e-6, study.precision.mode_tolerance))
        if round(mean) == 0:
            raise study.file.error(
                [f"smearing.cutoff: no mode lies below {cutoff:g}. Raise it, or smear the links more"]
            )
        with study.store.write(result, study.device.info.name) as file:
            file.attrs["eigenvectors"] = round(mean)
        progress.say(f"the cutoff {cutoff:g} gives {round(mean)} eigenvectors")
    with study.store.read(result.name) as reader:
        return int(reader.attributes["eigenvectors"])


def make_modes(work: Work) -> None:
    study, lattice, count = work.study, work.field.lattice, work.eigenvectors
    precision, smeared = study.precision, work.gauge(work.smearing_stout)
    values, following = np.empty((lattice.t, count)), np.empty(lattice.t)
    hashed, residual = hashlib.sha256(), 0.0
    with study.store.write(work.modes, study.device.info.name) as file, progress.task("modes", lattice.t) as advance:
        vectors = create(file, "eigenvectors", (lattice.t, lattice.slice_volume, 3, count), precision.tensors, split=1)
        for slices, pairs in slice_modes(smeared, count, precision.mode_tolerance):
            stored = np.ascontiguousarray(pairs.vectors, precision.tensors).reshape(len(slices), -1, 3, count)
            vectors[slices.start : slices.stop] = stored
            values[slices], following[slices] = pairs.values, pairs.next_values
            hashed.update(stored.data)
            residual = max(residual, pairs.residual)
            advance(len(slices))
        put(file, "eigenvalues", values)
        file.attrs.update(residual=residual, content=hashed.hexdigest())
    if (following - values[:, -1]).min() < precision.mode_tolerance:
        progress.warn(
            f"{work.member.name}: {count} eigenvectors cut through a degenerate eigenvalue, so the smearing breaks the "
            "lattice's symmetry. Take the whole multiplet, or use `cutoff`"
        )


class DeviceModes:
    """The modes of a slice, [site, colour, n]. As many slices as fit a fixed budget stay on the device."""

    def __init__(self, device: Device, reader: Reader, dtype: np.dtype) -> None:
        self._device, self._reader, self._dtype = device, reader, dtype
        self._kept: dict[int, Array] = {}

    @staticmethod
    def budget(device: Device) -> int:
        return min(_CACHED_BYTES, device.info.memory // 8)

    def __call__(self, t: int) -> Array:
        if t in self._kept:
            return self._kept[t]
        modes = self._device.upload(self._reader.array("eigenvectors", t), self._dtype)
        if (len(self._kept) + 1) * modes.size * self._dtype.itemsize <= self.budget(self._device):
            self._kept[t] = modes
        return modes
