"""Contracting a channel's hadron tensors into its correlation matrix."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lapht.errors import ComputationError
from lapht.laph.contraction import Contraction
from lapht.operators.model import Hadron
from lapht.pipeline.hadrons_stage import dataset_name
from lapht.pipeline.work import Work
from lapht.results.store import Reader, put
from lapht.wick.diagrams import FORWARD
from lapht.wick.network import Family
from lapht.wick.plan import SINK_VEV, SLICE_RESIDUALS, SOURCE_VEV


def make_correlators(work: Work, channel: str) -> None:
    study, plan, times = work.study, work.plans[channel], work.field.lattice.t
    size = len(plan.operators)
    contraction = Contraction(study.device, plan.network, study.precision.tensors)
    rows = {family: {hadron: row for row, hadron in enumerate(own)} for family, own in plan.tensors.items()}
    masses = {line.mass for line in plan.lines if line.kind == FORWARD}
    means: dict[str, NDArray] = defaultdict(lambda: np.zeros((times, size, size), complex))
    with study.store.read(work.hadrons(channel).name) as reader:
        residuals = reader.array(SLICE_RESIDUALS) if SLICE_RESIDUALS in reader else None
        for t0 in work.source_times:
            scales = {mass: reader.array(f"scales/t0={t0}/{mass}") for mass in masses}
            load = partial(_load, reader, rows, t0, work.source_times.index(t0))
            for target, values in contraction.matrices(load, scales, size).items():
                if plan.operators[0].is_fermionic and study.card.action.antiperiodic:
                    values[:t0] *= -1
                means[target] += np.roll(values, -t0, 0) / len(work.source_times)
    if not all(np.isfinite(values).all() for values in means.values()):
        raise ComputationError(f'channel {channel} came out as a NaN or an infinity; try precision = "double"')
    with study.store.write(work.correlators(channel), study.device.info.name) as file:
        for target in plan.targets:
            put(file, target, means[target])
        if residuals is not None:
            rolled = [np.roll(own, -t0) for own, t0 in zip(residuals, work.source_times, strict=True)]
            put(file, SLICE_RESIDUALS, np.max(rolled, 0))
        if SINK_VEV in means:
            put(file, SINK_VEV, means[SINK_VEV][:, :, 0])
            put(file, SOURCE_VEV, means[SOURCE_VEV][0, 0])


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
