"""Which spins a source's meson joins in exact distillation. Its tensor is then 4 x 4 blocks of modes, mostly zero."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lapht.operators.model import Hadron
from lapht.symmetry.gamma import GAMMA
from lapht.wick.blocks import Family
from lapht.wick.diagrams import FORWARD
from lapht.wick.dilution import DilutionScheme


def has_spin_blocks(family: Family) -> bool:
    is_exact = all(line.kind == FORWARD and DilutionScheme.parse(line.scheme).is_exact for line in family.lines)
    return family.at_source and len(family.lines) == 2 and is_exact


def joined_spins(hadrons: Sequence[Hadron], summed: int) -> NDArray:
    """[hadron, spin of the other index, n]: spins of the index `summed`, which include every block that is not zero."""
    turned = abs(GAMMA[5] @ GAMMA[4]).T  # the antiquark's line is turned round by γ5-Hermiticity
    filled = np.array([turned @ abs(own.coefficients).sum(0) > 0 for own in hadrons])
    filled = filled if summed else filled.swapaxes(1, 2)
    return np.argsort(~filled, axis=2, kind="stable")[..., : filled.sum(2).max()]
