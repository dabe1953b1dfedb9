"""Tensors of two pions at one site: sums over the slice of products of two pion fields."""

from collections.abc import Sequence

from lapht.device import Array
from lapht.device.tensor import RowSums, einsum
from lapht.laph.batches import Batch, Ends
from lapht.laph.slice_fields import SliceGeometry
from lapht.lattice.geometry import neighbours
from lapht.operators.model import LocalPair
from lapht.symmetry.gamma import GAMMA


class LocalPairs:
    def __init__(self, geometry: SliceGeometry, _modes: int, batches: Sequence[Batch]) -> None:
        self._device = device = geometry.device
        self._batches = batches
        self._spin = device.upload(GAMMA[4] @ GAMMA[5], geometry.dtype)
        around = neighbours(geometry.lattice[:3]).reshape(-1, 3, 2).tolist()
        self._differences = {
            k + 1: RowSums(
                device,
                [(x, other, sign) for x, own in enumerate(around) for other, sign in zip(own[k], (1, -1), strict=True)],
                geometry.dtype,
            )
            for k in range(3)
        }

    def _pion_field(self, modes: Array, antiquark: Array, quark: Array) -> Array:
        """[site, i, j]"""
        spun = einsum(self._device, "ab,jbn->jan", self._spin, quark)
        left, right = (einsum(self._device, "xcn,ian->xcai", modes, end) for end in (antiquark, spun))
        return einsum(self._device, "xcai*,xcaj->xij", left, right)

    def __call__(self, _t: int, modes: Array, ends: Sequence[Ends]) -> list[Array]:
        device, tensors = self._device, []
        for batch, own in zip(self._batches, ends, strict=True):
            first, second = self._pion_field(modes, *own[:2]), self._pion_field(modes, *own[2:])
            tensors.append(device.empty((len(batch.hadrons), *batch.extents), modes.dtype))
            for position, pair in enumerate(batch.hadrons):
                assert isinstance(pair, LocalPair)
                other = device.zeros(second.shape, modes.dtype) if pair.direction else second
                if pair.direction:
                    self._differences[pair.direction].add(other, second)
                einsum(device, "xij,xkl->ijkl", first, other, out=tensors[-1][position])
        return tensors
