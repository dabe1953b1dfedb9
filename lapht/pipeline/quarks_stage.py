"""Solving and storing the quark lines that a configuration lacks."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lapht import progress
from lapht.laph.quarks import LineSource, solve_lines, solves_for
from lapht.lattice.dirac import CloverAction, DiracMatrix
from lapht.lattice.gauge import complex_of
from lapht.pipeline.line_accuracy import SPOILING_RESIDUAL
from lapht.pipeline.modes_stage import DeviceModes
from lapht.pipeline.solver_choice import BreakEven, KrylovTooSlowError, SolverSize, solver_sizes
from lapht.pipeline.work import Line, Work
from lapht.results.store import ResultFile, put
from lapht.solvers.defect_correction import DiracSolver
from lapht.wick.plan import SLICE_RESIDUALS

Lines = dict[LineSource, Line]


def missing_lines(work: Work, channels: Iterable[str]) -> list[Line]:
    """Modes that were deleted and made again elsewhere may be another basis, to which stored lines do not refer."""
    store = work.study.store
    lines = work.lines(channels)
    if not store.has(work.modes):
        return lines
    with store.read(work.modes.name) as modes:
        content = modes.attributes["content"]

    def is_current(result: ResultFile) -> bool:
        if not store.has(result):
            return False
        with store.read(result.name) as reader:
            return bool(reader.attributes["modes_content"] == content)

    return [line for line in lines if not is_current(work.quarks(line))]


def by_action(work: Work, lines: Iterable[Line]) -> dict[CloverAction, Lines]:
    """Quarks of equal mass share a matrix and, under full dilution, their lines."""
    grouped: dict[CloverAction, Lines] = defaultdict(dict)
    for line in lines:
        grouped[work.study.card.action.for_quark(line.mass)][line.source] = line
    return grouped


def make_quarks(work: Work, lines: Iterable[Line]) -> None:
    for action, own in by_action(work, lines).items():
        _make_lines(work, action, own)
        work.study.device.release_memory()


def _make_lines(work: Work, action: CloverAction, lines: Lines) -> None:
    study = work.study
    *trials, last = solver_sizes(study, study.room(), work.field.lattice, work.eigenvectors)
    matrix = DiracMatrix.build(work.gauge(study.card.action.stout), action, last.lanes)
    inner = matrix.converted(study.precision.inner)
    matrices = (replace(matrix, clover_inverse=()), inner)  # true residuals need no inverse
    del matrix
    for size in trials:
        with suppress(KrylovTooSlowError):
            return _solve(work, matrices, size, lines, by_action(work, work.lines(work.plans))[action])
    return _solve(work, matrices, last, lines, None)


def _solve(work: Work, matrices: tuple[DiracMatrix, ...], size: SolverSize, lines: Lines, judged: Lines | None) -> None:
    """The solver is on trial for the first of the `judged` lines: all of the card's, whichever are still missing."""
    study, precision = work.study, work.study.precision
    study.device.release_memory()
    outer, inner = (replace(own, lanes=size.lanes) for own in matrices)
    solver = DiracSolver(outer, inner, precision.tolerance, study.card.compute.max_iterations, size.multigrid)
    solves, dtype, spoiled = solves_for(lines), complex_of(precision.outer), np.zeros(work.field.lattice.t, bool)
    with study.store.read(work.modes.name) as reader, progress.task("solves", len(solves)) as advance:
        modes, watcher = DeviceModes(study.device, reader, dtype), None
        if judged:
            everything = solves_for(judged)
            watcher = BreakEven(len(everything), precision.tolerance)
            if everything[0] != solves[0]:
                list(solve_lines(solver, modes, everything[:1], lambda _: None, watcher))
                watcher = None
        for source, sink in solve_lines(solver, modes, solves, advance, watcher):
            with study.store.write(work.quarks(lines[source]), study.device.info.name) as file:
                put(file, "sink", sink.coefficients.astype(dtype), split=1)
                put(file, "noise", source.noise.astype("c8"))
                if source.is_forward:
                    put(file, SLICE_RESIDUALS, sink.slice_residuals)
                file.attrs.update(modes_content=reader.attributes["content"], solver=sink.method)
                file.attrs.update(residual=sink.residual, iterations=sink.iterations)
            spoiled |= sink.slice_residuals > SPOILING_RESIDUAL
    if spoiled.any():
        progress.warn(
            f"{work.member.name}: at the tolerance {precision.tolerance:g} and in {precision.name} precision, a quark "
            f"line is not accurate on {spoiled.sum()} slices, the first being {spoiled.argmax()}. Fits there will warn"
        )
