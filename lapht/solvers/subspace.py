"""A block of vectors for each of many Hermitian problems: filtering it, and rotating it onto eigenvectors."""

from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array, Device
from lapht.device.tensor import einsum
from lapht.errors import ComputationError

_CACHE_BYTES = 2**22


class BlockOperator(Protocol):
    device: Device
    dtype: np.dtype
    problems: int
    rows: int
    width: int
    upper_bound: float

    def step(self, out: Array, vectors: Array, factors: Array, step: int, panels: range | None = None) -> None:
        """out = scale (A - shift) vectors + keep out, with (scale, shift, keep) = factors[problem, step]."""

    def narrowed(self) -> Self:
        """In single precision, with a multiple of this width."""


class Subspace:
    """Vectors as [problem, panel, row, vector in the panel]."""

    def __init__(self, operator: BlockOperator, size: int, start: "Subspace | None" = None) -> None:
        """The vectors are those of `start`, which may be fewer or less precise, and then random ones."""
        self._operator, self._device, self.size = operator, operator.device, size
        self._real = np.finfo(operator.dtype).dtype
        self._plain = self._device.upload(np.tile([1, 0, 0], (operator.problems, 1, 1)), self._real)
        shape = (operator.problems, size // operator.width, operator.rows, operator.width)
        self._vectors, self._spare = (self._device.empty(shape, operator.dtype) for _ in range(2))
        old = start._vectors if start else self._spare
        narrow = old.dtype != operator.dtype
        self._program = self._device.program("solvers/eigensolver", self._real, WIDTH=operator.width, NARROW=narrow)
        sizes = (start.size if start else 0, old.shape[-1], operator.problems, shape[1], operator.rows)
        self._program.run("extend", self._vectors.size // operator.width, self._vectors, old, *sizes)

    def _overlaps(self, other: Array) -> NDArray:
        overlaps = self._device.download(einsum(self._device, "tpxv*,tqxw->tpvqw", self._vectors, other))
        if not np.isfinite(overlaps).all():
            raise ComputationError("the eigensolver met a NaN; check the gauge field and [smearing]")
        return overlaps.reshape(-1, self.size, self.size).astype(complex)

    def _rotate(self, matrices: NDArray) -> None:
        problems, panels, _, width = self._vectors.shape
        rotation = self._device.upload(matrices.reshape(problems, panels, width, panels, width), self._operator.dtype)
        einsum(self._device, "tpxv,tpvqw->tqxw", self._vectors, rotation, out=self._spare)
        self._vectors, self._spare = self._spare, self._vectors

    def _orthonormaliser(self) -> tuple[NDArray, float]:
        """Matrices that make the block orthonormal (Stathopoulos and Wu, 2002), and the overlaps' condition number."""
        overlaps = self._overlaps(self._vectors)
        scale = 1 / np.sqrt(np.einsum("tii->ti", overlaps).real)
        weights, directions = np.linalg.eigh(overlaps * scale[:, :, None] * scale[:, None, :])
        weights = np.maximum(weights, np.finfo(self._real).eps * weights[:, -1:])
        return scale[:, :, None] * directions / np.sqrt(weights[:, None, :]), (weights[:, -1] / weights[:, 0]).max()

    def rayleigh_ritz(self, lost: float) -> tuple[NDArray, NDArray]:
        """Rotate onto the best approximations to eigenvectors. Returns their values and residuals, [problem, n].

        They are orthonormal to about `lost` rounding errors.
        """
        basis, condition = self._orthonormaliser()
        for _ in range(4):
            if condition < lost:
                break
            self._rotate(basis)
            basis, condition = self._orthonormaliser()
        self._operator.step(self._spare, self._vectors, self._plain, 0)
        values, rotation = np.linalg.eigh(basis.conj().swapaxes(1, 2) @ self._overlaps(self._spare) @ basis)
        self._rotate(basis @ rotation)
        return values, self._residuals(values)

    def _residuals(self, values: NDArray) -> NDArray:
        self._operator.step(self._spare, self._vectors, self._plain, 0)
        problems, panels, rows, width = self._vectors.shape
        pieces = -(-rows // 256)
        sums = self._device.empty((problems, panels, pieces, width), self._real)
        on_device = self._device.upload(values, self._real)
        self._program.run(
            "residuals", sums.size, sums, self._spare, self._vectors, on_device, problems * panels, pieces, rows
        )
        return np.sqrt(self._device.download(sums).sum(2, dtype=float)).reshape(problems, -1)

    def filter(self, lowest: NDArray, edge: NDArray, top: float, degrees: NDArray) -> None:
        """Apply the Chebyshev polynomial that is small on [edge, top] and 1 at `lowest` (Zhou and Saad, 2007).

        Vector n gets a degree of at least `degrees[n]`.
        """
        centre, radius = (top + edge) / 2, (top - edge) / 2
        first = sigma = radius / (lowest - centre)
        steps = [(first / radius, centre, 0 * centre)]
        for _ in range(1, degrees.max() + 1):
            previous, sigma = sigma, 1 / (2 / first - sigma)
            steps.append((2 * sigma / radius, centre, -sigma * previous))
        factors = self._device.upload(np.transpose(steps, (2, 0, 1)), self._real)
        # A CPU takes a few panels through all steps while they are in its cache.
        panels, pair = degrees.reshape(-1, self._operator.width).max(1), (self._vectors, self._spare)
        each = self._vectors.size // len(panels) * self._vectors.dtype.itemsize
        together = max(1, _CACHE_BYTES // each) if self._device.vectorised else len(panels)
        for start in range(0, len(panels), together):
            own = np.maximum.accumulate(panels[start : start + together] + 1) // 2 * 2  # even, to end in place
            for step in range(own[-1]):
                unfinished = range(start + int((own <= step).sum()), start + len(own))
                self._operator.step(pair[1 - step % 2], pair[step % 2], factors, step, unfinished)

    def is_orthonormal(self) -> bool:
        return bool(abs(self._overlaps(self._vectors) - np.eye(self.size)).max() < 1000 * np.finfo(self._real).eps)

    def download(self) -> NDArray:
        vectors = self._device.download(self._vectors)
        return vectors.transpose(0, 2, 1, 3).reshape(len(vectors), self._operator.rows, self.size)
