"""The report's sections: their words, tables and figures."""

import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lapht.report import history as report_history
from lapht.report.effective_plots import draw_effective
from lapht.report.figures import figures_of, save
from lapht.report.history_plots import draw_trace
from lapht.report.matrix_plots import draw_condition, entries_figure, overlaps_figure
from lapht.report.page import PageSection, Table
from lapht.report.spectrum_panels import MOST_ENTRIES, ChannelPanels, dispersion_panels, fit_panel, towers
from lapht.report.spectrum_plots import draw_dispersion, draw_scan, spectrum_chart
from lapht.report.table import derived_rows, energy_rows
from lapht.results.channel import ChannelMatrices
from lapht.results.folder import ResultsFolder
from lapht.results.history import History
from lapht.results.spectrum import Spectrum
from lapht.text import with_error
from lapht.version import __version__

_LIBRARIES = ("numpy", "scipy", "lmfit", "h5py", "matplotlib")
_TOWERS_PER_CHART = 7


class Sections:
    """Iterating writes the figures, and adds their names to `files`."""

    def __init__(
        self, folder: ResultsFolder, spectrum: Spectrum, channels: Sequence[str], history: History | None, target: Path
    ) -> None:
        self.history = history
        self.folder, self.spectrum, self.target, self.files = folder, spectrum, target, list[str]()
        self.panels = ChannelPanels(spectrum)
        for name in channels:
            self.panels.add(name, ChannelMatrices(folder, name))

    def __iter__(self) -> Iterator[PageSection]:
        yield self._energies()
        yield self._spectrum()
        yield from self._fits()
        yield from self._matrices()
        yield self._overlaps()
        text = "The effective energies of each channel's diagonal entries, before any rotation or folding."
        yield PageSection("Operators", text, self._saved("channels", figures_of(self.panels.diagonals, draw_effective)))
        if self.history:
            stems = self._saved("history", figures_of(list(report_history.traces(self.history)), draw_trace))
            yield PageSection("Chain", report_history.TEXT, stems, report_history.tables(self.history))
        rows = [("program", "version"), ("lapht", __version__), ("Python", platform.python_version())]
        yield PageSection("Versions", "", tables=[Table("", rows + [(name, version(name)) for name in _LIBRARIES])])

    def _saved(self, name: str, figures: Iterable[Figure]) -> list[str]:
        stems, stem = [], re.sub(r"[^a-z0-9]+", "_", name.lower())[:60].strip("_")
        for figure in figures:
            names = [stem, *(f"{stem}_{n}" for n in range(2, len(self.files) + 3))]
            stems.append(next(own for own in names if f"{own}.png" not in self.files))
            self.files += save(figure, self.target, stems[-1])
        return stems

    def _energies(self) -> PageSection:
        spectrum, names = self.spectrum, list(self.folder.manifest.fits)
        methods = "; ".join(dict.fromkeys(str(own.resampling) for own in spectrum.results.values()))
        text = "Energies are in units of 1/a_t." + f" Errors: {methods}." * bool(methods)
        if spectrum.xi and (spectrum.free_levels or any(spectrum.momenta_squared.values())):
            text += f" The anisotropy is {with_error(*spectrum.xi.pair)}, from {spectrum.xi_source}."
        if scale := spectrum.card.analysis.scale:
            text += f" The scale takes “{scale.fit}” to be {scale.mev:g} MeV."
        tables = [energy_rows(names, spectrum.summaries), derived_rows(spectrum.facts())]
        return PageSection("Energies", text, tables=[Table("", rows) for rows in tables if len(rows) > 1])

    def _spectrum(self) -> PageSection:
        found, ylabel = towers(self.spectrum)
        charts = (
            spectrum_chart(found[i : i + _TOWERS_PER_CHART], ylabel) for i in range(0, len(found), _TOWERS_PER_CHART)
        )
        rows = [
            (channel, own.name, own.multiplicity, with_error(*own.energy.pair))
            for channel, levels in self.spectrum.free_levels.items()
            for own in levels
        ]
        tables = [Table("Free levels", [("channel", "hadrons (n²)", "multiplicity", "a_t E"), *rows], True)] * bool(
            rows
        )
        text = "Boxes are the fitted levels with their errors." + " Dashed lines are free pairs of hadrons." * bool(
            rows
        )
        return PageSection("Spectrum", text, self._saved("spectrum", charts), tables)

    def _fits(self) -> Iterator[PageSection]:
        spectrum, panels = self.spectrum, dict(self.panels.failed)
        for name, own in spectrum.results.items():
            panels[name] = fit_panel(spectrum, spectrum.fits[name], own.correlator, own.resampling)
        ordered = [panels[name] for name in self.folder.manifest.fits if name in panels]
        text = (
            "The effective energy is −ln[C(t + dt)/C(t)]/dt. That of a periodic correlator falls towards Nt/2, as the "
            "fitted function shows. A ratio is shown with the free energy added."
        )
        yield PageSection("Fits", text, self._saved("energies", figures_of(ordered, draw_effective)))
        text = "Each fit with other starts of its range. Starts whose fit fails are left out."
        yield PageSection("Scans", text, self._saved("scans", figures_of(list(spectrum.summaries.items()), draw_scan)))
        text = "The line is (a_t E)² = (a_t m)² + (a_s p)²/ξ², from a correlated fit."
        figures = figures_of(list(dispersion_panels(spectrum)), draw_dispersion)
        yield PageSection("Dispersion", text, self._saved("dispersion", figures))

    def _matrices(self) -> Iterator[PageSection]:
        stems, tables = [], []
        for channel, matrix, times in self.panels.matrices:
            stems += self._saved(f"matrix {channel}", [entries_figure(channel, matrix, times)])
            labels = self.spectrum.channels[channel].operators
            tables.append(
                Table(
                    f"Operators of {channel}", [("index", "operator"), *enumerate(labels)], len(labels) > MOST_ENTRIES
                )
            )
            numbers = [f"{own:.3g}" if np.isfinite(own) else "-" for own in matrix.condition_numbers[times]]
            tables.append(Table(f"Condition numbers of {channel}", [("t", *times), ("", *numbers)], True))
        stems += self._saved("condition numbers", figures_of(self.panels.matrices, draw_condition))
        text = (
            "C′ij(t) is Cij(t) over the square root of Cii Cjj at an early time. Real parts are discs and imaginary "
            f"parts open squares, for up to {MOST_ENTRIES} operators. The condition numbers are of the whole matrix."
        )
        yield PageSection("Matrices", text, stems, tables)
        rows = [("fit", "levels kept", "condition number at t0", "most significant mixing")]
        for name, own in self.spectrum.summaries.items():
            if rotation := own.get("rotation"):
                worst = rotation["off_diagonal"]
                mixing = (
                    "{size:.1%} with level {level} at t = {t}: {sigmas:.1f} errors".format(**worst) if worst else "-"
                )
                rows.append(
                    (
                        name,
                        f"{rotation['levels']} of {len(own['operators'])}",
                        f"{rotation['condition_number']:.3g}",
                        mixing,
                    )
                )
        text = (
            "The effective energies of the rotated matrix, by (t0, td), and how diagonal it stays in each fit's range."
        )
        stems = self._saved("rotated", figures_of(self.panels.rotated, draw_effective))
        yield PageSection("Rotated levels", text, stems, [Table("", rows)] * (len(rows) > 1))

    def _overlaps(self) -> PageSection:
        stems, tables, summaries = [], [], self.spectrum.summaries
        for channel, entry in self.spectrum.channels.items():
            overlaps = {
                name: own["overlaps"]
                for name, own in summaries.items()
                if own["channel"] == channel and own.get("overlaps")
            }
            if len(overlaps) > 1:
                stems += self._saved(f"overlaps {channel}", [overlaps_figure(channel, overlaps)])
            if overlaps:
                rows = [
                    (i, label, *(with_error(*own[i]) for own in overlaps.values()))
                    for i, label in enumerate(entry.operators)
                ]
                tables.append(
                    Table(f"Overlaps of {channel}", [("index", "operator", *overlaps), *rows], len(rows) > MOST_ENTRIES)
                )
        text = "|Z|² = |⟨0|O|n⟩|² of each operator and level. A figure has each operator's relative to its largest."
        return PageSection("Overlaps", text, stems, tables)
