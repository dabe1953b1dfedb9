"""Where configurations stand in their Markov chains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Member(NamedTuple):
    replica: str  # empty if the ensemble is one chain
    number: int

    def __str__(self) -> str:
        return f"{self.replica}/{self.number}" if self.replica else str(self.number)


def numbered(count: int) -> tuple[Member, ...]:
    """By position."""
    return tuple(Member("", number) for number in range(count))


def is_regular(members: Sequence[Member]) -> bool:
    """Whether positions would serve as well: one chain, in order and without gaps."""
    steps = set(np.diff([own.number for own in members]).tolist())
    return len({own.replica for own in members}) < 2 and len(steps) < 2 and min(steps, default=1) > 0


def in_common(sets: Sequence[Sequence[Member]]) -> tuple[Member, ...]:
    """In the order of the first."""
    shared = set(sets[0]).intersection(*sets[1:])
    return tuple(own for own in sets[0] if own in shared)


def positions_of(wanted: Sequence[Member], members: Sequence[Member]) -> list[int]:
    positions = {own: position for position, own in enumerate(members)}
    return [positions[own] for own in wanted]


def by_replica(members: Sequence[Member]) -> dict[str, list[int]]:
    """The positions of each chain's members, by rising number."""
    chains: dict[str, list[int]] = {own.replica: [] for own in members}
    for position in sorted(range(len(members)), key=members.__getitem__):
        chains[members[position].replica].append(position)
    return chains


def places(members: Sequence[Member]) -> NDArray:
    """Each one's place on a line, in units of the usual spacing. Chains lie too far apart for any window to span."""
    chains, count = list(by_replica(members).values()), len(members)
    gaps = [np.diff([members[position].number for position in chain]) for chain in chains]
    ordered = np.sort(np.concatenate(gaps))
    spacing = max(1, ordered[(len(ordered) - 1) // 2]) if len(ordered) else 1
    found, start = np.zeros(count, int), 0
    for chain, own in zip(chains, gaps, strict=True):
        found[chain] = start + np.cumsum([0, *np.clip(np.rint(own / spacing), 1, count)])
        start = found[chain[-1]] + count
    return found
