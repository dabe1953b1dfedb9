"""Tensors of two pions at one site: sums over the slice of products of two pion fields."""

from functools import cached_property
from math import prod

from lapht.device import Array
from lapht.device.tensor import RowSums, einsum
from lapht.laph.routes import Ends, Extent, Slice
from lapht.laph.slice_fields import SliceSpace
from lapht.lattice.geometry import neighbours
from lapht.operators.model import LocalPair
from lapht.symmetry.gamma import GAMMA
from lapht.wick.blocks import Family, Needs
from lapht.wick.work import Work


class LocalPairs:
    def __init__(self, space: SliceSpace, needs: Needs, extent: Extent) -> None:
        self._space, self._device, self._needs = space, space.device, needs
        self._differences: dict[tuple[int, int], RowSums] = {}
        sites, self.work, self.scratch = space.lattice.slice_volume, Work(), 0
        for family, hadrons in needs.items():
            extents = list(map(extent, family.lines))
            fields = sites * (12 * sum(extents) + prod(extents[:2]) + 2 * prod(extents[2:]))
            products = sites * len(hadrons) * prod(extents) + 4 * space.block * sum(extents)
            self.work += Work(products, 2 * fields, 8 + 2 * len(hadrons))
            self.scratch = max(self.scratch, fields)

    @cached_property
    def _spin(self) -> Array:
        return self._device.upload(GAMMA[4] @ GAMMA[5], self._space.dtype)

    def _difference(self, direction: int, field: Array) -> Array:
        key, out = (direction, prod(field.shape[1:])), self._space.empty(*field.shape)
        if key not in self._differences:
            around = neighbours(self._space.lattice[:3]).reshape(-1, 3, 2)[:, direction - 1].tolist()
            entries = [
                (x, other, sign) for x, own in enumerate(around) for other, sign in zip(own, (1, -1), strict=True)
            ]
            self._differences[key] = RowSums(self._device, entries, self._space.dtype, key[1])
        self._differences[key](out, field)
        return out

    def _pion_field(self, modes: Array, antiquark: Array, quark: Array) -> Array:
        """[site, i, j]"""
        spun = einsum(self._device, "ab,jbn->jan", self._spin, quark)
        left, right = (einsum(self._device, "xcn,ian->xcai", modes, end) for end in (antiquark, spun))
        return einsum(self._device, "xcai*,xcaj->xij", left, right)

    def __call__(self, fields: Slice, ends: Ends, tensors: dict[Family, Array]) -> None:
        for family, hadrons in self._needs.items():
            own = [ends(*end) for end in zip(family.lines, family.antiquarks, strict=True)]
            first, second = self._pion_field(fields.modes, *own[:2]), self._pion_field(fields.modes, *own[2:])
            for position, pair in enumerate(hadrons):
                assert isinstance(pair, LocalPair)
                other = self._difference(pair.direction, second) if pair.direction else second
                einsum(self._device, "xij,xkl->ijkl", first, other, out=tensors[family][position])
