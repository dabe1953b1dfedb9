"""Checking a card as far as it can be without computing. Nothing is written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from lapht import progress
from lapht.card.by_symmetry import with_operators
from lapht.card.card_text import card_text
from lapht.card.load import CardFile
from lapht.card.mistakes import CardError
from lapht.card.models import Card
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.measure.channels import MeasuredChannel, misfits, resolve_channels
from lapht.measure.configurations import is_absent, listed_files
from lapht.measure.imported import Imported, read_channels
from lapht.measure.selections import channel_records
from lapht.results.catalogue import Catalogue
from lapht.results.folder import ResultsFolder
from lapht.results.manifest import ChannelRecord, Manifest
from lapht.results.pairing import Rows, pair, pairing_problems
from lapht.results.samples import SampledEnergies, read_sampled
from lapht.results.store import Store
from lapht.run import earlier
from lapht.run.earlier import Purpose
from lapht.run.stages import STAGES
from lapht.spectrum.derived_checks import spectrum_problems
from lapht.spectrum.fit_checks import fit_problems
from lapht.spectrum.scattering_fits import energies_used

if TYPE_CHECKING:
    from lapht.measure.gauge import FieldSource
    from lapht.measure.hardware import Hardware


@dataclass(frozen=True)
class CheckedCard:
    file: CardFile  # with the operators of every channel
    measured: dict[str, MeasuredChannel]
    imported: dict[str, Imported]
    manifest: Manifest  # as far as it is known without the fields
    ensemble: "tuple[FieldSource, Hardware] | None"  # None also if the manifest is all that is needed
    catalogue: Catalogue
    sampled: SampledEnergies | None


def check_card(file: CardFile, store: Store, device: str | None, purpose: Purpose = Purpose.MEASURE) -> CheckedCard:
    """Raises InputError with all the mistakes that it finds."""
    sound, problems, planning = file.is_sound, list(_missing_sections(file)), purpose is Purpose.PLAN
    last = earlier.earlier_run(store.folder)
    with progress.collected() as messages:  # a warning may be a mistake's consequence, so it waits
        stored = earlier.stored_ensemble(file, last, purpose)
        ensemble = None if stored else _find_ensemble(file, store, device, planning, problems)
        extents = ensemble[0].lattice if ensemble else stored.manifest.lattice if stored else None
        lattice = Lattice(*extents) if extents else None
        if sound("operators", "levels", "analysis"):
            file = replace(file, card=with_operators(file.card, lattice, problems))
        card, catalogue = file.card, Catalogue.of(last)
        measured = resolve_channels(card, problems) if sound("operators") else {}
        imported = read_channels(file, problems, planning, last)
        records = channel_records(
            card, measured, imported, lattice and lattice.t, problems if sound("channels") else None
        )
        manifest = _manifest(file, records, lattice)
        if stored and not earlier.take_over(manifest, file, measured, stored, catalogue, purpose):
            ensemble = _find_ensemble(file, store, device, planning, problems)
        if ensemble:
            earlier.add_ensemble(manifest, card, ensemble[0], last)
            if (
                (count := ensemble[0].eigenvectors)
                and card.smearing
                and card.smearing.eigenvectors not in (None, count)
            ):
                problems.append(f"smearing.eigenvectors: the files of [solved] have {count} modes. Leave it out")
        if lattice:
            problems.extend(_lattice_problems(card, measured, lattice))
        rows = _paired(file, manifest, last, problems) if sound("analysis") and (lattice or not measured) else {}
        times = {name: own.values.shape[1] for name, own in imported.items()}
        times |= dict.fromkeys(measured, lattice.t) if lattice else {}
        sizes = {name: (own.resampling, times[records[name].source or name]) for name, own in rows.items()}
        problems.extend(fit_problems(card, records, sizes, sound("channels")))
        sampled = _sampled(file, last, problems)
        manifest.samples = sampled.result.name if sampled else None
        is_known = (lattice or not _needs_fields(card)) and (sampled or not card.samples)
        if is_known and sound("fits", "analysis", "dispersions", "ensemble", "solved", "action", "samples"):
            problems.extend(spectrum_problems(card, records, lattice, sampled.names if sampled else ()))
    if problems or file.mistakes:
        raise file.error(problems)
    for message in dict.fromkeys(messages):
        progress.say(message)
    return CheckedCard(file, measured, imported, manifest, ensemble, catalogue, sampled)


def _sampled(file: CardFile, last: ResultsFolder | None, problems: list[str]) -> SampledEnergies | None:
    try:
        if (sampled := read_sampled(file, energies_used(file.card), last)) and file.card.samples:
            sampled.in_units(file.card.samples.units)
        return sampled
    except InputError as error:
        problems.append(f"samples: {error}")
        return None


def _manifest(file: CardFile, records: dict[str, ChannelRecord], lattice: Lattice | None) -> Manifest:
    return Manifest(
        card_path=file.path.resolve(),
        card=file.text,
        expanded=card_text(file.card),
        stages=[entry.name for entry in STAGES if entry.is_wanted(file.card)],
        lattice=lattice,
        antiperiodic=file.card.action.antiperiodic,
        channels=records,
    )


def _paired(file: CardFile, manifest: Manifest, last: ResultsFolder | None, problems: list[str]) -> dict[str, Rows]:
    """Numbers and weights are checked once all channels are there, and the ensemble too."""
    card = file.card
    is_whole = file.is_sound("channels", "ensemble", "solved") and len(manifest.channels) == len(card.channels)
    if card.has_configurations and not any(own.path or card.generate or card.solved for own in manifest.configurations):
        card = card.model_copy(update={"analysis": card.analysis.model_copy(update={"exclude": [], "weights": None})})
    try:
        manifest.weights = earlier.weights_of(replace(file, card=card), last)
        rows = pair(card, manifest, None)
    except InputError as error:
        problems.append(str(error))
        return {}
    problems.extend(pairing_problems(card, manifest, rows) if is_whole else ())
    return rows


def _needs_fields(card: Card) -> bool:
    return bool(card.ensemble or card.smearing or card.has_operators)


def _missing_sections(file: CardFile) -> Iterator[str]:
    card, sound = file.card, file.is_sound
    is_empty = not (card.channels or card.fits or card.samples or card.scattering or file.mistakes)
    if not card.has_configurations and sound("ensemble", "solved") and (_needs_fields(card) or is_empty):
        yield "ensemble: this section is needed. Give it `files = [...]`, or add [ensemble.generate]"
    if card.solved:
        yield from _beside_solved(card)
    elif card.smearing and not (card.smearing.eigenvectors or card.smearing.cutoff) and sound("solved"):
        yield "smearing: give either `eigenvectors` or `cutoff`"
    if card.generate and card.generate.algorithm == "rhmc" and not card.action.light and sound("action"):
        yield 'action.light: `algorithm = "rhmc"` needs it, as in `light = { kappa = 0.135 }`'
    if card.has_operators and not card.smearing and sound("smearing", "solved"):
        yield "smearing: channels with operators need this section, with `eigenvectors` or `cutoff`"


def _beside_solved(card: Card) -> Iterator[str]:
    if card.generate:
        yield "ensemble.generate: with [solved], give the `files` that the other code has used"
    if card.smearing and card.smearing.cutoff:
        yield "smearing.cutoff: the files of [solved] fix the modes. Leave it out"
    fixed = {
        "action": {"clover_s", "clover_t", "stout", "light", "strange"},
        "dilution": {"forward", "same_time", "baryon", "seed"},
    }
    if unused := [
        f"{name}.{key}" for name, own in fixed.items() for key in sorted(getattr(card, name).model_fields_set & own)
    ]:
        progress.warn(f"the files of [solved] fix the action and the dilution, so {', '.join(unused)} have no effect")


def _find_ensemble(
    file: CardFile, store: Store, device: str | None, planning: bool, problems: list[str]
) -> "tuple[FieldSource, Hardware] | None":
    section, solved = file.card.ensemble, file.card.solved
    if not (section or solved) or (solved and (file.card.generate or not file.is_sound("ensemble"))):
        return None
    from lapht.measure.chain import GeneratedFields  # these load the OpenCL drivers
    from lapht.measure.gauge_files import AbsentFiles, GaugeFiles
    from lapht.measure.hardware import Hardware
    from lapht.measure.solved_fields import SolvedFields

    hardware = Hardware(file, store.folder, device, announced=not planning)
    try:
        if solved:
            return SolvedFields(file, solved, store, lambda: hardware.device), hardware
        assert section
        if section.generate:
            return GeneratedFields(file, section.generate, store, lambda: hardware.device), hardware
        if planning and section.lattice and is_absent(file, section):
            count = section.configurations or sum(map(len, section.patterns.values()))
            remedy = "" if section.configurations else ". Give their number as `configurations` in [ensemble]"
            progress.warn(
                f"none of the gauge files is here, so none is checked. The plan is for {count} of them{remedy}"
            )
            return AbsentFiles(Lattice(*section.lattice), count, store), hardware
        return GaugeFiles(file, listed_files(file, section), store, lambda: hardware.device), hardware
    except CardError as error:
        problems.extend(error.unmerged)
        if planning and section and not solved and is_absent(file, section):
            problems[-1] += ". To plan without the files, give `lattice` and `configurations` in [ensemble]"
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
