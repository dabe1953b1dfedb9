"""Reading hadron tensors back from the channels' files, a slice at a time."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.laph.slice_fields import SliceSpace
from lapht.operators.model import Hadron
from lapht.results.store import Reader
from lapht.wick.blocks import Family, Needs
from lapht.wick.diagrams import FORWARD
from lapht.wick.plan import SLICE_RESIDUALS, MatrixPlan


def dataset_name(family: Family, source_time: int) -> str:
    """A sink with no forward line is the same for all source times; a source has them as its first axis."""
    lines = ", ".join(f"{line.mass} {line.kind} {line.noise}" for line in family.lines) or "no quarks"
    if family.at_source:
        return f"source/{lines}"
    return f"sink/t0={source_time}/{lines}" if family.has_forward_line else f"sink/{lines}"


def scales_name(mass: str, source_time: int) -> str:
    return f"scales/t0={source_time}/{mass}"


class StoredTensors:
    """Files that were made apart have their own scales, so each is brought to those of the first."""

    def __init__(
        self, space: SliceSpace, plans: Mapping[str, MatrixPlan], readers: Mapping[str, Reader], times: Sequence[int]
    ) -> None:
        self._space, self._readers, self._source_times = space, readers, times
        self._homes: dict[tuple[Family, Hadron], tuple[str, int]] = {}
        self._own_scales: dict[tuple[str, str, int], NDArray] = {}
        self._scales: dict[int, dict[str, NDArray]] = {t0: {} for t0 in times}
        for name, reader in readers.items():
            for family, hadrons in plans[name].tensors.items():
                for row, hadron in enumerate(hadrons):
                    self._homes.setdefault((family, hadron), (name, row))
            for mass in {line.mass for line in plans[name].lines if line.kind == FORWARD}:
                for t0 in times:
                    self._own_scales[name, mass, t0] = reader.array(scales_name(mass, t0))
                    self._scales[t0].setdefault(mass, self._own_scales[name, mass, t0])

    def scales(self, t: int, t0: int) -> dict[str, float]:
        return {mass: own[t] for mass, own in self._scales[t0].items()}

    def slice_residuals(self, channel: str) -> NDArray | None:
        reader = self._readers[channel]
        return reader.array(SLICE_RESIDUALS) if SLICE_RESIDUALS in reader else None

    def given(self, needs: Needs, t: int, t0: int) -> dict[Family, Array]:
        upload = self._space.device.upload
        return {family: upload(self._read(family, own, t, t0), self._space.dtype) for family, own in needs.items()}

    def _read(self, family: Family, hadrons: Sequence[Hadron], t: int, t0: int) -> NDArray:
        homes, parts = [self._homes[family, hadron] for hadron in hadrons], {}
        masses = [line.mass for line in family.lines if line.kind == FORWARD and not family.at_source]
        for name in dict.fromkeys(name for name, _ in homes):
            rows = [row for own, row in homes if own == name]
            index = (self._source_times.index(t0) if family.at_source else t, slice(min(rows), max(rows) + 1))
            values = self._readers[name].array(dataset_name(family, t0), index)
            if (
                factor := prod(self._own_scales[name, mass, t0][t] / self._scales[t0][mass][t] for mass in masses)
            ) != 1:
                values *= factor
            parts[name] = min(rows), values
        tensors = np.stack([parts[name][1][row - parts[name][0]] for name, row in homes])
        return np.conjugate(tensors, out=tensors) if family.at_source else tensors
