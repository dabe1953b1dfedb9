"""What is asked of the routes to hadron tensors."""

from collections.abc import Sequence
from dataclasses import dataclass

from lapht.device import Array
from lapht.operators.model import Hadron

Ends = Sequence[Array]
"""For each quark of a hadron, the coefficients [index, spin, mode] of its vectors."""


@dataclass(frozen=True)
class Batch:
    """Hadrons that take the same vectors, and the extents of those vectors' indices."""

    hadrons: Sequence[Hadron]
    extents: tuple[int, ...]
