"""An ensemble whose modes and quark lines another code has made, with or without its gauge files."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from lapht import progress
from lapht.card.load import CardFile
from lapht.card.solved import MODES, Solved
from lapht.device import Device
from lapht.errors import ComputationError, InputError
from lapht.extents import Lattice
from lapht.formats.solved import FORMATS
from lapht.formats.solved.files import LineFiles, ModeFiles, Stated, UnknownLatticeError
from lapht.measure.configurations import Configuration
from lapht.measure.gauge_files import GaugeFiles
from lapht.measure.line_checks import Hermiticity, hermiticity
from lapht.measure.solved_files import content_of, listed_solves, states_of
from lapht.measure.supplied_needs import TWISTED, needs_both_twists
from lapht.results.fields import FieldRecord
from lapht.results.store import Store
from lapht.wick.noises import Pool
from lapht.wick.plan import MatrixPlan

_SAME = "All configurations must be alike: take one out, or leave it out with `exclude` in [analysis]"


class SolvedFields(GaugeFiles):
    def __init__(self, file: CardFile, section: Solved, store: Store, device: Callable[[], Device]) -> None:
        listing, self.section, self._format = listed_solves(file, section), section, FORMATS[section.format]
        self._paths, self._card, self.masses = listing.paths, file.card, [*section.patterns][1:]
        super().__init__(file, listing.configurations, store, device)
        first = (self.wanted or self.configurations)[0]
        lines = {mass: self._open_lines(first, mass, self.lattice) for mass in self.masses}
        self.eigenvectors = min((own.modes for own in lines.values()), default=self.modes(first, 0).count)
        if len({own.modes for own in lines.values()}) > 1:
            counts = " and ".join(f"{own.path(0, 0)} has {own.modes}" for own in lines.values())
            raise file.error([f"solved: both quarks' lines must have the same number of modes, but {counts}"])
        most = file.card.dilution.noises
        self.pools = {
            mass: Pool(str(own.scheme), min(own.noises, most or own.noises), own.scheme.is_exact, shared=True)
            for mass, own in lines.items()
        }
        self.pools |= {mass: replace(own, noises=1) for mass, own in self.pools.items() if own.exact}

    def _stated(self, lattice: Lattice | None) -> Stated:
        return Stated(lattice, self._card.action.antiperiodic, self.section.source_times)

    def _open_lines(self, configuration: Configuration, mass: str, lattice: Lattice | None) -> LineFiles:
        return self._format.open_lines(self._paths[configuration.name][mass], self._stated(lattice))

    def _open_modes(self, configuration: Configuration, lattice: Lattice | None) -> ModeFiles:
        paths = self._paths[configuration.name][MODES]
        try:
            return self._format.open_modes(paths, self._stated(lattice))
        except UnknownLatticeError:
            if not (self.masses and (lattice := self._open_lines(configuration, self.masses[0], None).lattice)):
                raise
            return self._format.open_modes(paths, self._stated(lattice))

    def modes(self, configuration: Configuration, count: int) -> ModeFiles:
        """Lines that have fewer modes than the files have been made with the first ones."""
        if (files := self._open_modes(configuration, self.lattice)).count < count:
            raise InputError(f"{files.path(0)}: it has {files.count} modes, and {count} are needed. {_SAME}")
        return files

    def lines(self, configuration: Configuration, mass: str) -> LineFiles:
        files, pool = self._open_lines(configuration, mass, self.lattice), self.pools[mass]
        found = f"{files.modes} modes on {files.times} slices, diluted as {files.scheme}"
        if found != (expected := f"{self.eigenvectors} modes on {self.lattice.t} slices, diluted as {pool.scheme}"):
            raise InputError(f"{files.path(0, 0)}: it has {found}, but the ensemble has {expected}. {_SAME}")
        if files.noises < pool.noises:
            raise InputError(
                f"{files.path(0, 0)}: this configuration has {files.noises} {mass} noises, and the first has "
                f"{pool.noises}. Add the missing files, or set `noises = {files.noises}` in [dilution]"
            )
        return files

    def _record(self, configuration: Configuration) -> FieldRecord:
        field = super()._record(configuration) if configuration.path else None
        of_field = field.lattice if field else None
        given = Lattice(*self.section.lattice) if self.section.lattice else None
        modes, paths = (
            self._open_modes(configuration, given or of_field),
            self._paths[configuration.name],
        )
        for lattice, origin in [(given, "`lattice` in [solved]"), (of_field, configuration.path)]:
            if lattice not in (None, modes.lattice):
                raise InputError(f"{modes.path(0)}: its modes are of {modes.lattice}, but {origin} is {lattice}")
        if any(extent % 2 for extent in modes.lattice):
            raise InputError(f"{modes.path(0)}: its modes are of {modes.lattice}, and lapht needs even extents")
        fingerprint = hashlib.sha256(modes.slice(0, 1, "<c8").data).hexdigest()[:24]
        files = json.dumps({key: [str(path.resolve()) for path in own] for key, own in paths.items()})
        return replace(
            field or FieldRecord(modes.lattice, "", fingerprint), solves=content_of(paths), solved_files=files
        )

    def _origin(self, configuration: Configuration) -> str:
        return str(self._paths[configuration.name][MODES][0])

    def verify(self, remember: bool) -> None:
        super().verify(remember)
        if self.twisted:
            progress.say(
                f"the {' and '.join(self.twisted)} quarks have a twisted mass. Quarks take their lines as they are, "
                "and antiquarks get the opposite twist"
            )
        seen = dict[str, str]()
        for own in self.wanted:
            if not own.path and (first := seen.setdefault(self.field(own).fingerprint, own.name)) != own.name:
                progress.warn(f"{own.name} has the same modes as {first}. Copies make the errors too small")

    def require_unchanged(self, configuration: Configuration) -> None:
        if states_of(self._paths[configuration.name]) != configuration.result.inputs["solved"]:
            raise ComputationError("its files of [solved] have changed since they were verified; run the card again")

    @cached_property
    def twisted(self) -> list[str]:
        """The quarks that have a twisted mass, to judge by one source time of the first configuration."""
        found, first = [], (self.wanted or self.configurations)[0]
        for mass in self.masses:
            with suppress(InputError):  # the stages say what is wrong
                files = self.lines(first, mass)
                projector = int(files.owners[self._card.dilution.sorted_times[0]])
                found += [mass] * (hermiticity(files, 0, [projector])[0] is Hermiticity.TWISTED)
        return found

    def doubts(self, plan: MatrixPlan) -> list[str]:
        return [TWISTED] * any(needs_both_twists(plan, mass) for mass in self.twisted)
