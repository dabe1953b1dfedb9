"""The functions R of the pseudofermion actions φ† R(Q²) φ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ellipj, ellipkm1

from lapht.errors import ComputationError

_MOST_POLES = 40
_WIDEST = 1e-9  # the least ratio of a range's ends at which the elliptic functions are accurate
_BELOW, _ABOVE = 4.0, 1.25  # the room that a new range leaves
_SURE = 1.05  # measured ends lie a little inside the true ones


def _residues(zeros: NDArray, poles: NDArray) -> NDArray:
    """Of Π(x + zero) / Π(x + pole), at each x = -pole."""
    return np.array([np.prod(zeros - own) / np.prod(np.delete(poles, k) - own) for k, own in enumerate(poles)])


@dataclass(frozen=True)
class Rational:
    """scale Π(x + ν²) / Π(x + μ²), with ascending `zeros` ν and `poles` μ. One pole may stand without a zero."""

    zeros: tuple[float, ...]
    poles: tuple[float, ...]
    scale: float = 1.0

    def __call__(self, x: NDArray) -> NDArray:
        above, below = (np.prod(np.add.outer(x, np.square(own)), -1) for own in (self.zeros, self.poles))
        return self.scale * above / below

    @property
    def constant(self) -> float:
        """R = constant + Σ residue / (x + μ²)"""
        return self.scale if self.zeros else 0.0

    @property
    def residues(self) -> list[float]:
        return list(self.scale * _residues(np.square(self.zeros), np.square(self.poles)))

    @property
    def inverse_root(self) -> tuple[list[float], list[float]]:
        """B = Π(μ + iQ) / Π(ν + iQ) / √scale has B†B = 1/R(Q²) exactly, so that B η has the action's distribution.

        B = a + iQ b, and these are the weights in a and in b of 1 and of each 1/(Q² + ν²).
        """
        if not self.zeros:
            return [self.poles[0] / self.scale**0.5], [1 / self.scale**0.5]
        residues = _residues(np.array(self.poles), np.array(self.zeros)) / self.scale**0.5
        return [1 / self.scale**0.5, *(residues * self.zeros)], [0.0, *-residues]


def hasenbusch(masses: Sequence[float]) -> list[Rational]:
    """Factors of 1/x, from the lightest to the heaviest, for ascending twisted masses."""
    ends = [0.0, *masses]
    return [*(Rational((heavy,), (light,)) for light, heavy in pairwise(ends)), Rational((), (ends[-1],))]


@lru_cache(maxsize=8)
def zolotarev(low: float, high: float, error: float) -> tuple[Rational, float]:
    """The best approximation to 1/√x on the range, with the fewest poles for that relative error, and its own."""
    parameter = 1 - low / high
    ratio = 1 - parameter  # as it was rounded
    for degree in range(1, _MOST_POLES + 1):
        sn, cn, *_ = ellipj(np.arange(1, degree + 1) * ellipkm1(ratio) / (2 * degree + 1), parameter)
        # The small roots mirror the large ones, and are more accurate that way.
        roots = np.sort(np.r_[cn / sn, np.sqrt(ratio) * sn / cn]) * np.sqrt(high)
        zeros, poles = tuple(roots[1::2].tolist()), tuple(roots[::2].tolist())
        x = np.geomspace(low, high, 64 * degree)
        values = np.sqrt(x) * Rational(zeros, poles)(x)
        least, most = float(values.min()), float(values.max())
        if (found := (most - least) / (most + least)) <= error:
            break
    return Rational(zeros, poles, 2 / (least + most)), found


class SpectralRange(NamedTuple):
    """Of the strange quark's Q²."""

    low: float
    high: float

    @classmethod
    def around(cls, lowest: float, highest: float) -> "SpectralRange":
        if not lowest / _BELOW > _WIDEST * highest * _ABOVE:
            raise ComputationError(
                f"the strange quark's spectrum reaches down to {lowest:.1e}, which no rational approximation covers. "
                "Its mass is too near the critical one"
            )
        return cls(lowest / _BELOW, highest * _ABOVE)

    def holds(self, lowest: float, highest: float) -> bool:
        return self.low * _SURE < lowest and highest * _SURE < self.high

    def widened(self, lowest: float, highest: float) -> "SpectralRange":
        """A solve on this range cannot resolve an eigenvalue far below it, so that may take several steps."""
        lowest = max(lowest, self.low / 100)
        return self.around(min(lowest, self.low * _BELOW), max(highest, self.high / _ABOVE))

    def approximation(self, error: float) -> tuple[Rational, float]:
        return zolotarev(self.low, self.high, error)
