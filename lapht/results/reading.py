"""A channel's correlators out of a folder, on the configurations that it is analysed on."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.correlators import Correlators, with_backward
from lapht.analysis.phases import without_phases
from lapht.errors import InputError
from lapht.operators.resolve import resolve
from lapht.results.folder import MatrixSource, ResultsFolder
from lapht.results.line_accuracy import SpoiledTimes, estimated_residuals
from lapht.results.store import Reader
from lapht.wick.plan import BACKWARD, RAW, SINK_VEV, SLICE_RESIDUALS, SOURCE_VEV


def _whole_sources(folder: ResultsFolder, channel: str, paired: bool) -> list[MatrixSource]:
    sources, what = folder.sources(channel, paired), f"correlators of channel {channel}"
    if not folder.manifest.channels[channel].imported:
        names, files = folder.names_of_rows(channel, paired), [own.file if own else None for own in sources]
        folder.refuse_gaps(what, names, files, ". --partial uses those that are done")
        if not sources:
            raise InputError(f"{folder.path} has none of the {what} yet. `lapht run` makes them")
    return [own for own in sources if own]


def _datasets(folder: ResultsFolder, channel: str, paired: bool = True) -> dict[str, NDArray]:
    """Each with the configuration as its first axis."""
    found: dict[str, list[NDArray]] = {}
    for source in _whole_sources(folder, channel, paired):
        with folder.store.read(source.file) as reader:
            for dataset in filter(reader.__contains__, (RAW, BACKWARD, SINK_VEV, SOURCE_VEV)):
                found.setdefault(dataset, []).append(_selected(reader, dataset, source.operators))
    if not folder.manifest.channels[channel].imported:
        return {dataset: np.array(values) for dataset, values in found.items()}
    rows, members = folder.rows[channel], folder.members(channel, paired)
    kept = slice(None) if members == rows.origin.members else rows.positions(members)
    return {dataset: values[0][kept] for dataset, values in found.items()}


def spoiled_times(folder: ResultsFolder, channel: str) -> SpoiledTimes:
    entry, recorded, earlier = folder.manifest.channels[channel], [], []
    for source in [] if entry.imported or folder.card.solved else _whole_sources(folder, channel, True):
        with folder.store.read(source.file) as reader:
            if SLICE_RESIDUALS in reader:
                recorded.append(reader.array(SLICE_RESIDUALS))
            else:
                earlier.append(_selected(reader, RAW, source.operators).diagonal(0, 1, 2).copy())
    estimates = []
    if earlier:
        operators = [resolve(label, folder.card.operators.options)[0] for label in entry.operators]
        estimates.append(estimated_residuals(np.array(earlier), operators, folder.card.action.masses, folder.tolerance))
    return SpoiledTimes.of(recorded, estimates, folder.card.channels[entry.source or channel].average_backward)


def warn_of(folder: ResultsFolder, channel: str, paired: bool = True) -> None:
    """What its correlators do not show."""
    rows, spoiled = folder.rows[channel], spoiled_times(folder, channel)
    shortfall = rows.shortfall if paired else f"partial: {len(rows.own)} of {len(rows.wanted)} configurations"
    warnings = [spoiled.warning(spoiled.times, folder.tolerance)]
    warnings += [shortfall] * (paired or len(rows.own) < len(rows.wanted))
    warnings += ["the raw correlators are not reweighted"] * bool(rows.resampling.weights and not paired)
    for warning in filter(None, [*warnings, *folder.manifest.channels[channel].doubts]):
        progress.warn(f"channel {channel}: {warning}")


def read_array(folder: ResultsFolder, channel: str, raw: bool) -> NDArray:
    """Complex [configuration, t, sink, source]: as measured, or as analysed."""
    values = _datasets(folder, channel, False)[RAW] if raw else read_correlators(folder, channel).per_configuration()
    return values.astype(complex, copy=False)


def read_correlators(folder: ResultsFolder, channel: str) -> Correlators:
    found, entry = _datasets(folder, channel), folder.manifest.channels[channel]
    values = without_phases(found[RAW], entry.turns)
    if BACKWARD in found:
        values = with_backward(values, found[BACKWARD], folder.manifest.antiperiodic)
    signs = np.array(entry.time_reversal)
    vevs = (found[SINK_VEV], found[SOURCE_VEV]) if SINK_VEV in found else None
    return Correlators(
        values, entry.time_extent, signs, vevs, folder.rows[channel].resampling.weights, entry.image_sign
    )


def _selected(reader: Reader, dataset: str, operators: Sequence[int] | None) -> NDArray:
    values = reader.array(dataset)
    if operators is None:
        return values
    values = values.take(operators, -1)
    return values.take(operators, -2) if dataset in (RAW, BACKWARD) else values
