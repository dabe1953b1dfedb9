"""The matrices that earlier cards have left in a folder, so that no entry of one is computed twice."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from lapht.card.measurement import AVERAGES
from lapht.card.models import Card
from lapht.digest import digest
from lapht.results.folder import ResultsFolder
from lapht.results.manifest import ConfigurationRecord, StoredChannel, StoredPart


def settings_of(card: Card, channel: str, tolerance: float) -> str:
    """All that a matrix depends on besides its operators' labels and its configuration's modes."""
    action = card.action.model_dump(exclude={"light", "strange"}) | card.action.masses
    averages = [getattr(card.channels[channel], key) for key in AVERAGES]
    return digest([action, card.dilution.model_dump(), card.operators.model_dump(), tolerance, averages])


def keys_of(modes: Iterable[str | None]) -> list[str]:
    """Copies of one field have the same modes but other noise, so they are counted."""
    seen, keys = Counter[str | None](), []
    for name in modes:
        keys.append(f"{name}{'+' * seen[name]}" if name else "")
        seen[name] += 1
    return keys


@dataclass(frozen=True)
class Catalogue:
    channels: Sequence[StoredChannel]  # the last card's come first
    has: Callable[[str], bool]
    planned: dict[tuple[str, str], StoredPart | None]  # what the last run chose, by modes and channel's identity

    @staticmethod
    def of(folder: ResultsFolder | None) -> "Catalogue":
        if not folder:
            return Catalogue([], bool, {})
        manifest, merged, planned = (
            folder.manifest,
            dict[str, StoredChannel](),
            dict[tuple[str, str], StoredPart | None](),
        )
        entries: list[ConfigurationRecord] = manifest.configurations
        keyed = [pair for pair in zip(keys_of(entry.modes for entry in entries), entries, strict=True) if pair[0]]
        for name, record in manifest.channels.items():
            if not (record.imported or record.source):
                files = {key: entry.correlators[name] for key, entry in keyed if name in entry.correlators}
                settings, labels = settings_of(folder.card, name, folder.tolerance), record.measured or record.operators
                identity = digest([settings, labels])
                merged[identity] = StoredChannel(name=name, operators=labels, settings=settings, files=files)
                planned |= {(key, identity): entry.parts.get(name) for key, entry in keyed if key in files}
        for own in manifest.earlier:
            known = merged.setdefault(digest([own.settings, own.operators]), own)
            known.files = own.files | known.files
        return Catalogue(list(merged.values()), folder.has, planned)

    def own_file(self, key: str, settings: str, labels: list[str]) -> str | None:
        """Its name, whether or not it is there."""
        same = (own for own in self.channels if (own.settings, own.operators) == (settings, labels))
        return next((own.files.get(key) for own in same), None)

    def part(self, key: str, name: str, settings: str, labels: list[str]) -> StoredPart | None:
        """The stored matrix that has most of the operators."""
        if (slot := (key, digest([settings, labels]))) in self.planned:  # a run that was cut off ends as it began
            return part if (part := self.planned[slot]) and self.has(part.file) else None
        best, most = None, 0
        for own in self.channels:
            if own.settings == settings and key in own.files:
                positions = {label: position for position, label in enumerate(own.operators)}
                count = sum(label in positions for label in labels)
                # Entries that share their noise make a better matrix, which a small saving is not worth.
                if count > most and (own.name == name or 2 * count > len(labels)) and self.has(own.files[key]):
                    best, most = StoredPart(file=own.files[key], rows=tuple(map(positions.get, labels))), count
        return best

    def beside(self, entries: Sequence[ConfigurationRecord], keep_absent: bool) -> list[StoredChannel]:
        """What a manifest of those configurations has to add, for the catalogue to stay whole."""
        named = {file for entry in entries for file in entry.correlators.values()}
        kept = [
            {key: file for key, file in own.files.items() if file not in named and (keep_absent or self.has(file))}
            for own in self.channels
        ]
        return [
            own.model_copy(update={"files": files}) for own, files in zip(self.channels, kept, strict=True) if files
        ]
