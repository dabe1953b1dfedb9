"""Σx exp(-i p·x) left[x, c, A] right[x, c, B] on a time slice, for many momenta and right-hand blocks."""

from collections.abc import Iterable

from lapht.laph.product_sums import ProductSums
from lapht.laph.separable_sums import SeparableSums
from lapht.laph.slice_fields import Column, SliceSpace
from lapht.symmetry.point_group import Vector

MomentumSums = ProductSums | SeparableSums
METHODS: tuple[type[MomentumSums], ...] = (ProductSums, SeparableSums)


def momentum_sums(space: SliceSpace, wanted: Iterable[tuple[Column, Vector]], height: int, width: int) -> MomentumSums:
    """The cheaper way to those sums, with A and B up to `height` and `width`."""
    pairs = sorted(set(wanted))
    return min((method(space, pairs, height, width) for method in METHODS), key=lambda sums: sums.work.cost)
