"""Putting arranged arrays together: the entries of a matrix, or the files of an ensemble."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lapht.analysis.members import Member, in_common, positions_of
from lapht.errors import InputError
from lapht.formats.correlators.series import Origin, Series
from lapht.formats.limits import check_array
from lapht.text import some


def members_in(series: Series) -> tuple[Member, ...]:
    return series.origin.members if series.origin else ()


def paired(parts: Mapping[str, Series]) -> dict[str, Series]:
    """Cut down to the configurations that they share, if all state theirs."""
    origins = [own.origin for own in parts.values() if own.origin]
    if not all(map(members_in, parts.values())) or len(set(origins)) == 1:
        origin = max(origins, key=lambda own: len(own.members), default=None)
        return {name: replace(own, origin=origin) for name, own in parts.items()}
    members, ensembles = in_common([own.members for own in origins]), {own.ensemble for own in origins} - {""}
    if len(ensembles) > 1 or not members:
        raise InputError(f"{some(list(parts))} have no configuration in common")
    if any(len(set(own.members)) < len(own.members) for own in origins):
        raise InputError(f"{some(list(parts))} repeat different configurations, so their rows cannot be paired")
    doubts = []
    if lacking := sorted({member for own in origins for member in own.members} - set(members)):
        doubts.append(
            f"{some(list(parts))} are not of the same configurations. The {len(members)} that they share are used, "
            f"which leaves out {some(list(map(str, lacking)))}"
        )
    origin = Origin(next(iter(ensembles), ""), members)
    return {
        name: replace(
            own, values=own.values[positions_of(members, members_in(own))], origin=origin, doubts=own.doubts + doubts
        )
        for name, own in parts.items()
    }


def _merged(parts: Sequence[Series]) -> Series:
    notes, doubts = (
        [*dict.fromkeys(text for own in parts for text in getattr(own, key))] for key in ("notes", "doubts")
    )
    return replace(parts[0], notes=notes, doubts=doubts)


def _times(series: Series) -> list[int]:
    return list(series.times or range(series.values.shape[1]))


def matrix_of(names: Sequence[Sequence[str]], entries: Mapping[str, Series]) -> Series:
    entries = paired(entries)
    first, whole = next(iter(entries)), _merged(list(entries.values()))
    for name, own in entries.items():
        if own.values.shape[2] > 1:
            raise InputError(f"'{name}' is a matrix itself, but [configuration, t] is needed")
        if own.values.shape != whole.values.shape or _times(own) != _times(whole):
            shapes = f"the shape {own.values.shape[:2]}, but '{first}' has {whole.values.shape[:2]}"
            raise InputError(
                f"'{name}' has {shapes if own.values.shape != whole.values.shape else f'other times than {first!r}'}"
            )
    check_array((*whole.values.shape[:2], len(names), len(names)), whole.values.itemsize)
    values = np.moveaxis(
        np.array([[entries[name].values[:, :, 0, 0] for name in row] for row in names]), (0, 1), (2, 3)
    )
    return replace(whole, values=values, labels=None, vevs=None)


def ensemble_of(parts: Mapping[str, Series], members: Sequence[Member] | None, are_chunks: bool) -> Series:
    """One after the other. `members` are those of their names, and each holds one unless they `are_chunks`."""
    whole, series = _merged(list(parts.values())), list(parts.values())
    shapes = {name: (tuple(_times(own)), own.values.shape[2], own.labels) for name, own in parts.items()}
    usual = Counter(map(repr, shapes.values())).most_common(1)[0][0]
    if odd := [name for name, own in shapes.items() if repr(own) != usual]:
        other = next(name for name in parts if name not in odd)
        sizes = [
            f"{len(own[0])} times from t = {own[0][0]} and {own[1]} operators"
            for own in (shapes[odd[0]], shapes[other])
        ]
        raise InputError(
            f"{odd[0]} has {sizes[0]}, and {other} has {sizes[1] if sizes[0] != sizes[1] else 'other ones'}. "
            "It may be cut off, or of another kind"
        )
    if len(ensembles := {own.origin.ensemble for own in series if own.origin} - {""}) > 1:
        raise InputError(f"they are of several ensembles: {some(sorted(ensembles))}")
    rows: list[Member] = []
    if all(map(members_in, series)):
        replicas = [own.replica for own in members] if members else [""] * len(series)
        rows = [
            m._replace(replica=r or m.replica) for own, r in zip(series, replicas, strict=True) for m in members_in(own)
        ]
    elif members and not are_chunks:
        rows = [member for member, own in zip(members, series, strict=True) for _ in own.values]
    elif members and members[0].replica:
        counts = Counter[str]()
        for member, own in zip(members, series, strict=True):
            rows += [Member(member.replica, counts[member.replica] + n) for n in range(len(own.values))]
            counts[member.replica] += len(own.values)
    if len({own.vevs is None for own in series}) > 1:
        raise InputError("only some of them have vacuum values")
    vevs = None if whole.vevs is None else np.concatenate([own.vevs for own in series if own.vevs is not None])
    values = np.concatenate([own.values for own in series])
    return replace(whole, values=values, vevs=vevs, origin=Origin(next(iter(ensembles), ""), tuple(rows)))


def averaged(series: Series) -> Series:
    """Over the rows of each configuration."""
    rows: dict[Member, list[int]] = {}
    for row, member in enumerate(members_in(series)):
        rows.setdefault(member, []).append(row)
    if not series.origin or len(rows) in (0, len(series.values)):
        return series
    counts = sorted({len(own) for own in rows.values()})
    sizes = f"{counts[0]}" + f" to {counts[-1]}" * (len(counts) > 1)
    values, vevs = (
        own if own is None else np.array([own[at].mean(0) for at in rows.values()])
        for own in (series.values, series.vevs)
    )
    notes = [*series.notes, f"each configuration is the mean of {sizes} sources"]
    return replace(
        series, values=np.asarray(values), vevs=vevs, origin=series.origin._replace(members=tuple(rows)), notes=notes
    )
