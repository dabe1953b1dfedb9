"""The configurations that each channel is analysed on. Channels of one ensemble get the same, in the same order."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lapht.analysis.members import Member, in_common, is_regular, positions_of
from lapht.analysis.resampling import Resampling
from lapht.card.models import Card
from lapht.errors import InputError
from lapht.results.manifest import Manifest
from lapht.results.origins import ChannelOrigin, origins_of
from lapht.text import some

Members = tuple[Member, ...]


@dataclass(frozen=True)
class Rows:
    """Of one channel."""

    origin: ChannelOrigin
    wanted: Members  # those that are not excluded
    own: Members  # and are done
    resampling: Resampling  # of those that are analysed
    is_behind: bool = False  # too few are done to pair it with the others

    def positions(self, members: Sequence[Member]) -> list[int]:
        return positions_of(members, self.origin.members)

    @property
    def is_plain(self) -> bool:
        """Whether the order of its rows says all."""
        members = self.resampling.members
        return members == self.origin.members and is_regular(members) and not self.resampling.weights

    @property
    def shortfall(self) -> str | None:
        """What a reader of its results must know, if some of its configurations are not in them."""
        used, total = len(self.resampling.members), len(self.wanted)
        if self.is_behind:
            return f"only {len(self.own)} of its {total} configurations are done, too few to be used with the rest"
        if len(self.own) < total:
            return f"partial: {used} of {total} configurations"
        if used < total:
            lacking = some([str(own) for own in sorted(set(self.own) - set(self.resampling.members))])
            return f"it uses {used} of its {total} configurations, those that all channels have. Left out: {lacking}"
        return None


def is_named(member: Member, entries: Sequence[int | str]) -> bool:
    """A plain number stands for that configuration of every replica."""
    return member.number in entries or str(member) in entries


def pair(card: Card, manifest: Manifest, done: Mapping[str, Sequence[int]] | None) -> dict[str, Rows]:
    """`done` has the positions that measured channels have, if they may lack some."""
    origins, wanted, own = origins_of(card, manifest), dict[str, Members](), dict[str, Members]()
    numbers = [member for origin in origins.values() if origin.is_numbered for member in origin.members]
    stated = {key for member in [*numbers, *manifest.lost] for key in (member.number, str(member))}
    for name, origin in origins.items():
        entries = [entry for entry in card.analysis.exclude if origin.is_numbered or entry not in stated]
        wanted[name] = tuple(member for member in origin.members if not is_named(member, entries))
        positions = (done or {}).get(manifest.channels[name].source or name, range(len(origin.members)))
        there = {origin.members[position] for position in positions}
        own[name] = tuple(member for member in wanted[name] if member in there)
    fitted, found = {fit.channel for fit in card.fits}, dict[str, Rows]()
    for names in _groups(origins, wanted):
        shares = {name: len(own[name]) / max(1, len(wanted[name])) for name in names}
        best = max(
            (shares[name] for name in names if name in fitted and not manifest.channels[name].imported), default=0
        )
        behind = {name for name in names if not shares[name] or (name in fitted and shares[name] < best / 2)}
        leading = [name for name in names if name in fitted - behind]
        common = in_common([own[name] for name in leading]) if leading else ()
        if leading and not in_common([wanted[name] for name in leading]):
            raise InputError(f"channels: {some(leading)} have no configuration in common. Fit them in separate cards")
        weights = _weights(card, manifest, {name: origins[name] for name in names})
        for name in names:
            is_paired = name in leading or (common and set(common) <= set(own[name]))
            resampling = _resampling(card, origins[name].ensemble, common if is_paired else own[name], weights)
            is_behind = name in behind or not resampling.members
            found[name] = Rows(origins[name], wanted[name], own[name], resampling, is_behind)
    return {name: found[name] for name in origins}


def _groups(origins: Mapping[str, ChannelOrigin], wanted: Mapping[str, Members]) -> list[list[str]]:
    """Channels that share configurations, directly or through others."""
    groups: list[tuple[str, set[Member], list[str]]] = []
    for name, origin in origins.items():
        members, names = set(wanted[name]), [name]
        for group in [own for own in groups if own[0] == origin.ensemble and not members.isdisjoint(own[1])]:
            groups.remove(group)
            members, names = members | group[1], group[2] + names
        groups.append((origin.ensemble, members, names))
    return [names for _, _, names in groups]


def _weights(card: Card, manifest: Manifest, origins: Mapping[str, ChannelOrigin]) -> dict[Member, float] | None:
    if not (weights := manifest.weights):
        return None
    if weights.members:
        return dict(zip(weights.members, weights.values, strict=True))
    name = max(origins, key=lambda key: len(origins[key].members))
    union = {member for own in origins.values() for member in own.members}
    members = list(origins[name].members) if len(origins[name].members) == len(union) else sorted(union)
    if len(weights.values) == len(members) + len(manifest.lost):  # the file still has a factor for each of those
        replicas = list(dict.fromkeys(own.replica for own in [*members, *manifest.lost]))
        restored = sorted([*members, *manifest.lost], key=lambda own: (replicas.index(own.replica), own.number))
        members = restored if [own for own in restored if own in union] == members else members
    if len(weights.values) != len(members):
        raise InputError(
            f"analysis.weights: {card.analysis.weights} has {len(weights.values)} factors, but channel {name} has "
            f"{len(members)} configurations. Give one for each, excluded ones too, or a file that numbers them"
        )
    return dict(zip(members, weights.values, strict=True))


def _resampling(card: Card, ensemble: str, members: Members, weights: Mapping[Member, float] | None) -> Resampling:
    analysis, factors = card.analysis, tuple[float, ...]()
    if weights is not None:
        if lacking := [str(own) for own in members if own not in weights]:
            raise InputError(f"analysis.weights: {analysis.weights} has no factor for configuration {some(lacking)}")
        factors = tuple(weights[own] for own in members)
    bootstrap = (analysis.samples, analysis.seed) if analysis.resampling == "bootstrap" else (0, 0)
    return Resampling(len(members), analysis.bin_size, *bootstrap, ensemble, members, factors)


def pairing_problems(card: Card, manifest: Manifest, rows: Mapping[str, Rows]) -> Iterator[str]:
    members = {entry.member for entry in manifest.configurations}.union(*(own.origin.members for own in rows.values()))
    known = {key for member in [*members, *manifest.lost] for key in (member.number, str(member))}
    for entry in card.analysis.exclude:
        if entry not in known and members:
            ends = f"{min(members)} to {max(members)}"
            yield f"analysis.exclude: there is no configuration {entry}. The {len(members)} numbers run from {ends}"
    if members and card.analysis.exclude and all(is_named(own, card.analysis.exclude) for own in members):
        yield "analysis.exclude: that leaves no configuration"
    if manifest.weights and len(ensembles := {own.origin.ensemble for own in rows.values()}) > 1:
        yield f"analysis.weights: they are of one ensemble, and the channels are of {len(ensembles)}. Use two cards"
    for resampling in {own.resampling for own in rows.values() if own.resampling.weights}:
        sums = resampling.unweighted.samples(np.array(resampling.weights))
        if not (sums * np.sign(sums[0]) > 1e-12 * np.abs(resampling.weights).mean()).all():
            yield (
                "analysis.weights: their sum vanishes or changes sign on a sample, so no mean is defined. Check the "
                "file, or add configurations"
            )
