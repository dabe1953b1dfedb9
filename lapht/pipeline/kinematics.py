"""What a card says about the box: its extents and, perhaps, its anisotropy."""

from collections.abc import Sequence
from math import pi

from lapht.card.models import Card
from lapht.results.manifest import ChannelRecord


def extents_of(card: Card, lattice: Sequence[int] | None) -> tuple[int, ...] | None:
    return tuple(lattice[:3]) if lattice else (card.analysis.extent,) * 3 if card.analysis.extent else None


def momentum_squared(channel: ChannelRecord, extents: Sequence[int] | None) -> float | None:
    """In units of 1/a_s², if it is known."""
    if channel.momentum is None or (extents is None and any(channel.momentum)):
        return None
    return sum((2 * pi * n / extent) ** 2 for n, extent in zip(channel.momentum, extents or (1, 1, 1), strict=True))


def is_isotropic(card: Card) -> bool:
    """Files of correlators do not say, so nothing is assumed of them."""
    generate = card.generate
    return bool(card.ensemble) and card.action.xi_0 == card.action.nu == (generate.xi_0 if generate else 1) == 1
