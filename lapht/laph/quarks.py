"""Quark lines: sources ϱ = V P ρ and sinks φ = V V† M⁻¹ γ4 ϱ, kept as coefficients of the modes V."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.device.tensor import einsum
from lapht.laph.dilution import DilutionScheme
from lapht.lattice.dirac import TO_CHIRAL, SliceExchange
from lapht.lattice.gauge import complex_of
from lapht.progress import Advance
from lapht.solvers.defect_correction import DiracSolver
from lapht.symmetry.gamma import GAMMA

Modes = Callable[[int], Array]
"""The modes of slice t on the device, [site, colour, n]."""


@dataclass(frozen=True)
class LineSource:
    scheme: DilutionScheme
    noise: NDArray  # [t, spin, mode]
    time_projector: int | None  # None for a same-time line, which has them all

    @property
    def owners(self) -> NDArray:
        return self.scheme.time.owners(len(self.noise))

    @property
    def time_projectors(self) -> list[int]:
        return list(range(self.owners.max() + 1)) if self.time_projector is None else [self.time_projector]

    @property
    def masks(self) -> NDArray:
        return self.scheme.masks(self.noise.shape[-1])


@dataclass
class LineSink:
    """On a same-time line each slice holds the solutions of its own time projector, the only ones it needs."""

    coefficients: NDArray  # [t, projector, spin, mode]
    unsolved: int
    residual: float = 0.0
    iterations: int = 0


def solve_lines(
    solver: DiracSolver, modes: Modes, lines: Sequence[LineSource], advance: Advance
) -> Iterator[tuple[int, LineSink]]:
    """Yields each line's position and sink as soon as it is whole. Batches run across lines, to keep all lanes full."""
    matrix = solver.matrix
    device, times, dtype = matrix.device, matrix.lattice.t, complex_of(matrix.real)
    exchange, count = SliceExchange(matrix), lines[0].noise.shape[-1]
    jobs = (
        (position, projector, d, mask)
        for position, line in enumerate(lines)
        for projector in line.time_projectors
        for d, mask in enumerate(line.masks)
    )
    sinks: dict[int, LineSink] = {}
    while batch := list(islice(jobs, matrix.lanes)):
        sources = np.zeros((times, 4, count, matrix.lanes), complex)
        kept = np.zeros((times, matrix.lanes), bool)
        for lane, (position, projector, _, mask) in enumerate(batch):
            line = lines[position]
            slices = line.owners == projector
            sources[slices, ..., lane] = line.noise[slices] * mask
            kept[:, lane] = slices | (line.time_projector is not None)
        for half in solver.source:
            device.clear(half)
        for t in np.flatnonzero(sources.any((1, 2, 3))).tolist():
            chiral = device.upload(np.einsum("as,snl->nal", TO_CHIRAL @ GAMMA[4], sources[t]), dtype)
            exchange.put(solver.source, t, einsum(device, "xcn,nal->xcal", modes(t), chiral))

        report = solver.solve()

        solution = device.empty((matrix.lattice.slice_volume, 3, 4, matrix.lanes), dtype)
        projected = device.zeros((times, count, 4, matrix.lanes), dtype)
        for t in np.flatnonzero(kept.any(1)).tolist():
            exchange.get(solver.solution, t, solution)
            einsum(device, "xcn*,xcal->nal", modes(t), solution, out=projected[t])
        coefficients = np.einsum("as,tnal->ltsn", TO_CHIRAL, device.download(projected))
        advance(len(batch))
        for lane, (position, _, d, _) in enumerate(batch):
            if position not in sinks:
                size = lines[position].scheme.size(count)
                solves = size * len(lines[position].time_projectors)
                sinks[position] = LineSink(np.zeros((times, size, 4, count), complex), solves)
            sink = sinks[position]
            sink.coefficients[kept[:, lane], d] = coefficients[lane, kept[:, lane]]
            sink.residual = max(sink.residual, report.residuals[lane])
            sink.iterations = max(sink.iterations, report.iterations)
            sink.unsolved -= 1
            if not sink.unsolved:
                yield position, sinks.pop(position)
