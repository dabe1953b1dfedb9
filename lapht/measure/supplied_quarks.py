"""The quarks stage of a card with [solved]: the lines that the diagrams hold are checked, and stored as lapht's are."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.card.solved import Solved
from lapht.errors import InputError
from lapht.formats.solved.files import AbsentLineError, LineFiles
from lapht.laph.quarks import LineSource
from lapht.lattice.gauge import complex_of
from lapht.measure.line_inspection import LineInspection
from lapht.measure.quarks import SPIN_BASIS, Line, Quarks
from lapht.measure.stage import Cost, Task
from lapht.measure.supplied_modes import SuppliedModes
from lapht.results.store import ResultFile
from lapht.wick.diagrams import FORWARD, QuarkLine
from lapht.wick.dilution import DilutionScheme

_OPEN_FILES = 64
_COST_OF_COPYING = 2000  # of a number, in flops


@dataclass(frozen=True, eq=False)
class SuppliedQuarks(Quarks):
    """A line's stream is the position of its noise among the files."""

    is_shared = False
    modes: SuppliedModes
    solved: Solved

    def line(self, line: QuarkLine, source_time: int) -> Line:
        scheme, times = DilutionScheme.parse(line.scheme), self.space.lattice.t
        projector = int(scheme.time.owners(times)[source_time]) if line.kind == FORWARD else None
        return Line(line.mass, LineSource(scheme, str(line.noise), projector, times, self.eigenvectors))

    def result(self, line: Line) -> ResultFile:
        inputs = {"modes": self.modes.result.key, "quark": line.mass, "antiperiodic": self.action.antiperiodic}
        inputs |= {"scheme": str(line.source.scheme), "noise": line.source.stream}
        return ResultFile("quarks", inputs | {"time_projector": line.source.time_projector})

    def tasks(self, channels: Sequence[str] | None = None) -> Iterator[Task]:
        channels = list(self.plans) if channels is None else channels
        yield from self.modes.tasks(channels)
        for mass, lines in _by_mass(self._missing(self.lines(channels))).items():
            yield "quarks", partial(self.make, mass, lines)

    def cost(self) -> Cost | None:
        sizes = [4 * self.eigenvectors * own.source.scheme.size(self.eigenvectors) for own in self.lines(self.plans)]
        if not sizes:
            return None
        numbers, block = self.space.lattice.t * sum(sizes), 3 * self.space.lattice.slice_volume * self.eigenvectors
        memory = 16 * (
            3 * block + 12 * (4 * self.eigenvectors) ** 2 + 2 * self.space.lattice.t * max(sizes) * self._is_noisy
        )
        return Cost(
            memory, 2 * self.space.precision.outer.itemsize * numbers, work={"product": _COST_OF_COPYING * numbers}
        )

    @property
    def _is_noisy(self) -> bool:
        return not all(own.exact for own in self.modes.source.pools.values())

    def share(self, channels: Sequence[str]) -> float:
        lacking = [line for line in self.lines(channels) if not self.space.store.has(self.result(line))]
        return len(lacking) / len(self.lines(self.plans)) if lacking else 0.0

    def examine(self, closely: bool) -> None:
        self.modes.examine(closely)
        lacking = _by_mass(line for line in self.lines(self.plans) if not self.space.store.has(self.result(line)))
        opened = {mass: self._open(mass) for mass in _by_mass(self.lines(self.plans)) if lacking}
        self._require_independent(opened.items())
        for mass, lines in lacking.items():
            for line in lines:
                if line.source.stream == "0":
                    for t in _telling_times(line.source):
                        self._sink(opened[mass], line.source, t)
            if closely:
                self._check(opened[mass], mass, lines[:1] + lines[1:][-1:])

    def _open(self, mass: str) -> LineFiles:
        return self.modes.source.lines(self.gauge.configuration, mass)

    def _require_independent(self, opened: Iterable[tuple[str, LineFiles]]) -> None:
        seen = dict[bytes, tuple[str, str]]()
        for mass, files in opened:
            for noise in range(0 if files.scheme.is_exact else self.modes.source.pools[mass].noises):
                own = (mass, str(files.path(noise, 0)))
                if (first := seen.setdefault(hashlib.sha256(files.noise(noise).tobytes()).digest(), own)) != own:
                    raise InputError(
                        f"{own[1]} has the same noise as {first[1]}, which would bias every diagram that holds both. "
                        "Each needs a seed of its own"
                    )

    def _sink(self, files: LineFiles, source: LineSource, t: int) -> NDArray:
        projector, noise = (
            source.owners[t] if source.time_projector is None else source.time_projector,
            int(source.stream),
        )
        try:
            if source.scheme.is_exact:
                return files.estimate(noise, int(projector), t).reshape(-1, 4, source.modes)
            return files.sink(noise, int(projector), t)
        except AbsentLineError as error:
            remedy = "Give `source_times` in [dilution] that the files have"
            if not source.is_forward:
                remedy = "A channel has quark lines that end on their own slice, and those need every source time"
            raise InputError(f"{error}. {remedy}") from None

    def _check(self, files: LineFiles, mass: str, lines: Sequence[Line]) -> None:
        inspection = LineInspection(files, self.modes, self.modes.source.pools[mass].noises)
        if "hermiticity" not in self.solved.unchecked:
            inspection.require_hermitian(
                {(int(own.source.stream), p) for own in lines for p in own.source.time_projectors}
            )
        if "conventions" not in self.solved.unchecked:
            inspection.require_conventions(self.dilution.sorted_times[0], self.action.antiperiodic)

    def make(self, mass: str, lines: list[Line]) -> None:  # type: ignore[override]
        self.modes.source.require_unchanged(self.gauge.configuration)
        files, dtype, times = self._open(mass), complex_of(self.space.precision.outer), self.space.lattice.t
        self._check(files, mass, lines)
        lines = sorted(lines, key=lambda own: own.source.stream)
        with progress.task("reading quark lines", len(lines) * times) as advance:
            for first in range(0, len(lines), _OPEN_FILES):
                with ExitStack() as stack:
                    batch = lines[first : first + _OPEN_FILES]
                    writers = {own.source: stack.enter_context(self.space.write(self.result(own))) for own in batch}
                    for source, file in writers.items():
                        file.create("sink", (times, *source.masks.shape), dtype, split=1)
                        file.note(modes_content=self.gauge.field.solves, solver=self.solved.format)
                        if source.scheme.is_exact:
                            file.put("noise", np.ones((times, 4, source.modes), dtype))
                        else:
                            file.put("noise", files.noise(int(source.stream)).astype(dtype))
                            file.put(SPIN_BASIS, files.basis.astype(complex))
                    for t in range(times):
                        for source, file in writers.items():
                            file.fill("sink", t, self._sink(files, source, t).astype(dtype))
                        advance(len(writers))


def _by_mass(lines: Iterable[Line]) -> dict[str, list[Line]]:
    grouped = defaultdict[str, list[Line]](list)
    for line in lines:
        grouped[line.mass].append(line)
    return grouped


def _telling_times(source: LineSource) -> Iterable[int]:
    """Sink times at which a line that was never solved for shows, with little reading."""
    if not source.scheme.is_exact:
        return [0]
    return range(source.times) if source.time_projector is None else [(source.time_projector - 1) % source.times]
