"""A results folder, as a script or a notebook holds it."""

import os
from collections.abc import Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht import interrupts
from lapht.errors import InputError, plain_errors
from lapht.export.dispatch import export
from lapht.interface.conversions import Converter, library
from lapht.interface.energies import Energies, Energy, html_table
from lapht.interface.scattering import ScatteringFit, ScatteringFits
from lapht.results.channel import ChannelMatrices
from lapht.results.folder import ResultsFolder
from lapht.results.reading import read_array, warn_of
from lapht.results.spectrum import Spectrum
from lapht.results.status import stage_status
from lapht.spectrum.derived import free_levels_of, spectrum_of
from lapht.text import aligned

__all__ = ["Energies", "Energy", "Results", "ScatteringFit"]


class Results:
    """What one card has left in a folder. `lapht.open` and `lapht.run` make it. Files are read when they are needed."""

    @plain_errors()
    def __init__(self, folder: str | os.PathLike[str], *, partial: bool = False) -> None:
        self._folder = ResultsFolder(Path(folder).absolute() if Path(folder, "run.json").is_file() else Path(folder))
        self._folder = self._folder.as_far_as_done() if partial else self._folder
        manifest, self._converter = self._folder.manifest, Converter()
        self.folder: Path = self._folder.path
        self.card_path: Path = manifest.card_path
        self.configurations: list[str] = [entry.name for entry in self._folder.configurations]
        """The names of the ensemble's, without the excluded ones. `numbers` gives the rows of an array."""
        self.channels: dict[str, list[str]] = {name: own.operators for name, own in manifest.channels.items()}
        """The labels of each one's operators."""
        self.failures: dict[str, str] = manifest.failures
        """Why a configuration or a fit failed."""

    @cached_property
    def _spectrum(self) -> Spectrum:
        return spectrum_of(self._folder)

    @property
    @plain_errors()
    def energies(self) -> Energies:
        return Energies(self._spectrum, self.failures, self._converter)

    @property
    @plain_errors()
    def scattering(self) -> Mapping[str, ScatteringFit]:
        """The amplitudes that were fitted, by name."""
        return ScatteringFits(self._spectrum, self.failures)

    @plain_errors()
    def correlators(self, channel: str | None = None, raw: bool = False) -> NDArray[np.complex128]:
        """C[configuration, t, sink, source], as `lapht export correlators` writes it.

        The raw matrix is ⟨Oi(t0 + t) Ōj(t0)⟩ as measured. Otherwise it is Hermitian, and without its vacuum term.
        A folder with one channel needs no name. The index t is the true time, and one that a file lacks holds NaN.
        """
        warn_of(self._folder, channel := self._folder.chosen(channel), not raw)
        return read_array(self._folder, channel, raw)

    @plain_errors()
    def numbers(self, channel: str | None = None, raw: bool = False) -> list[tuple[str, int]]:
        """The replica and the number of each row of those correlators. A single chain has an empty replica."""
        return [(own.replica, own.number) for own in self._folder.members(self._folder.chosen(channel), not raw)]

    @plain_errors()
    def _converted(self, channel: str | None, imaginary: bool, name: str) -> NDArray:
        # Only what has the fits' own configurations can be correlated with them.
        folder = self._folder.as_fitted() if self._folder.manifest.done else self._folder
        warn_of(folder, channel := folder.chosen(channel))
        data = ChannelMatrices(folder, channel)
        if data.resampling.bins < 2:
            raise InputError(f"channel {channel} has a single configuration or bin, which gives no error")
        samples = np.stack([data.matrix(False).at(t, data.resampling) for t in range(data.matrix(False).times)], 1)
        samples = np.where(np.isnan(samples), complex(np.nan, np.nan), samples)
        return self._converter.each(samples.imag if imaginary else samples.real, data.resampling, name)

    def to_gvar(self, channel: str | None = None, imaginary: bool = False) -> NDArray[Any]:
        """The real or imaginary part of the mean C[t, sink, source], as `GVar`s correlated with the energies."""
        return self._converted(channel, imaginary, "gvar")

    def to_pyerrors(self, channel: str | None = None, imaginary: bool = False) -> Any:
        """The same as a `Corr`. It needs the jackknife."""
        found = self._converted(channel, imaginary, "pyerrors")
        content = [None if isinstance(own[0, 0], float) else own if len(own) > 1 else own[0, 0] for own in found]
        return library("pyerrors").Corr(content)

    @plain_errors()
    def status(self) -> dict[str, dict[str, list[str]]]:
        """By stage, the configurations or fits that are "done", "missing" or "not_needed" any more."""
        return stage_status(self._folder)

    @plain_errors()
    def export(
        self,
        what: str,
        to: str | os.PathLike[str],
        *,
        channel: str | None = None,
        raw: bool = False,
        format: str | None = None,
    ) -> None:
        """As `lapht export` does."""

        def spectrum() -> Spectrum:
            if what == "spectrum":
                self._spectrum.free_levels = free_levels_of(self._spectrum)
            return self._spectrum

        with interrupts.deferring():
            export(self._folder, spectrum, str(what), Path(to), channel, raw, format)

    def _overview(self) -> tuple[str, list[list[str]]]:
        lattice, count = self._folder.manifest.lattice, len(self.configurations)
        title = f"{self.card_path.name} in {self.folder}"
        title += f": {count} configurations of {'x'.join(map(str, lattice))}" if lattice else ""
        rows = [
            [name, str(len(own)), "yes" if self._folder.is_complete(name) else "no"]
            for name, own in self.channels.items()
        ]
        return title, [["channel", "operators", "complete"], *rows]

    def __repr__(self) -> str:
        title, rows = self._overview()
        return f"{title}\n\n{aligned(rows)}\n{self.energies!r}"

    def _repr_html_(self) -> str:
        title, rows = self._overview()
        return f"<p><b>{escape(title)}</b></p>{html_table(rows)}{self.energies._repr_html_()}"
