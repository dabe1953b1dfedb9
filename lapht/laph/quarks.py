"""Quark lines: sources ϱ = V P ρ and sinks φ = V V† M⁻¹ γ4 ϱ, kept as coefficients of the modes V."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.device.tensor import einsum
from lapht.lattice.dirac import TO_CHIRAL, SliceExchange
from lapht.lattice.gauge import complex_of
from lapht.progress import Advance
from lapht.solvers.bicgstab import Watcher
from lapht.solvers.defect_correction import DiracSolver
from lapht.solvers.slice_refinement import SliceRefinement
from lapht.symmetry.gamma import GAMMA
from lapht.wick.dilution import DilutionScheme, z4_noise

Modes = Callable[[int], Array]
"""The modes of slice t on the device, [site, colour, n]."""


@dataclass(frozen=True)
class LineSource:
    scheme: DilutionScheme
    stream: str  # names the noise; empty under full dilution, where it cancels
    time_projector: int | None  # None for a same-time line, which has them all
    times: int
    modes: int

    @cached_property
    def noise(self) -> NDArray:
        """[t, spin, mode]"""
        return z4_noise(self.stream, self.times, self.modes) if self.stream else np.ones((self.times, 4, self.modes))

    @cached_property
    def owners(self) -> NDArray:
        return self.scheme.time.owners(self.times)

    @property
    def is_forward(self) -> bool:
        return self.time_projector is not None

    @property
    def time_projectors(self) -> list[int]:
        return list(range(self.owners.max() + 1)) if self.time_projector is None else [self.time_projector]

    @cached_property
    def masks(self) -> NDArray:
        return self.scheme.masks(self.modes)

    def kept(self, time_projector: int) -> NDArray:
        """The slices on which the line needs the solutions of one time projector."""
        return (self.owners == time_projector) | self.is_forward


@dataclass
class LineSink:
    """On a same-time line each slice holds the solutions of its own time projector, the only ones it needs."""

    coefficients: NDArray  # [t, projector, spin, mode], on this rank's slices
    unsolved: int
    slice_residuals: NDArray  # [t]: of a forward line, relative to the solution on that slice
    residual: float = 0.0
    iterations: int = 0
    method: str = ""


class Solve(NamedTuple):
    lines: list[LineSource]  # all that have this source
    time_projector: int
    projector: int  # in spin and mode


def solves_for(lines: Iterable[LineSource]) -> list[Solve]:
    """Under full dilution the forward lines share their solves with the same-time one."""
    users: dict[tuple[DilutionScheme, str, int], list[LineSource]] = defaultdict(list)
    for line in lines:
        for time_projector in line.time_projectors:
            users[line.scheme, line.stream, time_projector].append(line)
    return [Solve(own, key[2], d) for key, own in users.items() for d in range(own[0].scheme.size(own[0].modes))]


def solve_lines(
    solver: DiracSolver, modes: Modes, solves: Sequence[Solve], advance: Advance, watcher: Watcher | None = None
) -> Iterator[tuple[LineSource, LineSink]]:
    """Yields each line as soon as it is whole. Batches run across lines, to keep all lanes full.

    The watcher sees the first solve.
    """
    exchange, lanes, slab = SliceExchange(solver.matrix), solver.matrix.lanes, solver.matrix.slab
    refine, sinks = SliceRefinement(solver, exchange), dict[LineSource, LineSink]()
    for first in range(0, len(solves), lanes):
        batch = solves[first : first + lanes]
        _fill_sources(solver, exchange, modes, batch)
        report, slice_residuals = solver.solve(None if first else watcher), np.zeros((slab.whole.t, lanes))
        # A same-time line takes a shared solution before it is refined, so that it is the same without the other.
        for forward in (False, True):
            uses = [(n, own, line) for n, own in enumerate(batch) for line in own.lines if line.is_forward == forward]
            if not uses:
                continue
            if forward:
                report, slice_residuals = refine(report, np.isin(range(lanes), [lane for lane, _, _ in uses]))
            slices = np.any([line.kept(solve.time_projector) for _, solve, line in uses], 0)
            coefficients = _project_solutions(solver, exchange, modes, slices, batch[0].lines[0].modes)
            for lane, solve, line in uses:
                if line not in sinks:
                    empty, count = np.zeros((slab.lattice.t, *line.masks.shape), complex), len(line.time_projectors)
                    sinks[line] = LineSink(empty, len(line.masks) * count, np.zeros(line.times))
                sink, kept = sinks[line], slab.own(line.kept(solve.time_projector))
                sink.coefficients[kept, solve.projector] = coefficients[lane, kept]
                sink.slice_residuals = np.maximum(sink.slice_residuals, slice_residuals[:, lane])
                sink.residual = max(sink.residual, report.residuals[lane])
                sink.iterations = max(sink.iterations, report.iterations)
                sink.method = report.method
                sink.unsolved -= 1
                if not sink.unsolved:
                    yield line, sinks.pop(line)
        advance(len(batch))


def _fill_sources(solver: DiracSolver, exchange: SliceExchange, modes: Modes, batch: Sequence[Solve]) -> None:
    device, lanes = solver.matrix.device, solver.matrix.lanes
    sources = np.zeros((*batch[0].lines[0].noise.shape, lanes), complex)
    for lane, ((line, *_), time_projector, projector) in enumerate(batch):
        slices = line.owners == time_projector
        sources[slices, ..., lane] = line.noise[slices] * line.masks[projector]
    for half in solver.source:
        device.clear(half)
    for t in (t for t in solver.matrix.slab.slices if sources[t].any()):
        chiral = np.einsum("as,snl->nal", TO_CHIRAL @ GAMMA[4], sources[t])
        on_device = device.upload(chiral, complex_of(solver.matrix.real))
        exchange.put(solver.source, t, einsum(device, "xcn,nal->xcal", modes(t), on_device))


def _project_solutions(
    solver: DiracSolver, exchange: SliceExchange, modes: Modes, slices: NDArray, count: int
) -> NDArray:
    """[source, t, spin, mode], on this rank's slices."""
    matrix, dtype = solver.matrix, complex_of(solver.matrix.real)
    solution = matrix.device.empty((matrix.lattice.slice_volume, 3, 4, matrix.lanes), dtype)
    projected = matrix.device.zeros((matrix.lattice.t, count, 4, matrix.lanes), dtype)
    for position, t in enumerate(matrix.slab.slices):
        if slices[t]:
            exchange.get(solver.solution, t, solution)
            einsum(matrix.device, "xcn*,xcal->nal", modes(t), solution, out=projected[position])
    return np.einsum("as,tnal->ltsn", TO_CHIRAL, matrix.device.download(projected))
