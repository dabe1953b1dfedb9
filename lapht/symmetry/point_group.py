"""The double cubic group with inversion, 96 elements, named as in Fig. 1 of arXiv:1303.6816."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from lapht.symmetry.gamma import GAMMA

Vector = tuple[int, int, int]


class Element:
    """Known by S(R), its action on Dirac spinors, which is faithful. There is one object for each element."""

    def __init__(self, spinor: NDArray) -> None:
        self.spinor = spinor
        # S γj S⁻¹ = Σi γi Rij
        turned = [spinor @ GAMMA[j] @ spinor.conj().T for j in (1, 2, 3)]
        self.rotation = np.rint([[np.vdot(GAMMA[i], g).real / 4 for g in turned] for i in (1, 2, 3)]).astype(int)
        self._rows: list[list[int]] = self.rotation.tolist()

    @property
    def is_proper(self) -> bool:
        return bool(np.linalg.det(self.rotation) > 0)

    @cached_property
    def inverse(self) -> "Element":
        return _element(self.spinor.conj().T)

    def __mul__(self, other: "Element") -> "Element":
        return _product(self, other)

    def __call__(self, vector: Sequence[int]) -> Vector:
        x, y, z = (a * vector[0] + b * vector[1] + c * vector[2] for a, b, c in self._rows)
        return x, y, z

    def direction(self, direction: int) -> int:
        """The image of a lattice direction: ±1, ±2, ±3 for ±x, ±y, ±z, or 0 for none."""
        return int(np.sign(direction) * self.rotation[:, abs(direction) - 1] @ (1, 2, 3))


_known: dict[bytes, Element] = {}


def _element(spinor: NDArray) -> Element:
    # Real and imaginary parts are 0, ±1/2, ±1/√2 or ±1, so each can be put back exactly.
    code = np.rint(np.ascontiguousarray(spinor, complex).view(float) * 4).astype(int)
    if code.tobytes() not in _known:
        exact = np.sign(code) * np.array([0, np.nan, 0.5, np.sqrt(0.5), 1])[abs(code)]
        _known[code.tobytes()] = Element(exact.view(complex))
    return _known[code.tobytes()]


@cache
def _product(left: Element, right: Element) -> Element:
    return _element(left.spinor @ right.spinor)


def generate(generators: Sequence[Element]) -> dict[Element, tuple[int, ...]]:
    """The generated group, shortest products first; each element with the generators whose product it is."""
    words: dict[Element, tuple[int, ...]] = {IDENTITY: ()}
    queue = [IDENTITY]
    for element in queue:
        for position, generator in enumerate(generators):
            if (product := element * generator) not in words:
                words[product] = (*words[element], position)
                queue.append(product)
    return words


IDENTITY = _element(np.eye(4))
FULL_TURN = _element(-np.eye(4))
INVERSION = _element(GAMMA[4])
C4X, C4Y, C4Z = (_element((np.eye(4) + GAMMA[j] @ GAMMA[k]) / np.sqrt(2)) for j, k in [(3, 2), (1, 3), (2, 1)])
C2X, C2Y, C2Z = C4X * C4X, C4Y * C4Y, C4Z * C4Z
C2A, C2B, C2C, C2D, C2E, C2F = C2Y * C4Z, C2X * C4Z, C4Y * C2Z, C2Z * C4Y, C2Z * C4X, C2Y * C4X
C3DELTA = C4Y * C4Z
ELEMENTS = tuple(generate([C4Y, C4Z, INVERSION]))
