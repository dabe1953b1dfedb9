"""The report's sections: their words, tables and figures."""

import platform
from collections.abc import Iterable, Iterator
from functools import partial
from importlib.metadata import version
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lapht.report import history as report_history
from lapht.report.effective_plots import MOST_ENTRIES, Panels, draw_effective
from lapht.report.figures import figures_of, save, stem_of
from lapht.report.matrix_plots import draw_condition, entries_figure, overlaps_figure
from lapht.report.page import PageSection, Table
from lapht.report.scattering_plots import levels_figure, phase_figures, poles_figures
from lapht.report.scattering_table import headline, level_rows, parameter_rows, pole_rows
from lapht.report.spectrum_figure import spectrum_figures
from lapht.report.spectrum_plots import draw_dispersion, draw_scan, draw_stability
from lapht.report.table import derived_rows, energy_rows
from lapht.results.channel import ChannelMatrices
from lapht.results.folder import ResultsFolder
from lapht.results.history import History
from lapht.results.spectrum import Spectrum
from lapht.text import with_error
from lapht.version import __version__

_LIBRARIES = ("numpy", "scipy", "lmfit", "h5py", "matplotlib")


class Sections:
    """Iterating writes the figures, and adds their names to `files`."""

    def __init__(self, folder: ResultsFolder, spectrum: Spectrum, history: History | None, target: Path) -> None:
        self.spectrum, self.history, self.target, self.files = spectrum, history, target, list[str]()
        self.names, self.panels = list(folder.manifest.fits), Panels(spectrum)
        for name in filter(folder.is_complete, spectrum.channels):
            self.panels.add(name, ChannelMatrices(folder, name))

    def __iter__(self) -> Iterator[PageSection]:
        yield self._energies()
        yield self._spectrum()
        yield from self._scattering()
        yield from self._fits()
        yield from self._matrices()
        yield self._overlaps()
        text = "The effective energies of each channel's diagonal entries, before any rotation or folding."
        yield PageSection("Operators", text, self._saved("channels", figures_of(self.panels.diagonals, draw_effective)))
        if self.history:
            figures = figures_of(
                list(report_history.traces(self.history)), partial(report_history.draw_trace, self.history)
            )
            stems = self._saved("history", figures)
            yield PageSection("Chain", report_history.TEXT, stems, report_history.tables(self.history))
        rows = [("program", "version"), ("lapht", __version__), ("Python", platform.python_version())]
        yield PageSection("Versions", "", tables=[Table("", rows + [(name, version(name)) for name in _LIBRARIES])])

    def _saved(self, name: str, figures: Iterable[Figure]) -> list[str]:
        stems, stem = [], stem_of(name)
        for figure in figures:
            taken = {own.casefold() for own in self.files}  # as some file systems see them
            names = [stem, *(f"{stem}_{n}" for n in range(2, len(self.files) + 3))]
            stems.append(next(own for own in names if f"{own}.png".casefold() not in taken))
            self.files += save(figure, self.target, stems[-1])
        return stems

    def _energies(self) -> PageSection:
        spectrum = self.spectrum
        methods = "; ".join(dict.fromkeys(str(own.resampling) for own in spectrum.results.values()))
        text = "Energies are in units of 1/a_t." + f" Errors: {methods}." * bool(methods)
        if spectrum.xi and (spectrum.free_levels or any(spectrum.momenta_squared.values())):
            text += f" The anisotropy is {with_error(*spectrum.xi.pair)}, from {spectrum.xi_source}."
        if scale := spectrum.card.analysis.scale:
            text += f" The scale takes “{scale.fit}” to be {scale.mev:g} MeV."
        text += "".join(f" Note: {note}." for note in spectrum.notes)
        tables = [energy_rows(self.names, spectrum.summaries), derived_rows(spectrum.facts())]
        return PageSection("Energies", text, tables=[Table("", rows) for rows in tables])

    def _spectrum(self) -> PageSection:
        rows = [
            (channel, own.name, own.multiplicity, with_error(*own.energy.pair))
            for channel, levels in self.spectrum.free_levels.items()
            for own in levels
        ]
        table = Table("Free levels", [("channel", "hadrons (n²)", "multiplicity", "a_t E"), *rows], True)
        text = "Points are the fitted levels. Channels of single hadrons that serve the others are left out."
        if rows:
            text += " Dashed lines are free hadrons, with the n² of their momenta. Dotted lines are thresholds."
        return PageSection("Spectrum", text, self._saved("spectrum", spectrum_figures(self.spectrum)), [table])

    def _scattering(self) -> Iterator[PageSection]:
        for name, result in self.spectrum.scattering.items():
            summary = result.summary
            text = (
                f"{headline(summary)}. Bands are the fit with its error. A point is a level whose irrep holds a single "
                "wave, and its curve follows it through its error in energy. Dotted lines are thresholds."
            )
            stems = self._saved(f"phase shifts {name}", phase_figures(result))
            stems += self._saved(f"levels {name}", [levels_figure(summary)])
            stems += self._saved(f"poles {name}", poles_figures(summary))
            tables = [Table("", parameter_rows(summary)), Table("", pole_rows(summary))]
            yield PageSection(f"Scattering: {name}", text, stems, [*tables, Table("Levels", level_rows(summary), True)])

    def _fits(self) -> Iterator[PageSection]:
        spectrum, ordered = self.spectrum, [self.panels.fits[name] for name in self.names if name in self.panels.fits]
        text = (
            "The effective energy is −ln[C(t + dt)/C(t)]/dt. For a periodic fit it is the E with which "
            "cosh E(Nt/2 − t), or sinh, falls as C does. A ratio is shown with the free energy added."
        )
        yield PageSection("Fits", text, self._saved("energies", figures_of(ordered, draw_effective)))
        text = "Each fit with other starts of its range. Starts whose fit fails are left out."
        yield PageSection("Scans", text, self._saved("scans", figures_of(list(spectrum.summaries.items()), draw_scan)))
        yield self._stability()
        text = "The line is (a_t E)² = (a_t m)² + (a_s p)²/ξ², from a correlated fit."
        entries = [own for own in spectrum.card.dispersions if own.name in spectrum.dispersions]
        figures = figures_of(entries, partial(draw_dispersion, spectrum))
        yield PageSection("Dispersion", text, self._saved("dispersion", figures))

    def _stability(self) -> PageSection:
        rotated = {name: own for name, own in self.spectrum.summaries.items() if "rotation" in own}
        varied = [(name, own) for name, own in rotated.items() if own.get("stability")]
        rows = [
            (name, own["t0"], own["td"], with_error(own["energy"], own["error"]), f"{own['p_value']:.2f}")
            for name, fit in varied
            for own in fit["stability"]
        ]
        rows += [
            (name, "-", "-", "remove fits/ to add it", "-") for name in rotated if "stability" not in rotated[name]
        ]
        text = "Each level on its own range, with nearby t0 and td. The filled point has those of the result."
        table = Table("Energies by t0 and td", [("fit", "t0", "td", "a_t E", "p"), *rows], True)
        return PageSection("Stability", text, self._saved("stability", figures_of(varied, draw_stability)), [table])

    def _matrices(self) -> Iterator[PageSection]:
        stems, tables = [], []
        for channel, matrix, times in self.panels.matrices:
            stems += self._saved(f"matrix {channel}", [entries_figure(channel, matrix, times)])
            operators = [("index", "operator"), *enumerate(self.spectrum.channels[channel].operators)]
            tables.append(Table(f"Operators of {channel}", operators, len(operators) > 1 + MOST_ENTRIES))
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
                mixing = "{size:.1%} with level {level} at t = {t}: {sigmas:.1f} errors"
                mixing = mixing.format(**rotation["off_diagonal"]) if rotation["off_diagonal"] else "-"
                kept = f"{rotation['levels']} of {len(own['operators'])}"
                rows.append((name, kept, f"{rotation['condition_number']:.3g}", mixing))
        text = "The effective energies of the rotated matrix, by (t0, td), and how diagonal it stays in each fit."
        stems = self._saved("rotated", figures_of(self.panels.rotated, draw_effective))
        yield PageSection("Rotated levels", text, stems, [Table("", rows)])

    def _overlaps(self) -> PageSection:
        stems, tables, summaries = [], [], self.spectrum.summaries
        for channel, entry in self.spectrum.channels.items():
            fits = {name: own for name, own in summaries.items() if own["channel"] == channel}
            overlaps = {name: own["overlaps"] for name, own in fits.items() if own.get("overlaps")}
            if len(overlaps) > 1:
                stems += self._saved(f"overlaps {channel}", [overlaps_figure(channel, overlaps)])
            if overlaps:
                cells = [[with_error(*pair) for pair in own] for own in overlaps.values()]
                rows = [("index", "operator", *overlaps), *zip(count(), entry.operators, *cells)]
                tables.append(Table(f"Overlaps of {channel}", rows, len(rows) > 1 + MOST_ENTRIES))
        text = "|Z|² = |⟨0|O|n⟩|² of each operator and level. A figure has each operator's relative to its largest."
        return PageSection("Overlaps", text, stems, tables)
