"""What a card takes over from the last run in its folder."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from lapht import progress
from lapht.analysis.members import Member
from lapht.card.load import CardFile
from lapht.card.models import Card
from lapht.card.precision import PRECISIONS
from lapht.errors import InputError, LostResultError
from lapht.formats.weights import read_weights
from lapht.measure.channels import MeasuredChannel
from lapht.measure.configurations import Configuration, is_absent, listed_files
from lapht.results.catalogue import Catalogue, keys_of, settings_of
from lapht.results.folder import ResultsFolder
from lapht.results.manifest import ConfigurationRecord, Manifest, Weights
from lapht.results.pairing import is_named
from lapht.text import some


def earlier_run(path: Path) -> ResultsFolder | None:
    """None for a folder that is new or damaged."""
    with suppress(InputError, LostResultError, OSError):
        folder = ResultsFolder(path)
        if folder.card.channels.keys() == folder.manifest.channels.keys():
            folder.manifest.precision = folder.precision or folder.manifest.precision
            return folder
    return None


def is_copy(folder: ResultsFolder) -> bool:
    """Whether it holds measured correlators and none of the gauge stage, as a copy for analysis does."""
    entries = folder.manifest.configurations
    files = [name for own in entries for name in [*own.correlators.values(), *(p.file for p in own.parts.values())]]
    return not any(folder.has(own.gauge) for own in entries) and any(map(folder.has, files))


def changed_section(card: Card, folder: ResultsFolder) -> str | None:
    """One that the fields or their modes depend on, and that is not as it was."""
    old, free = folder.card, {"name", "configurations"}
    if not (card.ensemble and old.ensemble) or card.ensemble.model_dump(exclude=free) != old.ensemble.model_dump(
        exclude=free
    ):
        return "[ensemble]"
    if card.generate and card.generate.algorithm == "rhmc" and card.action.model_dump() != old.action.model_dump():
        return "[action]"
    if card.smearing != old.smearing:
        return "[smearing]"
    return "`precision`" if card.compute.precision not in (None, folder.manifest.precision) else None


def has_same_files(file: CardFile, folder: ResultsFolder) -> bool:
    if not (section := file.card.ensemble) or section.generate:
        return True
    with suppress(InputError), progress.collected():
        found = [own.result.name for own in listed_files(file, section)]
        return found == [own.gauge for own in folder.manifest.configurations]
    return False


def is_cut_off(file: CardFile, folder: ResultsFolder) -> bool:
    """Whether the folder is without its gauge fields, so that analysis must not try to measure."""
    if is_copy(folder):
        return True
    return bool(file.card.ensemble and not changed_section(file.card, folder) and is_absent(file, file.card.ensemble))


def recorded_configurations(
    card: Card, channels: Mapping[str, MeasuredChannel], folder: ResultsFolder, catalogue: Catalogue
) -> list[ConfigurationRecord]:
    """The folder's, with the files that the card's channels have there. Naming any others would take the fields."""
    entries, found = folder.manifest.configurations, []
    tolerance = card.compute.tolerance or PRECISIONS[folder.manifest.precision or "mixed"].tolerance
    wanted = {name: (settings_of(card, name, tolerance), own.labels) for name, own in channels.items()}
    for key, entry in zip(keys_of(own.modes for own in entries), entries, strict=True):
        files, parts = {}, {}
        for name, identity in wanted.items():
            file = catalogue.own_file(key, *identity)
            if not folder.has(file) and (part := catalogue.part(key, name, *identity)):
                parts[name] = part
            if file and not (name in parts and parts[name].is_whole):
                files[name] = file
        hadrons = {name: file for name, file in entry.hadrons.items() if entry.correlators.get(name) == files.get(name)}
        changes = {"correlators": files, "parts": parts, "hadrons": hadrons, "plaquette": folder.plaquette(entry)}
        found.append(entry.model_copy(update=changes))
    return found


def is_continued(configurations: Sequence[Configuration], manifest: Manifest) -> bool:
    """Whether the ensemble has a field in common with the manifest's."""
    return not {own.result.name for own in configurations}.isdisjoint(own.gauge for own in manifest.configurations)


def lost_members(card: Card, configurations: Sequence[Configuration], folder: ResultsFolder | None) -> list[Member]:
    """Those that earlier runs had. A glob that finds fewer files than it did is warned of."""
    if not (folder and is_continued(configurations, folder.manifest)) or card.generate:
        return []
    paths, members = {own.path for own in configurations}, {own.member for own in configurations}
    gone = [own for own in folder.manifest.configurations if own.path not in paths]
    unexpected = [own.name for own in gone if not is_named(own.member, card.analysis.exclude)]
    if unexpected and changed_section(card, folder) != "[ensemble]":
        progress.warn(f"the last run had {some(unexpected)}, which the card's files no longer match. They are left out")
    return sorted({*folder.manifest.lost, *(own.member for own in gone)} - members)


def weights_of(file: CardFile, folder: ResultsFolder | None) -> Weights | None:
    if not (name := file.card.analysis.weights):
        return None
    if folder and folder.card.analysis.weights == name and not file.locate(name).exists():
        progress.warn(f"{file.locate(name)} is not there, so the factors stored in {folder.path} are used")
        return folder.manifest.weights
    try:
        values, members = read_weights(file.locate(name))
    except InputError as error:
        raise InputError(f"analysis.weights: {error}") from None
    return Weights(values=values, members=list(members) if members else None)
