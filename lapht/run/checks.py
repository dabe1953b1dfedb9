"""Checking a card as far as it can be without computing. Nothing is written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lapht import progress
from lapht.card.load import CardFile
from lapht.card.mistakes import CardError
from lapht.card.models import Card
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.measure.channels import MeasuredChannel, misfits, resolve_channels
from lapht.measure.imported import Imported, read_channels
from lapht.results.manifest import ChannelRecord
from lapht.results.store import Store
from lapht.spectrum.derived_checks import spectrum_problems
from lapht.spectrum.fit_checks import fit_problems

if TYPE_CHECKING:
    from lapht.measure.gauge import FieldSource
    from lapht.measure.hardware import Hardware


@dataclass(frozen=True)
class CheckedCard:
    file: CardFile
    measured: dict[str, MeasuredChannel]
    imported: dict[str, Imported]
    records: dict[str, ChannelRecord]  # of all channels, in the card's order
    ensemble: "tuple[FieldSource, Hardware] | None"


def check_card(file: CardFile, store: Store, device: str | None, planning: bool = False) -> CheckedCard:
    """Raises InputError with all the mistakes that it finds."""
    card, sound, problems = file.card, file.is_sound, list(_missing_sections(file))
    with progress.collected() as messages:  # a warning may be a mistake's consequence, so it waits
        measured = resolve_channels(card, problems) if sound("operators") else {}
        imported = read_channels(file, problems, planning)
        ensemble = _find_ensemble(file, store, device, planning, problems)
        lattice, sizes = None, {name: own.values.shape[:2] for name, own in imported.items()}
        if ensemble:
            lattice = ensemble[0].lattice
            sizes |= dict.fromkeys(measured, (len(ensemble[0].configurations), lattice.t))
            problems.extend(_lattice_problems(card, measured, lattice))
        found = {name: own.entry(lattice.t if lattice else None) for name, own in measured.items()}
        found |= {name: own.entry for name, own in imported.items()}
        records = {name: found[name] for name in card.channels if name in found}
        problems.extend(fit_problems(card, records, sizes if sound("analysis") else {}, sound("channels")))
        if sound("fits", "analysis", "dispersions", "ensemble", "action") and (lattice or not _needs_fields(card)):
            problems.extend(spectrum_problems(card, records, lattice))
    if problems or file.mistakes:
        raise file.error(problems)
    for message in messages:
        progress.say(message)
    return CheckedCard(file, measured, imported, records, ensemble)


def _needs_fields(card: Card) -> bool:
    return bool(card.ensemble or card.smearing or card.has_operators)


def _missing_sections(file: CardFile) -> Iterator[str]:
    card, sound = file.card, file.is_sound
    is_empty = not (card.channels or card.fits or file.mistakes)
    if not card.ensemble and sound("ensemble") and (_needs_fields(card) or is_empty):
        yield "ensemble: this section is needed. Give it `files = [...]`, or add [ensemble.generate]"
    if card.generate and card.generate.algorithm == "rhmc" and not card.action.light and sound("action"):
        yield 'action.light: `algorithm = "rhmc"` needs it, as in `light = { kappa = 0.135 }`'
    if card.has_operators and not card.smearing and sound("smearing"):
        yield "smearing: channels with operators need this section, with `eigenvectors` or `cutoff`"


def _find_ensemble(
    file: CardFile, store: Store, device: str | None, planning: bool, problems: list[str]
) -> "tuple[FieldSource, Hardware] | None":
    if not (section := file.card.ensemble):
        return None
    from lapht.measure.chain import GeneratedFields  # these load the OpenCL drivers
    from lapht.measure.gauge_files import GaugeFiles
    from lapht.measure.hardware import Hardware

    hardware = Hardware(file, store.folder, device, announced=not planning)
    try:
        if section.generate:
            return GeneratedFields(file, section.generate, store, lambda: hardware.device), hardware
        return GaugeFiles(file, section, store, lambda: hardware.device), hardware
    except CardError as error:
        problems.extend(error.unmerged)
    except InputError as error:
        if not (problems or file.mistakes):
            raise
        problems.append(str(error))
    return None


def _lattice_problems(card: Card, channels: Mapping[str, MeasuredChannel], lattice: Lattice) -> Iterator[str]:
    if card.smearing and (card.smearing.eigenvectors or 0) > 3 * lattice.slice_volume:
        yield f"smearing.eigenvectors: a slice of {lattice} has only {3 * lattice.slice_volume} modes"
    if max(card.dilution.source_times) >= lattice.t:
        yield f"dilution.source_times: on {lattice} the times are 0 to {lattice.t - 1}"
    for channel in channels.values():
        yield from misfits(channel, lattice)
    if channels and len(set(lattice[:3])) > 1:
        progress.warn(f"{lattice} is not a cubic box, so operators of different irreps can mix")
    if card.action.masses and card.generate and card.generate.xi_0 != card.action.xi_0:
        progress.warn(f"xi_0 is {card.generate.xi_0:g} in [ensemble.generate] but {card.action.xi_0:g} in [action]")
