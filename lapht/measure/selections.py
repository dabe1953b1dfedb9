"""Channels that are analysed on some operators of a matrix, their own or another channel's."""

from collections.abc import Mapping

from lapht.card.models import Card
from lapht.errors import InputError, suggest
from lapht.measure.channels import MeasuredChannel
from lapht.measure.imported import Imported
from lapht.results.manifest import ChannelRecord
from lapht.wick.plan import RAW


def channel_records(
    card: Card,
    measured: Mapping[str, MeasuredChannel],
    imported: Mapping[str, Imported],
    time_extent: int | None,
    problems: list[str] | None,
) -> dict[str, ChannelRecord]:
    """In the card's order. A channel with a mistake is left out, and the mistake added to any `problems`."""
    whole = {name: own.entry(time_extent) for name, own in measured.items()}
    whole |= {name: own.entry for name, own in imported.items()}
    records = {}
    for name in card.channels:
        try:
            lineage = _lineage(card, name)
            if (source := lineage[-1]) not in whole:  # its own mistake says why
                continue
            everything = list(range(len(whole[source].operators)))
            select = _selection(card, lineage[:-1] if source in imported else lineage, everything)
        except InputError as error:
            if problems is not None and str(error) not in problems:
                problems.append(str(error))
            continue
        record = whole[source]
        if select != everything:
            if source in measured:
                operators = [measured[source].operators[i] for i in select]
                record = MeasuredChannel(name, {RAW: [operators]}).entry(time_extent)
            lists = {key: getattr(whole[source], key) for key in ("operators", "time_reversal", "turns")}
            taken = {key: [own[i] for i in select] for key, own in lists.items() if own}
            record = record.model_copy(update=taken | {"select": select, "measured": whole[source].operators})
        records[name] = record.model_copy(update={"source": source if source != name else None})
    return records


def _lineage(card: Card, name: str) -> list[str]:
    """From the channel to the one that has the correlators."""
    lineage = [name]
    while parent := card.channels[lineage[-1]].channel:
        if parent not in card.channels:
            others = [own for own in card.channels if own != lineage[-1]]
            raise InputError(f"channels.{lineage[-1]}.channel: there is no '{parent}'; {suggest(parent, others)}")
        if parent in lineage:
            raise InputError(f"channels.{parent}.channel: it leads back to itself. Name a channel with correlators")
        lineage.append(parent)
    return lineage


def _selection(card: Card, lineage: list[str], positions: list[int]) -> list[int]:
    for name in reversed(lineage):
        if select := card.channels[name].select:
            if max(select) >= len(positions):
                raise InputError(
                    f"channels.{name}.select: it names operator {max(select)}, but there are 0 to {len(positions) - 1}"
                )
            positions = [positions[i] for i in select]
    return positions
