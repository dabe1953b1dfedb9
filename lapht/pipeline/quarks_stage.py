"""Solving and storing the quark lines that a configuration lacks."""

from collections import defaultdict
from collections.abc import Iterable

from lapht import progress
from lapht.device import Device
from lapht.laph.quarks import LineSource, solve_lines, solves_for
from lapht.lattice.dirac import DiracMatrix
from lapht.lattice.gauge import complex_of
from lapht.lattice.geometry import Lattice
from lapht.pipeline.modes_stage import DeviceModes
from lapht.pipeline.precision import Precision
from lapht.pipeline.work import Line, Work
from lapht.solvers.defect_correction import DiracSolver
from lapht.solvers.even_odd import EvenOddSolver
from lapht.store.results import Result, put


def solver_bytes(lattice: Lattice, precision: Precision, lanes: int) -> int:
    outer, inner = precision.outer.itemsize, precision.inner.itemsize
    fields = 12 * lanes * (DiracSolver.HALF_FIELDS * outer + EvenOddSolver.HALF_FIELDS * inner)
    matrix = (8 * 18 + 2 * 72) * (outer + inner * (inner != outer)) + 8 * 4
    return lattice.volume * (fields + matrix + 72 * outer)


def solver_lanes(device: Device, lattice: Lattice, precision: Precision) -> int:
    """As many sources at once as fill the device's vectors, or fewer if their fields would not fit."""
    lanes = device.lanes(precision.inner)
    while lanes > 2 and (
        12 * lattice.volume * lanes * precision.outer.itemsize > device.info.largest_allocation
        or solver_bytes(lattice, precision, lanes) > 0.8 * device.info.memory
    ):
        lanes //= 2
    return lanes


def missing_lines(work: Work, channels: Iterable[str]) -> list[Line]:
    """Modes that were deleted and made again elsewhere may be another basis, to which stored lines do not refer."""
    store = work.study.store
    lines = work.lines(channels)
    if not store.has(work.modes):
        return lines
    with store.read(work.modes.name) as modes:
        content = modes.attributes["content"]

    def is_current(result: Result) -> bool:
        if not store.has(result):
            return False
        with store.read(result.name) as reader:
            return bool(reader.attributes["modes_content"] == content)

    return [line for line in lines if not is_current(work.quarks(line))]


def make_quarks(work: Work, lines: Iterable[Line]) -> None:
    study, action = work.study, work.study.card.action
    # Quarks of equal mass share a matrix and, under full dilution, their lines.
    by_mass: dict[float, dict[LineSource, Line]] = defaultdict(dict)
    for line in lines:
        by_mass[action.for_quark(line.mass).mass][line.source] = line
    gauge = work.gauge(action.stout)
    for own in by_mass.values():
        lanes = solver_lanes(study.device, gauge.lattice, study.precision)
        _solve(work, DiracMatrix.build(gauge, action.for_quark(next(iter(own.values())).mass), lanes), own)
        study.device.release_memory()


def _solve(work: Work, matrix: DiracMatrix, lines: dict[LineSource, Line]) -> None:
    study, precision = work.study, work.study.precision
    solver = DiracSolver(matrix, precision.inner, precision.tolerance, study.card.compute.max_iterations)
    solves, dtype = solves_for(lines), complex_of(precision.outer)
    with study.store.read(work.modes.name) as reader, progress.task("solves", len(solves)) as advance:
        for source, sink in solve_lines(solver, DeviceModes(study.device, reader, dtype), solves, advance):
            with study.store.write(work.quarks(lines[source]), study.device.info.name) as file:
                put(file, "sink", sink.coefficients.astype(dtype), split=1)
                put(file, "noise", source.noise.astype("c8"))
                content = reader.attributes["content"]
                file.attrs.update(modes_content=content, residual=sink.residual, iterations=sink.iterations)
