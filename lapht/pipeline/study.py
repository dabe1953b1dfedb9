"""A card, checked as far as it can be without computing, with its results folder and its device."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from lapht import progress
from lapht.analysis.doubts import doubts_about, row_names
from lapht.card.load import load_card
from lapht.card.machine import Cluster
from lapht.card.mistakes import CardError
from lapht.device import Device, open_device
from lapht.errors import InputError, LostResultError
from lapht.extents import Lattice
from lapht.lattice.tuning import Tuning
from lapht.pipeline import ensemble
from lapht.pipeline.channels import misfits, resolve_channels
from lapht.pipeline.ensemble import FieldRecord, Member
from lapht.pipeline.fit_checks import ChannelShape, fit_problems
from lapht.pipeline.imported import Imported, read_channel
from lapht.pipeline.precision import Precision, precision_for
from lapht.pipeline.room import MemoryBudget, room_for
from lapht.pipeline.spectrum_checks import spectrum_problems
from lapht.pipeline.stored import ResultsFolder
from lapht.results.manifest import ChannelRecord
from lapht.results.store import Store


class Study:
    """Raises InputError with all the mistakes that it finds. Nothing is written before `verify_files`."""

    def __init__(
        self,
        card_path: Path,
        output: Path | None,
        device: str | None,
        text: str | None = None,
        sharers: int = 1,
        placement: Callable[[Cluster | None], Cluster | None] = lambda _: None,
        planning: bool = False,
    ) -> None:
        """`sharers` processes divide this machine's memory. `placement` picks the workers, given the card's."""
        self.file = load_card(card_path, text)
        self.sharers, self._planning = sharers, planning
        self.card = self.file.card
        self.store = Store(output or Path("results") / card_path.stem)
        self.wanted_device = device or self.card.compute.device
        self.cluster = placement(self.card.cluster)
        if self.cluster and device:
            self.cluster = self.cluster.model_copy(update={"devices": None})
        self._fields: dict[str, FieldRecord] = {}
        self.lattice: Lattice | None = None
        problems, sound = list(self._missing_sections()), self.file.is_sound
        with progress.collected() as messages:  # a warning may be a mistake's consequence, so it waits
            self.channels = resolve_channels(self.card, problems) if sound("operators") else {}
            self.imported = self._read_imported(problems)
            self._find_members(problems)
            if self.lattice:
                problems.extend(self._lattice_problems(self.lattice))
            problems.extend(fit_problems(self.card, self._shapes() if sound("analysis") else {}, sound("channels")))
            if sound("fits", "analysis", "dispersions", "ensemble", "action") and (
                self.lattice or not self._needs_fields
            ):
                problems.extend(spectrum_problems(self.card, self.entries, self.lattice))
        if problems or self.file.mistakes:
            raise self.file.error(problems)
        for message in messages:
            progress.say(message)
        for name, channel in self.imported.items():
            if planning or all(fit.channel != name for fit in self.card.fits):  # a fit says it itself
                for doubt in doubts_about(channel.values[:, :, 0, 0].real, row_names(len(channel.values))):
                    progress.warn(f"channel {name}: {doubt}")

    @cached_property
    def device(self) -> Device:
        """This process's own: the wanted one may be on the workers' machines only."""
        wanted = self.wanted_device
        if self.cluster and (self.cluster.is_remote or self.cluster.devices):
            wanted = self.cluster.devices[0] if self.cluster.devices else None
        device = open_device(wanted)
        if not self._planning:
            progress.say(f"device: {device.info}")
        return device

    @cached_property
    def precision(self) -> Precision:
        earlier = None
        with suppress(InputError, LostResultError):  # an empty or damaged folder
            stored = ResultsFolder(self.store.folder)
            earlier = None if stored.card.compute.precision else stored.precision
        return precision_for(self.file, self.device.info, earlier)

    def room(self, here: bool = True) -> MemoryBudget:
        """Unless `here`, that of the machine which the card is meant for."""
        jobs = None if here or not self.cluster else self.cluster.memory
        return room_for(self.device.info, self.card.compute.memory or jobs, self.sharers, here)

    @property
    def lanes(self) -> int:
        """The sources at once that suit the device, in the precision of the solver's iterations."""
        tuning = Tuning.current(self.device)
        return tuning.lanes * 4 // self.precision.inner.itemsize if self.device.vectorised else tuning.lanes

    @property
    def _needs_fields(self) -> bool:
        card = self.card
        return bool(card.ensemble or card.smearing or any(channel.operators for channel in card.channels.values()))

    def _missing_sections(self) -> Iterator[str]:
        card, sound = self.card, self.file.is_sound
        is_empty = not (card.channels or card.fits or self.file.mistakes)
        if not card.ensemble and sound("ensemble") and (self._needs_fields or is_empty):
            yield "ensemble: this section is needed. Give it `files = [...]`, or add [ensemble.generate]"
        if card.generate and card.generate.algorithm == "rhmc" and not card.action.light and sound("action"):
            yield 'action.light: `algorithm = "rhmc"` needs it, as in `light = { kappa = 0.135 }`'
        if any(channel.operators for channel in card.channels.values()) and not card.smearing and sound("smearing"):
            yield "smearing: channels with operators need this section, with `eigenvectors` or `cutoff`"

    def _find_members(self, problems: list[str]) -> None:
        try:
            self.members = ensemble.members_of(self.file)
            self.lattice = self._first_lattice()
        except CardError as error:
            problems.extend(error.unmerged)
        except InputError as error:
            if not (problems or self.file.mistakes):
                raise
            problems.append(str(error))

    def _read_imported(self, problems: list[str]) -> dict[str, Imported]:
        imported = {}
        for name, channel in self.card.channels.items():
            if channel.file:
                try:
                    imported[name] = read_channel(self.file, channel)
                except InputError as error:
                    problems.append(f"channels.{name}: {error}")
        return imported

    def _first_lattice(self) -> Lattice | None:
        if self.card.ensemble is None:
            return None
        generate = self.card.ensemble.generate
        return Lattice(*generate.lattice) if generate else self.field(self.members[0]).lattice

    def _lattice_problems(self, lattice: Lattice) -> Iterator[str]:
        card = self.card
        if card.smearing and (card.smearing.eigenvectors or 0) > 3 * lattice.slice_volume:
            yield f"smearing.eigenvectors: a slice of {lattice} has only {3 * lattice.slice_volume} modes"
        if max(card.dilution.source_times) >= lattice.t:
            yield f"dilution.source_times: on {lattice} the times are 0 to {lattice.t - 1}"
        for channel in self.channels.values():
            yield from misfits(channel, lattice)
        if self.channels and len(set(lattice[:3])) > 1:
            progress.warn(f"{lattice} is not a cubic box, so operators of different irreps can mix")
        generate = card.generate
        if card.action.masses and generate and generate.xi_0 != card.action.xi_0:
            progress.warn(f"xi_0 is {generate.xi_0:g} in [ensemble.generate] but {card.action.xi_0:g} in [action]")

    def _shapes(self) -> dict[str, ChannelShape]:
        shapes = {}
        for name, entry in self.entries.items():
            if name in self.imported:
                configurations, times = self.imported[name].values.shape[:2]
            elif self.lattice:
                configurations, times = len(self.members), self.lattice.t
            else:
                continue
            signs = frozenset(entry.time_reversal)
            shapes[name] = ChannelShape(configurations, times, len(entry.operators), entry.time_extent, signs)
        return shapes

    @cached_property
    def entries(self) -> dict[str, ChannelRecord]:
        """What the results folder records of each channel, in the card's order."""
        extent = self.lattice.t if self.lattice else None
        entries = {name: channel.entry(extent) for name, channel in self.channels.items()}
        entries |= {name: channel.entry for name, channel in self.imported.items()}
        return {name: entries[name] for name in self.card.channels if name in entries}

    def knows(self, member: Member) -> bool:
        return (member.path is not None and member.name in self._fields) or self.store.has(member.result)

    def field(self, member: Member) -> FieldRecord:
        if member.name not in self._fields:
            if member.path and not self.store.has(member.result):
                field = ensemble.verify_file(self.device, member.path, member.result.inputs["lattice"])
            else:
                field = ensemble.stored_field(self.store, member.result.name)
            self._fields[member.name] = field
        return self._fields[member.name]

    def verify_files(self, remember: bool) -> None:
        """Every gauge file, before any is used. With `remember`, those that pass need not be read for this again."""
        generate = self.card.generate
        if generate and generate.start and self.lattice and not remember:  # a run does that when it reads the file
            ensemble.verify_start(self.file, self.device, generate.start, self.lattice)
        files = [member for member in self.members if member.path]
        problems = []
        with progress.task("verifying gauge files", len(files)) as advance:
            for member in files:
                try:
                    field = self.field(member)
                except InputError as error:
                    problems.append(str(error))
                    continue
                finally:
                    advance(1)
                if field.lattice != self.lattice:
                    first = f"{files[0].name} is {self.lattice}"
                    problems.append(f"gauge file {member.path}: it is {field.lattice}, but {first}. Take one out")
                if remember and not self.store.has(member.result):
                    ensemble.store_field(self.store, self.device, member, field)
        if problems:
            raise self.file.error(problems)
        for doubt in ensemble.doubts_about_fields({member.name: self.field(member) for member in files}):
            progress.warn(doubt)
