"""Which ensemble each channel is of, and which of its configurations. docs/ensembles.md gives the rules."""

from dataclasses import dataclass, replace

from lapht.analysis.members import Member, numbered
from lapht.card.models import Card
from lapht.digest import digest
from lapht.errors import InputError
from lapht.results.manifest import Manifest


@dataclass(frozen=True)
class ChannelOrigin:
    ensemble: str
    members: tuple[Member, ...]  # of every row, excluded ones too
    is_numbered: bool = True  # or else the numbers are positions
    follows: str | None = None  # the channel whose numbers it has taken, row by row


def made_up_name(seed: object) -> str:
    """Other programs correlate whatever has the same name, so it must stand for these data alone."""
    return f"lapht_{digest(seed)[:8]}"


def origins_of(card: Card, manifest: Manifest) -> dict[str, ChannelOrigin]:
    own = {name: entry for name, entry in manifest.channels.items() if not entry.source}
    measured = tuple(entry.member for entry in manifest.configurations)
    files = {name: entry for name, entry in own.items() if entry.imported}
    stated = list(dict.fromkeys(entry.ensemble for entry in files.values() if entry.ensemble))
    alike = [entry.ensemble for entry in files.values() if entry.members and set(entry.members) == set(measured)]
    home = card.ensemble_name or next(filter(None, alike if measured else stated * (len(stated) == 1)), None)
    home = home or manifest.ensemble or made_up_name([entry.imported for entry in files.values()][:1])
    found = {name: ChannelOrigin(home, measured) for name in own if name not in files}
    renamed = dict.fromkeys(stated, home) if len(stated) == 1 and not found else {}
    for name, entry in files.items():
        if entry.members:
            ensemble = entry.ensemble or home
            found[name] = ChannelOrigin(renamed.get(ensemble, ensemble), tuple(entry.members))
    for name, entry in files.items():
        if name not in found:
            named = entry.ensemble and renamed.get(entry.ensemble, entry.ensemble)
            found[name] = _by_row(name, entry.configurations or 0, named, home, found)
    return {name: found[entry.source or name] for name, entry in manifest.channels.items()}


def _by_row(name: str, count: int, named: str | None, home: str, others: dict[str, ChannelOrigin]) -> ChannelOrigin:
    """A file with no numbers is paired with channels that have as many configurations, if those agree on them."""
    peers = {key: own for key, own in others.items() if named in (None, own.ensemble)}
    equals = {key: own for key, own in peers.items() if len(own.members) == count}
    if len({(own.ensemble, own.members) for own in equals.values()}) == 1:
        key, own = next(iter(equals.items()))
        return replace(own, follows=key if own.is_numbered else None)
    if named and peers:
        raise InputError(
            f"channels.{name}: its file states no numbers, so its {count} configurations cannot be paired with those "
            f"of channel {next(iter(peers))} in the same ensemble. Give their `numbers`"
        )
    taken = {own.ensemble for own in others.values()}
    ensemble = named or next(own for own in (home, f"{home}_{count}", f"{home}_{name}") if own not in taken)
    return ChannelOrigin(ensemble, numbered(count), False)
