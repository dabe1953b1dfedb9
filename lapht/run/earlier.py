"""What a card takes over from the last run in its folder."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING

from lapht import progress
from lapht.analysis.members import Member
from lapht.card.load import CardFile
from lapht.card.models import Card
from lapht.card.precision import PRECISIONS
from lapht.errors import InputError, LostResultError
from lapht.formats.weights import read_weights
from lapht.measure.channels import MeasuredChannel
from lapht.measure.configurations import Configuration, is_absent, listed_files
from lapht.measure.solved_files import listed_solves, solved_are_absent
from lapht.results.catalogue import Catalogue, keys_of, settings_of
from lapht.results.folder import ResultsFolder
from lapht.results.manifest import ConfigurationRecord, Manifest, Weights
from lapht.results.origins import made_up_name
from lapht.results.pairing import is_named
from lapht.text import some

if TYPE_CHECKING:
    from lapht.measure.gauge import FieldSource


class Purpose(Enum):
    PLAN = auto()
    MEASURE = auto()
    RUN = auto()  # measure, and then analyse
    ANALYSE = auto()  # after measuring what is missing, if the folder can
    PARTIAL = auto()  # analyse what is done


def earlier_run(path: Path) -> ResultsFolder | None:
    """None for a folder that is new or damaged."""
    with suppress(InputError, LostResultError, OSError):
        folder = ResultsFolder(path)
        if folder.card.channels.keys() == folder.manifest.channels.keys():
            folder.manifest.precision = folder.precision or folder.manifest.precision
            return folder
    return None


def _is_copy(folder: ResultsFolder) -> bool:
    """Whether it holds measured correlators and none of the gauge stage, as a copy for analysis does."""
    entries = folder.manifest.configurations
    files = [name for own in entries for name in [*own.correlators.values(), *(p.file for p in own.parts.values())]]
    return not any(folder.has(own.gauge) for own in entries) and any(map(folder.has, files))


def _changed_section(card: Card, folder: ResultsFolder) -> str | None:
    """One that the fields or their modes depend on, and that is not as it was."""
    old, free = folder.card, {"name", "configurations"}
    if card.solved != old.solved:
        return "[solved]"
    sections = [own.ensemble.model_dump(exclude=free) if own.ensemble else None for own in (card, old)]
    if sections[0] != sections[1] or not card.has_configurations:
        return "[ensemble]"
    if card.generate and card.generate.algorithm == "rhmc" and card.action.model_dump() != old.action.model_dump():
        return "[action]"
    if card.smearing != old.smearing:
        return "[smearing]"
    return "`precision`" if card.compute.precision not in (None, folder.manifest.precision) else None


def _has_same_files(file: CardFile, folder: ResultsFolder) -> bool:
    if file.card.generate:
        return True
    with suppress(InputError), progress.collected():
        if solved := file.card.solved:
            found = listed_solves(file, solved).configurations
        else:
            found = listed_files(file, file.card.ensemble) if file.card.ensemble else []
        return [own.result.name for own in found] == [own.gauge for own in folder.manifest.configurations]
    return False


def _is_cut_off(file: CardFile, folder: ResultsFolder) -> bool:
    """Whether the folder is without its gauge fields, so that analysis must not try to measure."""
    if _is_copy(folder):
        return True
    card = file.card
    is_gone = (card.ensemble and is_absent(file, card.ensemble)) or (
        card.solved and solved_are_absent(file, card.solved)
    )
    return bool(is_gone and not _changed_section(card, folder))


def _recorded_configurations(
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


def _is_continued(configurations: Sequence[Configuration], manifest: Manifest) -> bool:
    """Whether the ensemble has a field in common with the manifest's."""
    return not {own.result.name for own in configurations}.isdisjoint(own.gauge for own in manifest.configurations)


def _lost_members(card: Card, configurations: Sequence[Configuration], folder: ResultsFolder | None) -> list[Member]:
    """Those that earlier runs had. A glob that finds fewer files than it did is warned of."""
    if not (folder and _is_continued(configurations, folder.manifest)) or card.generate:
        return []
    paths, members = {own.path for own in configurations}, {own.member for own in configurations}
    gone = [
        own
        for own in folder.manifest.configurations
        if (own.path not in paths if own.path else own.member not in members)
    ]
    unexpected = [own.name for own in gone if not is_named(own.member, card.analysis.exclude)]
    if unexpected and _changed_section(card, folder) not in ("[ensemble]", "[solved]"):
        progress.warn(f"the last run had {some(unexpected)}, which the card's files no longer match. They are left out")
    return sorted({*folder.manifest.lost, *(own.member for own in gone)} - members)


def _warn_of_lost_fields(source: "FieldSource", folder: ResultsFolder) -> None:
    """Of a chain. It depends on rounding, so the quark lines on a lost field may not serve the new one."""
    missing = {own.result.name for own in source.missing()}
    entries = [own for own in folder.manifest.configurations if own.gauge in missing]
    if lost := [own.name for own in entries if any(map(folder.has, own.quarks))]:
        progress.warn(
            f"the generated fields of {some(lost)} are gone. Another device or release makes other fields in their "
            f"place, and then solves again. If you have a copy of {folder.path / 'gauge'}, restore it"
        )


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


def stored_ensemble(file: CardFile, last: ResultsFolder | None, purpose: Purpose) -> ResultsFolder | None:
    """The folder, if its manifest may stand for the card's ensemble, so that no field or device is needed."""
    if not (last and file.card.has_configurations and file.card.has_operators) or purpose in (
        Purpose.PLAN,
        Purpose.MEASURE,
    ):
        return None
    changed = _changed_section(file.card, last)
    if _is_cut_off(file, last):
        if changed and purpose is not Purpose.RUN and not file.mistakes:
            raise file.error(
                [
                    f"{last.path} holds correlators without their gauge fields, and they were measured with another "
                    f"{changed}. Restore that, or measure anew with `lapht run`"
                ]
            )
        return None if changed else last
    return last if purpose is not Purpose.RUN and not changed and _has_same_files(file, last) else None


def take_over(
    manifest: Manifest,
    file: CardFile,
    measured: Mapping[str, MeasuredChannel],
    stored: ResultsFolder,
    catalogue: Catalogue,
    purpose: Purpose,
) -> bool:
    """Fills the manifest from the folder's, unless something has to be measured or named first."""
    entries = _recorded_configurations(file.card, measured, stored, catalogue)
    wanted = [own for own in entries if not is_named(own.member, file.card.analysis.exclude)]
    files = [own.correlator_file(name) for own in wanted for name in measured]
    is_enough = None not in files if purpose is Purpose.PARTIAL else all(map(stored.has, files))
    if not (is_enough or (purpose is not Purpose.RUN and _is_cut_off(file, stored))):
        return False
    manifest.configurations, manifest.ensemble = entries, stored.ensemble
    manifest.lost, manifest.earlier = stored.manifest.lost, catalogue.beside(entries, keep_absent=True)
    manifest.eigenvectors, manifest.precision = stored.manifest.eigenvectors, stored.manifest.precision
    for name, record in manifest.channels.items():
        if not record.imported and (before := stored.manifest.channels.get(record.source or name)):
            record.doubts = before.doubts
    return True


def add_ensemble(manifest: Manifest, card: Card, source: "FieldSource", last: ResultsFolder | None) -> None:
    manifest.configurations = [own.record for own in source.configurations]
    manifest.lost = _lost_members(card, source.configurations, last)
    first = source.configurations[0] if card.generate else (source.wanted or source.configurations)[0]
    manifest.ensemble = made_up_name(
        source.field(first).fingerprint if first.path or card.solved else first.result.name
    )
    if last and _is_continued(source.configurations, last.manifest):
        manifest.ensemble = last.ensemble
        if card.generate:
            _warn_of_lost_fields(source, last)
        if card.smearing and card.smearing.cutoff and card.smearing == last.card.smearing:
            manifest.eigenvectors = last.manifest.eigenvectors  # or losing the first field would change every result
