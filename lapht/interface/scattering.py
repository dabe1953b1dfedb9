"""Fitted amplitudes, as a script or a notebook holds them."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.errors import suggest
from lapht.interface.energies import UnknownNameError, html_table
from lapht.report.scattering_table import headline, level_rows, parameter_rows, pole_rows, scattering_table
from lapht.results.scattering_result import ScatteringResult
from lapht.results.spectrum import Spectrum


class ScatteringFit:
    """One [scattering.NAME], in the card's `unit`."""

    def __init__(self, name: str, result: ScatteringResult, warnings: list[str]) -> None:
        self.name: str = name
        self.details: dict[str, Any] = result.summary | {"warnings": warnings}
        """All that `lapht export scattering` writes of it, but for the samples."""
        self.parameters: dict[str, tuple[float, float]] = {
            key: (own[0], own[1]) for key, own in result.summary["parameters"].items()
        }
        """Each one's value and error."""
        self.samples: dict[str, NDArray[np.float64]] = dict(zip(self.parameters, result.samples.T, strict=True))
        """Each parameter on the whole ensemble, and then on each sample."""
        self.chi2: float = self.details["chi2"]
        self.dof: int = self.details["dof"]
        self.levels: dict[str, dict[str, Any]] = self.details["levels"]
        self.poles: list[dict[str, Any]] = self.details["poles"]
        self.warnings: list[str] = warnings

    def __repr__(self) -> str:
        return (
            scattering_table(self.name, self.details) + "".join(f"warning: {own}\n" for own in self.warnings)
        ).rstrip()

    def _repr_html_(self) -> str:
        tables = "".join(html_table(rows(self.details)) for rows in (parameter_rows, pole_rows, level_rows))
        notes = "".join(f"<li>{escape(own)}</li>" for own in self.warnings)
        return f"<p>{escape(f'{self.name}: {headline(self.details)}')}</p>{tables}" + f"<ul>{notes}</ul>" * bool(notes)


class ScatteringFits(Mapping[str, ScatteringFit]):
    """Those that succeeded, by name."""

    def __init__(self, spectrum: Spectrum, failures: Mapping[str, str]) -> None:
        self._spectrum, self._failures = spectrum, failures

    def __getitem__(self, name: str) -> ScatteringFit:
        spectrum, key = self._spectrum, f"scattering {name}"
        if name in spectrum.scattering:
            return ScatteringFit(name, spectrum.scattering[name], spectrum.warnings[key])
        if name in spectrum.card.scattering:
            raise UnknownNameError(f"{key} has no result: {self._failures.get(key, 'it has not run')}")
        raise UnknownNameError(f"there is no [scattering.{name}]; {suggest(str(name), spectrum.card.scattering)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._spectrum.scattering)

    def __len__(self) -> int:
        return len(self._spectrum.scattering)

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values())) or "no amplitudes"
