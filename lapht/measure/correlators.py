"""The correlators stage: contracting a channel's hadron tensors into its correlation matrix."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lapht.card.fields import Action
from lapht.card.machine import Compute
from lapht.card.measurement import Dilution
from lapht.errors import ComputationError
from lapht.laph.contraction import MOST_BYTES, Contraction
from lapht.measure.hadrons import Hadrons, dataset_name
from lapht.measure.stage import Cost, Stage, Task
from lapht.operators.model import Hadron
from lapht.results.store import Reader, ResultFile
from lapht.wick.diagrams import FORWARD
from lapht.wick.network import Family
from lapht.wick.plan import SINK_VEV, SLICE_RESIDUALS, SOURCE_VEV, MatrixPlan


@dataclass(frozen=True, eq=False)
class Contractions(Stage):
    hadrons: Hadrons
    plans: Mapping[str, MatrixPlan]
    action: Action
    dilution: Dilution
    compute: Compute

    def result(self, channel: str) -> ResultFile:
        plan, hadrons = self.plans[channel], self.hadrons.result(channel).key
        inputs = {"hadrons": hadrons, "operators": plan.operators_digest, "assignments": plan.assignments}
        return ResultFile("correlators", inputs)

    def files(self) -> dict[str, str]:
        return {name: self.result(name).name for name in self.plans}

    def tasks(self, channels: Sequence[str] | None = None) -> Iterator[Task]:
        # Channels with the same operators have the same file.
        lacking = {file: name for name, file in self.files().items() if not self.space.store.has(file)}
        yield from self.hadrons.tasks(list(lacking.values()))
        for file, name in lacking.items():
            if not self.space.store.has(file):  # another run on this folder may have made it meanwhile
                yield "correlators", partial(self._make, name)

    def cost(self) -> Cost:
        entries = sum(len(plan.operators) ** 2 * len(plan.targets) for plan in self.plans.values())
        tensors = self.hadrons.size // len(self.dilution.sorted_times)
        return Cost(min(MOST_BYTES, 4 * tensors), 16 * self.space.lattice.t * entries)

    def finish(self) -> None:
        for name in () if self.compute.keep_hadrons else self.hadrons.files().values():
            (self.space.store.folder / name).unlink(missing_ok=True)

    def _make(self, channel: str) -> None:
        space, plan, source_times = self.space, self.plans[channel], self.dilution.sorted_times
        size, times = len(plan.operators), space.lattice.t
        contraction = Contraction(space.device, plan.network, space.precision.tensors)
        rows = {family: {hadron: row for row, hadron in enumerate(own)} for family, own in plan.tensors.items()}
        masses = {line.mass for line in plan.lines if line.kind == FORWARD}
        means: dict[str, NDArray] = defaultdict(lambda: np.zeros((times, size, size), complex))
        with space.store.read(self.hadrons.result(channel)) as reader:
            residuals = reader.array(SLICE_RESIDUALS) if SLICE_RESIDUALS in reader else None
            for t0 in source_times:
                scales = {mass: reader.array(f"scales/t0={t0}/{mass}") for mass in masses}
                load = partial(_load, reader, rows, t0, source_times.index(t0))
                for target, values in contraction.matrices(load, scales, size).items():
                    if plan.operators[0].is_fermionic and self.action.antiperiodic:
                        values[:t0] *= -1
                    means[target] += np.roll(values, -t0, 0) / len(source_times)
        if not all(np.isfinite(values).all() for values in means.values()):
            raise ComputationError(f'channel {channel} came out as a NaN or an infinity; try precision = "double"')
        with space.write(self.result(channel)) as file:
            for target in plan.targets:
                file.put(target, means[target])
            if residuals is not None:
                rolled = [np.roll(own, -t0) for own, t0 in zip(residuals, source_times, strict=True)]
                file.put(SLICE_RESIDUALS, np.max(rolled, 0))
            if SINK_VEV in means:
                file.put(SINK_VEV, means[SINK_VEV][:, :, 0])
                file.put(SOURCE_VEV, means[SOURCE_VEV][0, 0])


def _load(
    reader: Reader,
    rows: dict[Family, dict[Hadron, int]],
    t0: int,
    position: int,
    family: Family,
    hadrons: Sequence[Hadron],
    slices: slice,
) -> NDArray:
    wanted, order = np.unique([rows[family][hadron] for hadron in hadrons], return_inverse=True)
    selection = slice(wanted[0], wanted[-1] + 1) if wanted[-1] - wanted[0] < len(wanted) else wanted
    if family.at_source:
        return reader.array(dataset_name(family, t0), (position, selection))[order]
    return reader.array(dataset_name(family, t0), (slices, selection)).swapaxes(0, 1)[order]
