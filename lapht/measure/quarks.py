"""The quarks stage: solving for the lines that the channels' diagrams hold."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from lapht import progress
from lapht.card.fields import Action
from lapht.card.machine import Compute
from lapht.card.measurement import Dilution
from lapht.laph.quarks import LineSource, solve_lines, solves_for
from lapht.lattice.dirac import CloverAction, DiracMatrix
from lapht.lattice.gauge import complex_of
from lapht.measure.gauge import Gauge, clover_action
from lapht.measure.hardware import RUNTIME_BYTES
from lapht.measure.modes import DeviceModes, Modes
from lapht.measure.solver_choice import BreakEven, KrylovTooSlowError, SolverSize, solver_sizes, solving_work
from lapht.measure.stage import Cost, Stage, Task
from lapht.results.line_accuracy import SPOILING_RESIDUAL
from lapht.results.store import ResultFile
from lapht.solvers.defect_correction import DiracSolver
from lapht.wick.diagrams import FORWARD, QuarkLine
from lapht.wick.dilution import DilutionScheme
from lapht.wick.plan import SLICE_RESIDUALS, MatrixPlan

SPIN_BASIS = "spin_basis"


@dataclass(frozen=True)
class Line:
    """A quark line as it is stored: a forward one is one line for each time projector that holds a source time."""

    mass: str
    source: LineSource


Lines = dict[LineSource, Line]


@dataclass(frozen=True, eq=False)
class Quarks(Stage):
    gauge: Gauge
    modes: Modes
    eigenvectors: int
    plans: Mapping[str, MatrixPlan]
    action: Action
    dilution: Dilution
    compute: Compute

    def line(self, line: QuarkLine, source_time: int) -> Line:
        scheme, times, gauge = DilutionScheme.parse(line.scheme), self.space.lattice.t, self.gauge
        words = (self.dilution.seed, gauge.field.fingerprint, gauge.copy, line.mass, line.kind, line.noise)
        stream = "" if scheme.is_exact else " ".join(map(str, words))
        projector = int(scheme.time.owners(times)[source_time]) if line.kind == FORWARD else None
        return Line(line.mass, LineSource(scheme, stream, projector, times, self.eigenvectors))

    def lines(self, channels: Iterable[str]) -> list[Line]:
        lines = sorted({line for name in channels for line in self.plans[name].lines})
        return list(dict.fromkeys(self.line(line, t0) for line in lines for t0 in self.dilution.sorted_times))

    def result(self, line: Line) -> ResultFile:
        inputs = {
            "modes": self.modes.result.key,
            "action": asdict(clover_action(self.action, line.mass))
            | {"stout": self.action.stout.effective.model_dump()},
            "tolerance": self.space.precision.tolerance,
            "scheme": str(line.source.scheme),
            "noise": line.source.stream,
            "time_projector": line.source.time_projector,
        }
        return ResultFile("quarks", inputs)

    def files(self) -> list[str]:
        return list(dict.fromkeys(self.result(line).name for line in self.lines(self.plans)))

    def tasks(self, channels: Sequence[str] | None = None) -> Iterator[Task]:
        channels = list(self.plans) if channels is None else channels
        yield from self.modes.tasks(channels)
        for action, lines in self._by_action(self._missing(self.lines(channels))).items():
            yield "quarks", partial(self.make, action, lines)

    def cost(self) -> Cost | None:
        if not (groups := self._by_action(self.lines(self.plans)).values()):
            return None
        count, solvers = (
            self.eigenvectors,
            solver_sizes(self.space, self.action, self.compute.solver, self.eigenvectors),
        )
        projectors = sum(source.scheme.size(count) for lines in groups for source in lines)
        facts = {
            "solves": sum(len(solves_for(lines)) for lines in groups),
            "sources_at_once": {"multigrid" if own.multigrid else "krylov": own.lanes for own in solvers},
        }
        disk = self.space.lattice.t * projectors * 8 * count * self.space.precision.outer.itemsize
        work = Counter[str]()
        for action, lines in self._by_action(self.lines(self.plans)).items():
            work.update(solving_work(self.space, self.action, action.mass, solvers, len(solves_for(lines)), count))
        return Cost(max(own.memory for own in solvers) - RUNTIME_BYTES, disk, facts=facts, work=work)

    def share(self, channels: Sequence[str]) -> float:
        """Of the card's solves, those that these channels still lack."""
        lacking = [line for line in self.lines(channels) if not self.space.store.has(self.result(line))]
        counts = [
            sum(len(solves_for(own)) for own in self._by_action(lines).values())
            for lines in ((lacking, self.lines(self.plans)) if lacking else ())
        ]
        return counts[0] / counts[1] if counts else 0.0

    def _missing(self, lines: list[Line]) -> list[Line]:
        """Modes that were deleted and made again elsewhere may be another basis, to which stored lines do not refer."""
        store = self.space.store
        if not (lines and store.has(self.modes.result)):
            return lines
        content, results = store.attributes(self.modes.result)["content"], {line: self.result(line) for line in lines}
        return [
            line
            for line, own in results.items()
            if not store.has(own) or store.attributes(own)["modes_content"] != content
        ]

    def _by_action(self, lines: Iterable[Line]) -> dict[CloverAction, Lines]:
        """Quarks of equal mass share a matrix and, under full dilution, their lines."""
        grouped: dict[CloverAction, Lines] = defaultdict(dict)
        for line in lines:
            grouped[clover_action(self.action, line.mass)][line.source] = line
        return grouped

    def make(self, action: CloverAction, lines: Lines) -> None:
        if self.space.store.has(self.modes.result) and any(
            self.space.store.has(self.result(own)) for own in lines.values()
        ):
            progress.warn(
                f"{self.gauge.configuration.name}: its modes were made again and came out as another basis, so the "
                "stored quark lines no longer fit them, and are solved again"
            )
        slab, sizes = self.space.slab, solver_sizes(self.space, self.action, self.compute.solver, self.eigenvectors)
        *trials, last = min(slab.ranks.everyones(sizes), key=lambda own: (len(own), own[-1].lanes))
        matrix = DiracMatrix.build(self.gauge.links(self.action.stout, slab.padded), action, last.lanes, slab)
        inner = matrix.converted(self.space.precision.inner)
        matrices = (replace(matrix, clover_inverse=()), inner)  # true residuals need no inverse
        del matrix
        for size in trials:
            with suppress(KrylovTooSlowError):
                return self._solve(matrices, size, lines, self._by_action(self.lines(self.plans))[action])
        return self._solve(matrices, last, lines, None)

    def _solve(self, matrices: tuple[DiracMatrix, ...], size: SolverSize, lines: Lines, judged: Lines | None) -> None:
        """The solver is on trial for the first of the `judged` lines: all of the card's, missing or not."""
        space, precision = self.space, self.space.precision
        space.device.release_memory()
        outer, inner = (replace(own, lanes=size.lanes) for own in matrices)
        solver = DiracSolver(outer, inner, precision.tolerance, self.compute.max_iterations, size.multigrid)
        solves, dtype, spoiled = solves_for(lines), complex_of(precision.outer), np.zeros(space.lattice.t, bool)
        with space.store.read(self.modes.result) as reader, progress.task("solves", len(solves)) as advance:
            modes, watcher = DeviceModes(space.device, reader, dtype, size.kept_modes), None
            if judged:
                everything = solves_for(judged)
                watcher = BreakEven(len(everything), precision.tolerance)
                if everything[0] != solves[0]:
                    list(solve_lines(solver, modes, everything[:1], lambda _: None, watcher))
                    watcher = None
            for source, sink in solve_lines(solver, modes, solves, advance, watcher):
                slices = zip(space.slab.slices, (own.astype(dtype) for own in sink.coefficients), strict=True)
                if (pieces := space.ranks.funnel(slices)) is None:
                    continue
                with space.write(self.result(lines[source])) as file:
                    file.create("sink", (source.times, *source.masks.shape), dtype, split=1)
                    for t, values in pieces:
                        file.fill("sink", t, values)
                    file.put("noise", source.noise.astype("c8"))
                    if source.is_forward:
                        file.put(SLICE_RESIDUALS, sink.slice_residuals)
                    file.note(modes_content=reader.attributes["content"], solver=sink.method)
                    file.note(residual=sink.residual, iterations=sink.iterations)
                spoiled |= sink.slice_residuals > SPOILING_RESIDUAL
        if spoiled.any():
            progress.warn(
                f"{self.gauge.configuration.name}: at the tolerance {precision.tolerance:g} and in "
                f"{precision.name} precision, a quark line is not accurate on {spoiled.sum()} slices, the first being "
                f"{spoiled.argmax()}. Fits there will warn"
            )
