"""The card's [samples]: reading them, and the folder's copy of them."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.estimate import Estimate
from lapht.analysis.resampling import UNKNOWN, Resampling
from lapht.card.load import CardFile
from lapht.card.scattering import Samples
from lapht.errors import InputError, suggest
from lapht.formats.samples import read_samples
from lapht.results.folder import ResultsFolder
from lapht.results.store import ResultFile, Store

_FEWEST = 5


@dataclass(frozen=True)
class SampledEnergies:
    names: list[str]
    values: NDArray  # [sample, name]
    method: str

    @cached_property
    def result(self) -> ResultFile:
        """It is kept with the correlators, so that a copy of those has all that the analysis needs."""
        content = hashlib.sha256(np.ascontiguousarray(self.values, "<f8").data).hexdigest()
        return ResultFile("correlators", {"samples": content, "names": self.names, "resampling": self.method})

    def keep_in(self, store: Store) -> None:
        if not store.has(self.result):
            with store.write(self.result) as file:
                file.put("samples", self.values)

    def in_units(self, units: Mapping[str, str]) -> dict[str, NDArray]:
        """With the ratios that match a pattern multiplied by its quantity."""
        columns = dict(zip(self.names, self.values.T, strict=True))
        found = dict(columns)
        for pattern, unit in units.items():
            ratios = [name for name in self.names if fnmatchcase(name, pattern.replace("[", "[[]"))]
            if unit not in columns or not ratios:
                unknown = pattern if unit in columns else unit
                raise InputError(f"`units` has '{unknown}', which the file lacks; {suggest(unknown, columns)[:600]}")
            found |= {name: columns[name] * columns[unit] for name in ratios if name != unit}
        return found

    def estimates(self, section: Samples) -> dict[str, Estimate]:
        count, name = len(self.values) - 1, f"lapht_samples_{self.result.key[:8]}"
        sizes = (count, 1, 0) if self.method == "jackknife" else (section.configurations or UNKNOWN, 1, count)
        resampling = Resampling(*sizes, ensemble=name)
        return {
            name: Estimate.of(own, resampling) if np.ptp(own) else Estimate(float(own[0]))
            for name, own in self.in_units(section.units).items()
        }

    @staticmethod
    def stored_in(folder: ResultsFolder) -> "SampledEnergies | None":
        if not folder.manifest.samples:
            return None
        with folder.store.read(folder.manifest.samples) as reader:
            inputs = json.loads(reader.attributes["inputs"])
            return SampledEnergies(inputs["names"], reader.array("samples"), inputs["resampling"])


def read_sampled(file: CardFile, used: Collection[str], earlier: ResultsFolder | None) -> SampledEnergies | None:
    """A column that cannot be read matters only if it is `used`."""
    if not (section := file.card.samples):
        return None
    paths = [file.locate(name) for name in section.file]
    was = earlier.card.samples if earlier and earlier.has(earlier.manifest.samples) else None
    is_gone = not any(
        path.exists() or file.locate(name.partition("[")[0]).exists()
        for name, path in zip(section.file, paths, strict=True)
    )
    if earlier and was and is_gone and (was.file, was.resampling) == (section.file, section.resampling):
        progress.warn(f"{paths[0]} is not there, so the copy in {earlier.path} is used")
        return SampledEnergies.stored_in(earlier)
    columns, methods = dict[str, NDArray](), set[str | None]([section.resampling]) - {None}
    for path in paths:
        found = read_samples(path)
        if faults := [f"{path}: '{name}' cannot be used: {why}" for name, why in found.faults.items() if name in used]:
            raise InputError(faults[0])
        if twice := sorted(found.columns.keys() & columns.keys() & set(used)):
            raise InputError(f"'{twice[0]}' is in two of the files")
        if len(methods := methods | {found.resampling} - {None}) > 1:
            raise InputError(f"{path} says that it holds a {found.resampling}, and the card or another file does not")
        columns |= found.columns
    if not methods:
        raise InputError('a table does not say how it was made. Give `resampling = "bootstrap"` or `"jackknife"`')
    if not columns:
        raise InputError(f"{paths[0]} has no column of numbers")
    wanted = [name for name in columns if name in used] or list(columns)
    length = Counter(len(columns[name]) for name in wanted).most_common(1)[0][0]
    usual = next(name for name in wanted if len(columns[name]) == length)
    if odd := [name for name in wanted if len(columns[name]) != length and name in used]:
        raise InputError(
            f"'{odd[0]}' has {max(0, len(columns[odd[0]]) - 1)} samples and '{usual}' has {max(0, length - 1)}. "
            "Samples of different lengths cannot be paired"
        )
    if length <= _FEWEST:
        raise InputError(
            f"errors need {_FEWEST} samples after the whole ensemble's, and '{usual}' has {max(0, length - 1)}"
        )
    names = [name for name, own in columns.items() if len(own) == length]
    sampled = SampledEnergies(names, np.transpose([columns[name] for name in names]), str(methods.pop()))
    if sampled.method == "jackknife" and section.configurations:
        raise InputError("a jackknife has one sample for each bin, so leave `configurations` out")
    return sampled


def doubts_about_samples(sampled: SampledEnergies, used: Collection[str]) -> Iterator[str]:
    """A bootstrap's mean misses the whole ensemble's value by about 1/√N errors, and a jackknife's by far less."""
    values = sampled.values[:, [name in used for name in sampled.names]]
    values, count = values[:, values[1:].std(0) > 1e-12 * abs(values[0])], len(values) - 1
    if values.shape[1] < 4 or count < 30:
        return
    miss = np.sqrt(np.mean(((values[1:].mean(0) - values[0]) / values[1:].std(0)) ** 2))
    if miss > 0.6:
        yield "the first row of [samples] scatters like a sample. It must be the estimate on the whole ensemble"
    elif sampled.method == "bootstrap" and miss * count**0.5 < 0.05:
        yield "the mean of [samples] is their first row, as in a jackknife. If so, all errors are far too small"
