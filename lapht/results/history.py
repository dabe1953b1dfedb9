"""A chain's log, with a row for each update, and what it says about the chain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.autocorrelation import Autocorrelation, autocorrelation
from lapht.card.generation import Generate
from lapht.errors import InputError
from lapht.results.folder import ResultsFolder
from lapht.results.store import CHECKPOINTS
from lapht.text import with_error

Record = Mapping[str, float]

PLAQUETTES = ("plaquette", "spatial_plaquette", "temporal_plaquette", "stout_plaquette")
_WHOLE = ("update", "accepted", "iterations", "steps", "poles", "widenings")
_ENOUGH = 20  # updates, for their errors to mean something
_LOW_ACCEPTANCE = 0.5
_SIGMAS = 4
_TAUS = 20  # autocorrelation times that a chain must span


def as_table(records: Sequence[Record]) -> NDArray:
    columns = [(name, "<i8" if name.startswith(_WHOLE) else "<f8") for name in records[0]]
    return np.array([tuple(record.values()) for record in records], columns)


def as_records(table: NDArray) -> list[Record]:
    return [dict(zip(table.dtype.names or (), row, strict=True)) for row in table.tolist()]


def line(record: Record) -> str:
    return (
        "trajectory {update}: plaquette {plaquette:.5f}, ΔH {delta_h:+.3g}, {outcome}, steps {steps_coarse}, "
        "{steps_middle} and {steps_gauge}, {iterations} iterations"
    ).format(**record, outcome="accepted" if record["accepted"] else "rejected")


def widening(record: Record) -> str:
    return (
        "in trajectory {update} the strange quark's spectrum left the rational approximation's range, and the action "
        "was computed again on a wider one"
    ).format(**record)


@dataclass(frozen=True)
class Mean:
    value: float
    error: float
    correlation: Autocorrelation  # in updates

    @classmethod
    def of(cls, series: NDArray) -> "Mean":
        found = autocorrelation(series.astype(float))
        return cls(float(series.mean()), float(series.std() * np.sqrt(2 * found.tau / max(1, len(series) - 1))), found)

    def __str__(self) -> str:
        return with_error(self.value, self.error)


@dataclass(frozen=True)
class History:
    table: NDArray
    section: Generate

    @classmethod
    def load(cls, folder: ResultsFolder) -> "History":
        """As far as the chain has come without a gap."""
        if not (section := folder.card.generate):
            raise InputError(f"{folder.path} has no history: its card has no [ensemble.generate]")
        parts = []
        for entry in folder.manifest.configurations:
            name = entry.gauge if folder.has(entry.gauge) else entry.gauge.replace("gauge", CHECKPOINTS)
            if folder.has(name):
                with folder.store.read(name) as reader:
                    parts.append(reader.array("history"))
            if name != entry.gauge:
                break
        if not parts:
            raise InputError(f"{folder.path} has no history yet. `lapht generate` makes it")
        return cls(np.concatenate(parts), section)

    def __contains__(self, name: str) -> bool:
        return name in (self.table.dtype.names or ())

    @cached_property
    def kept(self) -> NDArray:
        """The rows after thermalisation."""
        return self.table[self.table["update"] > self.section.thermalize]

    @cached_property
    def means(self) -> dict[str, Mean]:
        return {name: Mean.of(self.kept[name]) for name in PLAQUETTES if name in self}

    @cached_property
    def _weight(self) -> Mean:
        return Mean.of(np.exp(np.minimum(-self.kept["delta_h"], 100)))

    def facts(self) -> Iterator[tuple[str, str]]:
        """Of RHMC."""
        if "delta_h" not in self:
            return
        kept, last = self.kept, self.table[-1]
        yield "acceptance", f"{kept['accepted'].mean():.0%} of {len(kept)} trajectories"
        yield "mean exp(−ΔH)", str(self._weight)
        yield "steps", "[{}, {}, {}]".format(*(last[f"steps_{scale}"] for scale in ("coarse", "middle", "gauge")))
        yield "each trajectory", f"{kept['iterations'].mean():.0f} iterations, {kept['seconds'].mean():.3g} s"
        if "poles" in self:
            covered = f"{last['poles']} poles on [{last['range_low']:.3g}, {last['range_high']:.3g}]"
            yield "rational approximation", f"{covered}, relative error {kept['rational_error'].max():.1e}"
            yield "strange spectrum", f"[{kept['strange_lowest'].min():.3g}, {kept['strange_highest'].max():.3g}]"

    def warnings(self) -> Iterator[str]:
        kept = self.kept
        if "delta_h" in self and (rate := kept["accepted"].mean()) < _LOW_ACCEPTANCE:
            remedy = "Raise `steps`, or leave it out" if self.section.steps else "Raise `thermalize`, or set `steps`"
            yield f"only {rate:.0%} of the trajectories were accepted, so configurations may repeat. {remedy}"
        if "widenings" in self and (count := np.count_nonzero(kept["widenings"])):
            yield f"the strange quark's spectrum left its range in {count} of the trajectories, and it was widened"
        if len(kept) < 2 * _ENOUGH:
            return
        if "delta_h" in self and rate >= _LOW_ACCEPTANCE and abs(self._weight.value - 1) > _SIGMAS * self._weight.error:
            yield f"the mean of exp(−ΔH) is {self._weight}, not 1: the chain is not in equilibrium"
        early, late = np.array_split(kept["plaquette"], 2)
        if abs(early.mean() - late.mean()) > _SIGMAS * 2**0.5 * Mean.of(late).error:
            yield f"the plaquette drifts from {early.mean():.5f} to {late.mean():.5f}. Raise `thermalize`"
        # A slow drift inflates the error above, and shows as a long autocorrelation instead.
        elif (found := self.means["plaquette"].correlation).significant and len(kept) < _TAUS * found.tau:
            yield (
                f"the plaquette's autocorrelation time is about {found.tau:.0f} of the {len(kept)} updates after "
                "thermalisation, so it may still drift. Raise `thermalize` or `separation`"
            )
