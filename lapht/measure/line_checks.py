"""What can be told of another code's quark lines, whatever their action."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lapht.formats.solved.files import LineFiles
from lapht.symmetry.gamma import GAMMA

# Loose enough for single precision and a sloppy solver. A wrong convention is off by about 1.
_OF_A_BLOCK, _OF_THE_SOURCE = 2e-3, 1e-5
_MOST_ROWS = 256  # a part of a definite matrix is definite


class Hermiticity(Enum):
    HOLDS = auto()
    TWISTED = auto()
    FAILS_ON_A_SLICE = auto()
    FAILS_BY_A_SIGN = auto()
    FAILS_BETWEEN_SLICES = auto()


def _block(files: LineFiles, noise: int, sink: int, source: int) -> NDArray:
    """s†γ5M⁻¹s' between the sources s of two time projectors."""
    masks, values = files.scheme.masks(files.modes), files.noise(noise)
    turn, total = files.basis.conj().T @ GAMMA[4] @ GAMMA[5], 0
    for t in np.flatnonzero(files.owners == sink).tolist():
        total += values[t].conj() * (turn @ files.sink(noise, source, t))
    return csr_array(masks.reshape(len(masks), -1).astype(float)) @ np.reshape(total, (len(masks), -1)).T


def hermiticity(files: LineFiles, noise: int, projectors: Sequence[int]) -> tuple[Hermiticity, float]:
    """Among the sources of one or two time projectors, with the relative deviation. It holds for each noise exactly.

    A twisted mass μ adds -iμ/(Q² + μ²) to Q⁻¹ = γ5M⁻¹, and no mistake of convention adds a definite matrix.
    """
    blocks = [[_block(files, noise, sink, source) for source in projectors] for sink in projectors]
    size = abs(blocks[0][0]).max()

    def deviation(a: NDArray, b: NDArray) -> float:
        return float(abs(a - b.conj().T).max() / (abs(a).max() + _OF_THE_SOURCE / _OF_A_BLOCK * size))

    on_a_slice = deviation(blocks[0][0], blocks[0][0])
    between = max(deviation(blocks[0][-1], blocks[-1][0]), deviation(blocks[-1][-1], blocks[-1][-1]))
    if max(on_a_slice, between) < _OF_A_BLOCK:
        return Hermiticity.HOLDS, max(on_a_slice, between)
    step = -(-len(blocks[0][0]) // _MOST_ROWS) | 1
    whole = np.block([[own[::step, ::step] for own in row] for row in blocks])
    values = np.linalg.eigvalsh(1j * (whole - whole.conj().T))
    if min(-values[0], values[-1]) < _OF_A_BLOCK * abs(values).max() and np.median(abs(values)) > _OF_THE_SOURCE * size:
        return Hermiticity.TWISTED, on_a_slice
    if on_a_slice > _OF_A_BLOCK:
        return Hermiticity.FAILS_ON_A_SLICE, on_a_slice
    is_a_sign = deviation(blocks[0][-1], -blocks[-1][0]) < _OF_A_BLOCK
    return Hermiticity.FAILS_BY_A_SIGN if is_a_sign else Hermiticity.FAILS_BETWEEN_SLICES, between


def _cosine(a: NDArray, b: NDArray) -> float:
    return float(np.vdot(a, b).real / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300))


def _line(files: LineFiles, noises: int, t0: int, t: int) -> NDArray:
    """[spin, source spin, mode, source mode]"""
    return reduce(np.add, (files.estimate(noise, t0, t) for noise in range(noises))).transpose(2, 0, 3, 1)


@dataclass(frozen=True)
class OnItsSlice:
    """A line's agreement with the modes of its source time, in cosines. Chance gives about 1/Nv."""

    visible: NDArray  # [k]: how well the modes show a momentum along k; nothing can be told if it is near zero
    gammas: NDArray
    """[j, k]: of the line's part along γj with the momentum along k. A quark has -iγ·p, so it is positive for j = k."""

    @classmethod
    def of(cls, files: LineFiles, noises: int, t0: int, steps: NDArray) -> "OnItsSlice":
        """`steps` are the modes' `momentum_steps`."""
        daggers, line = steps.conj().swapaxes(1, 2), _line(files, noises, t0, t0)
        momenta = steps @ daggers - daggers @ steps
        parts = [1j * np.tensordot((GAMMA[4] @ GAMMA[j]).T, line) for j in (1, 2, 3)]
        gammas = np.array([[_cosine(momentum, part) for momentum in momenta] for part in parts])
        return cls(np.linalg.norm(momenta, axis=(1, 2)) ** 2 / files.modes, gammas)


@dataclass(frozen=True)
class ToTheNextSlice:
    """Its first step in time is mostly (1 + γ4)/2 U4†, which stays in place. So these cosines are positive."""

    locality: float  # the cosine between adding a momentum before the step, and after it; of exact lines only
    if_exchanged: float  # the same, had the sink and source modes been exchanged
    transport: float | None  # the cosine with the time links, if there are any

    @classmethod
    def of(
        cls, files: LineFiles, noises: int, t0: int, steps: Sequence[NDArray], links: NDArray | None
    ) -> "ToTheNextSlice":
        """`steps` are those of both slices, and `links` their `time_step`."""
        line = _line(files, noises, t0, (t0 + 1) % files.times)
        locality, if_exchanged = (
            float(np.mean([_cosine(after @ own, own @ before) for before, after in zip(*steps, strict=True)]))
            for own in (line, line.swapaxes(2, 3))
        )
        return cls(locality, if_exchanged, None if links is None else _cosine(links, np.trace(line)))
