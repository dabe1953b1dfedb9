"""`lapht prune`."""

import json
import tomllib
from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, ChannelName, Folder, Partial, print_json
from lapht.errors import ComputationError, InputError


def prune(
    folder: Folder,
    channel: ChannelName = None,
    time: Annotated[int, typer.Option(min=1, help="The time at which operators are compared.")] = 3,
    noise: Annotated[float, typer.Option(help="The largest relative error of a correlator up to that time.")] = 0.2,
    condition: Annotated[float, typer.Option(help="The largest condition number of the rescaled matrix.")] = 100.0,
    keep: Annotated[int | None, typer.Option(min=1, help="The most operators to keep.")] = None,
    partial: Partial = False,
    as_json: AsJson = False,
) -> None:
    """Drop a channel's noisy and nearly dependent operators, and print the card lines of those kept."""
    from lapht import progress
    from lapht.analysis import pruning
    from lapht.results.channel import ChannelMatrices
    from lapht.results.folder import ResultsFolder

    if not (0 < noise < 1e6 and 1 <= condition < 1e15):
        raise InputError("--noise must be positive, and --condition from 1 to 1e15")
    results = ResultsFolder(folder).as_far_as_done() if partial else ResultsFolder(folder)
    data = ChannelMatrices(results, channel := results.chosen(channel))
    if shortfall := results.rows[channel].shortfall:
        progress.warn(f"channel {channel}: {shortfall}")
    if data.resampling.bins < 2:
        raise InputError(f"channel {channel} has a single configuration or bin, which says nothing of its noise")
    if time >= data.matrix(False).times:
        raise InputError(f"--time must be at most {data.matrix(False).times - 1}, where channel {channel} ends")
    found = pruning.prune(
        data.matrix(False), data.resampling, pruning.Limits(time, noise, condition, keep), data.labels
    )
    if not found.kept:
        raise ComputationError(
            f"every operator's error passes {noise:.0%} by t = {time}. Raise --noise or lower --time"
        )
    section, labels = results.card.channels[channel], data.labels
    indices = [section.select[i] if section.select else i for i in found.kept]
    if as_json:
        kept = {"operators": [labels[i] for i in found.kept], "indices": indices}
        dropped = [{"operator": labels[i], "reason": why} for i, why in sorted(found.dropped.items())]
        print_json(kept | {"dropped": dropped, "condition_number": found.condition_number})
        return
    print(
        f"# {len(found.kept)} of {len(labels)} kept; C'({time}) has the condition number {found.condition_number:.3g}"
    )
    written = tomllib.loads(results.manifest.card)["channels"][channel]
    by_index = bool(section.select) or "operators" not in written or "symmetry" in written
    print("select = [" if by_index else "operators = [")
    for i, index in zip(found.kept, indices, strict=True):
        entry = f"{index},  # {labels[i]!r}," if by_index else f"{json.dumps(labels[i])},  #"
        print(f"  {entry} error {100 * found.noises[i]:.2g}%")
    print("]")
    for i, why in sorted(found.dropped.items()):
        print(f"# dropped {labels[i]!r}: {why}")
