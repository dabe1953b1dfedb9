"""Fitted energies, as a script or a notebook holds them."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError, suggest
from lapht.interface.conversions import Converter
from lapht.report.table import derived_rows, energy_rows, energy_table
from lapht.results.spectrum import Spectrum
from lapht.text import by_message, with_error


class UnknownNameError(InputError, KeyError):
    __str__ = Exception.__str__


class Energy:
    """One entry of [[fits]], in units of 1/a_t."""

    def __init__(self, name: str, spectrum: Spectrum, converter: Converter) -> None:
        self._estimate, self._converter = spectrum.energies[name], converter
        self.name: str = name
        self.details: dict[str, Any] = spectrum.summaries[name]
        """All that `lapht export energies` writes of it, such as `chi2`, `dof`, `p_value` and `window`."""
        self.energy: float = self.details["energy"]
        self.error: float = self.details["error"]
        self.samples: NDArray[np.float64] = spectrum.results[name].energies
        """The energy on the whole ensemble, and then on each jackknife or bootstrap sample."""
        self.warnings: list[str] = self.details["warnings"]

    def effective(self, cosh: bool = False) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The effective energy -ln[C(t + dt)/C(t)]/dt of the fitted correlator and its error, for t from 0.

        This is Eq. (27) of arXiv:1303.6816, with `dt` from [analysis]. It is NaN where the correlator changes sign.
        With `cosh`, a periodic fit gives the energy whose cosh E(Nt/2 - t), or sinh, falls as the correlator does.
        """
        found = self.details.get("cosh_energy" if cosh else "", self.details["effective_energy"])
        return np.array(found["value"], float), np.array(found["error"], float)

    def to_gvar(self) -> Any:
        """A `GVar`, correlated with every other that comes from the same `Results`."""
        return self._converter.to_gvar(self._estimate)

    def to_pyerrors(self) -> Any:
        """An `Obs`, correlated with every other of the same ensemble. It needs the jackknife."""
        return self._converter.to_pyerrors(self._estimate)

    def __repr__(self) -> str:
        quality = "chi2/dof = {chi2:.1f}/{dof}, t = {window[0]} to {window[1]}".format(**self.details)
        lines = [f"{self.name}: {with_error(self.energy, self.error)}, {quality}"]
        return "\n".join(lines + [f"warning: {own}" for own in self.warnings])


class Energies(Mapping[str, Energy]):
    """The fits that succeeded, by name and in the card's order. It shows itself as the command's table."""

    def __init__(self, spectrum: Spectrum, failures: Mapping[str, str], converter: Converter) -> None:
        self._spectrum, self._failures, self._converter = spectrum, failures, converter
        self._names = [fit.name for fit in spectrum.card.fits]

    def __getitem__(self, name: str) -> Energy:
        if name in self._spectrum.fits:
            return Energy(name, self._spectrum, self._converter)
        if name in self._names:
            raise UnknownNameError(
                f"the fit '{name}' has no result: {self._failures.get(f'fit {name}', 'it has not run')}"
            )
        raise UnknownNameError(f"there is no fit '{name}'; {suggest(str(name), self._names)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._spectrum.fits)

    def __len__(self) -> int:
        return len(self._spectrum.fits)

    def to_gvar(self) -> dict[str, Any]:
        """The energies and the [[derived]] quantities, by name and with their correlations."""
        estimates = self._spectrum.energies | self._spectrum.derived
        return {name: self._converter.to_gvar(own) for name, own in estimates.items()}

    def to_pyerrors(self) -> dict[str, Any]:
        """The same as `Obs`. It needs the jackknife."""
        estimates = self._spectrum.energies | self._spectrum.derived
        return {name: self._converter.to_pyerrors(own) for name, own in estimates.items()}

    def _notes(self) -> list[str]:
        failures = [f"{name} failed: {why}" for name, why in self._failures.items()]
        return failures + [f"warning: {own}" for own in by_message(self._spectrum.warnings)]

    def __repr__(self) -> str:
        table = (
            energy_table(self._names, self._spectrum.summaries, self._spectrum.facts()) if self._names else "no fits\n"
        )
        return (table + "\n".join(self._notes())).rstrip()

    def _repr_html_(self) -> str:
        tables = [energy_rows(self._names, self._spectrum.summaries), derived_rows(self._spectrum.facts())]
        notes = "".join(f"<li>{escape(note)}</li>" for note in [*self._spectrum.notes, *self._notes()])
        return "".join(map(html_table, tables)) + f"<ul>{notes}</ul>" * bool(notes)


def html_table(rows: list[list[str]]) -> str:
    """The first row is the header. Notebooks would take a `$` for mathematics, but for this class."""
    cells = [
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th", *["td"] * len(rows)], strict=False)
    ]
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>' * (len(rows) > 1)
