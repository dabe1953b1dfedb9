"""Little groups with the irrep matrices and reference rotations of arXiv:1303.6816, Tables II and XI to XIV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lapht.errors import InputError
from lapht.symmetry import point_group as g
from lapht.symmetry.point_group import Element, Vector

_R2, _R3 = np.sqrt(2), np.sqrt(3)


@dataclass(frozen=True, eq=False)
class Irrep:
    name: str
    matrices: Mapping[Element, NDArray]

    @property
    def dimension(self) -> int:
        return len(self.matrices[g.IDENTITY])

    @property
    def is_fermionic(self) -> bool:
        return bool(self.matrices[g.FULL_TURN][0, 0].real < 0)


@dataclass(frozen=True, eq=False)
class LittleGroup:
    name: str
    generators: Sequence[Element]
    generator_matrices: Mapping[str, Sequence[ArrayLike]]

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        """Of the double group."""
        return tuple(g.generate(self.generators))

    @cached_property
    def operations(self) -> tuple[Element, ...]:
        """One element of each pair that differs by a full turn; a projection needs no more."""
        return tuple({element.rotation.tobytes(): element for element in reversed(self.elements)}.values())[::-1]

    @cached_property
    def irreps(self) -> dict[str, Irrep]:
        words, irreps = g.generate(self.generators), {}
        for name, given in self.generator_matrices.items():
            matrices = [np.atleast_2d(np.asarray(matrix, complex)) for matrix in given]
            unit = np.eye(len(matrices[0]), dtype=complex)
            products = {e: reduce(np.matmul, (matrices[i] for i in word), unit) for e, word in words.items()}
            irreps[name] = Irrep(name, products)
        return irreps


_SPINOR_Y = np.array([[1, -1], [1, 1]]) / _R2
_SPINOR_Z = np.diag([1 - 1j, 1 + 1j]) / _R2
_QUARTER_TURN = [[0, -1], [1, 0]]
_CUBIC: dict[str, tuple[ArrayLike, ArrayLike]] = {
    "A1": (1, 1),
    "A2": (-1, -1),
    "E": (np.array([[1, _R3], [_R3, -1]]) / 2, np.diag([-1, 1])),
    "T1": (g.C4Y.rotation, g.C4Z.rotation),
    "T2": (-g.C4Y.rotation, -g.C4Z.rotation),
    "G1": (_SPINOR_Y, _SPINOR_Z),
    "G2": (-_SPINOR_Y, -_SPINOR_Z),
    "H": (
        np.array([[1, -_R3, _R3, -1], [_R3, -1, -1, _R3], [_R3, 1, -1, -_R3], [1, _R3, _R3, 1]]) / (2 * _R2),
        np.diag([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / _R2,
    ),
}
_SIGNS: dict[str, Sequence[ArrayLike]] = {"A1": (1, 1), "A2": (1, -1), "B1": (-1, 1), "B2": (-1, -1)}
_MIRROR: dict[str, Sequence[ArrayLike]] = {"A1": [1], "A2": [-1], "F1": [1j], "F2": [-1j]}

OH = LittleGroup(
    "Oh",
    (g.C4Y, g.C4Z, g.INVERSION),
    {
        name + parity: (y, z, sign * np.eye(len(np.atleast_2d(y))))
        for name, (y, z) in _CUBIC.items()
        for parity, sign in [("g", 1), ("u", -1)]
    },
)
C4V = LittleGroup(
    "C4v",
    (g.C4Z, g.INVERSION * g.C2Y),
    {
        **_SIGNS,
        "E": (_QUARTER_TURN, np.diag([1, -1])),
        "G1": (_SPINOR_Z, _QUARTER_TURN),
        "G2": (-_SPINOR_Z, _QUARTER_TURN),
    },
)
C2V = LittleGroup(
    "C2v",
    (g.C2E, g.INVERSION * g.C2F),
    {**_SIGNS, "G": (np.array([[-1j, -1], [1, 1j]]) / _R2, np.array([[1j, -1], [1, -1j]]) / _R2)},
)
C3V = LittleGroup(
    "C3v",
    (g.C3DELTA, g.INVERSION * g.C2B),
    {
        "A1": (1, 1),
        "A2": (1, -1),
        "E": (np.array([[-1, _R3], [-_R3, -1]]) / 2, np.diag([-1, 1])),
        "F1": (-1, 1j),
        "F2": (-1, -1j),
        "G": (np.array([[1 - 1j, -1 - 1j], [1 - 1j, 1 + 1j]]) / 2, np.array([[0, 1 - 1j], [-1 - 1j, 0]]) / _R2),
    },
)
CS_AXIAL = LittleGroup("Cs", (g.INVERSION * g.C2X,), _MIRROR)
CS_DIAGONAL = LittleGroup("Cs", (g.INVERSION * g.C2B,), _MIRROR)

# Each rotation takes its group's reference momentum to a different member of the class.
_REFERENCE_ROTATIONS = {
    OH: (),
    C4V: (g.C2X, g.C4Y, g.C4Y.inverse, g.C4X, g.C4X.inverse),
    C2V: (g.C2X, g.C4X.inverse, g.C4X, g.C4Z.inverse, g.C2B, g.C2A, g.C4Z, g.C4Y, g.C2D, g.C2C, g.C4Y.inverse),
    C3V: (g.C4Y, g.C4X, g.C2X, g.C4Z, g.C2Y, g.C2Z, g.C2D),
}


@dataclass(frozen=True)
class Frame:
    """Operators are built at the `reference` momentum and turned by `rotation`."""

    group: LittleGroup
    reference: Vector
    rotation: Element


def _at_most_half_a_turn(element: Element) -> bool:
    """Picks one of the two lifts of a rotation: a half turn is about the axis whose first nonzero part is positive."""
    (a, b), _ = element.spinor[:2, :2]
    quaternion = (a.real, -b.imag, -b.real, -a.imag)
    return bool(next(part for part in quaternion if part) > 0)


def _classify(momentum: Vector) -> tuple[LittleGroup, Vector]:
    a, b, c = sorted(map(abs, momentum))
    if b == 0:
        return (C4V if c else OH), (0, 0, c)
    if a == 0:
        return (C2V if b == c else CS_AXIAL), (0, b, c)
    if a == b:
        return (C3V if b == c else CS_DIAGONAL), (a, a, c)
    if b == c:
        return CS_DIAGONAL, (c, c, a)
    raise InputError(
        f"momentum {momentum} has no symmetry left. Momenta of the types (0,0,0), (0,0,n), (0,n,n), (n,n,n), (0,m,n) "
        "and (m,m,n) have operators, in any order and with any signs"
    )


@cache
def frame_of(momentum: Vector) -> Frame:
    group, reference = _classify(momentum)
    # The paper has no table for Cs, where exactly one proper rotation leads to each momentum.
    rotations = _REFERENCE_ROTATIONS.get(group, (e for e in g.ELEMENTS if e.is_proper and _at_most_half_a_turn(e)))
    return Frame(group, reference, next(r for r in (g.IDENTITY, *rotations) if r(reference) == momentum))


@cache
def wigner_rotation(element: Element, momentum: Vector) -> Element:
    """The member of the reference momentum's little group by which `element` mixes the rows at `momentum`."""
    return frame_of(element(momentum)).rotation.inverse * element * frame_of(momentum).rotation


def orbit(momentum: Vector) -> list[Vector]:
    """All momenta that a rotation or reflection turns this one into."""
    return sorted({element(momentum) for element in g.ELEMENTS})
