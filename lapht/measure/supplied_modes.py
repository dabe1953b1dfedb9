"""The modes stage of a card with [solved]. The modes stay in the user's files; they are checked, and not copied."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.card.solved import Solved
from lapht.errors import InputError
from lapht.formats.gauge_file import RECOPY
from lapht.formats.solved.files import ModeFiles
from lapht.laph.mode_checks import distance_from_orthonormal, spectrum_of
from lapht.lattice.gauge import GaugeField
from lapht.measure.modes import Modes
from lapht.measure.solved_fields import SolvedFields
from lapht.measure.stage import Cost
from lapht.results.fields import laplacian_inputs
from lapht.results.store import Reader, ResultFile

_FARTHEST_FROM_ORTHONORMAL, _LARGEST_RESIDUAL = 1e-4, 2e-4
_UNRELATED = 5.0  # vectors that know nothing of the field have -Δ = 6 on average
_ANYWAY = 'To use them all the same, set `unchecked = ["field"]` in [solved]'


@dataclass(frozen=True, eq=False)
class SuppliedModes(Modes):
    is_shared = False
    solved: Solved

    @cached_property
    def result(self) -> ResultFile:
        """Matrices are catalogued by their modes' name, so it stands for the quark lines too."""
        inputs = laplacian_inputs(self.gauge.field, self.smearing.stout, self.space.precision.name)
        inputs |= {"solves": self.gauge.field.solves, "lattice": self.space.lattice, "eigenvectors": self.eigenvectors}
        return ResultFile("modes", inputs | self.solved.model_dump(include={"format", "source_times", "unchecked"}))

    @property
    def source(self) -> SolvedFields:
        return cast(SolvedFields, self.gauge.source)

    def _open(self) -> ModeFiles:
        return self.source.modes(self.gauge.configuration, self.eigenvectors)

    def slices(self) -> Callable[[int], NDArray]:
        return partial(self._open().slice, count=self.eigenvectors, dtype=self.space.precision.tensors)

    @contextmanager
    def opened(self) -> Iterator[tuple[Reader, Callable[[int], NDArray]]]:
        self.source.require_unchanged(self.gauge.configuration)
        with self.space.store.read(self.result) as reader:
            yield reader, self.slices()

    def cost(self) -> Cost:
        lattice, count, has_field = self.space.lattice, self.eigenvectors, bool(self.gauge.configuration.path)
        block = 3 * lattice.slice_volume * count
        numbers = (3 + 3 * has_field) * block
        work = {"product": 8 * (1 + 2 * has_field) * lattice.t * block * count, "launches": 10 * lattice.t}
        return Cost(2 * self.space.precision.outer.itemsize * numbers, 8 * lattice.t * count, work=work)

    def examine(self, closely: bool) -> None:
        files = self._open()
        if closely and not self.space.store.has(self.result):
            list(self._checked(files, [0, self.space.lattice.t - 1]))

    def make(self) -> None:
        values, times = [], self.space.lattice.t
        with progress.task("checking modes", times) as advance:
            for own in self._checked(self._open(), range(times)):
                values.append(own)
                advance(1)
        with self.space.write(self.result) as file:
            if self.gauge.configuration.path:
                file.put("eigenvalues", np.array(values))
            file.note(content=self.gauge.field.solves)

    def _checked(self, files: ModeFiles, slices: Sequence[int]) -> Iterator[NDArray | None]:
        """Each slice's eigenvalues, if the card has the field."""
        device, has_field = self.space.device, self.gauge.configuration.path
        fields = self.gauge.smeared(self.smearing.stout, [[t] for t in slices]) if has_field else [None] * len(slices)
        for t, smeared in zip(slices, fields, strict=True):
            modes = files.slice(t, self.eigenvectors, np.result_type(self.space.precision.outer, np.complex64))
            distance, norm = distance_from_orthonormal(device, device.upload(modes))
            if not distance < _FARTHEST_FROM_ORTHONORMAL:
                raise InputError(f"{files.path(t)}: the modes of slice {t} {_not_orthonormal(distance, norm)}")
            if smeared is None:
                yield None
                continue
            spectrum = spectrum_of(smeared, modes)
            if spectrum.residual > _LARGEST_RESIDUAL and "field" not in self.solved.unchecked:
                raise InputError(
                    f"{files.path(t)}: the modes of slice {t} are not eigenvectors of the Laplacian of {has_field}: "
                    f"their residual is {spectrum.residual:.1e}. {self._why_foreign(smeared, modes)}. {_ANYWAY}"
                )
            yield spectrum.values

    def _why_foreign(self, smeared: GaugeField, modes: NDArray) -> str:
        lattice, stout = self.space.lattice, self.smearing.stout.effective
        guesses = {
            f"They were probably made with another smearing than `stout = {{ rho = {stout.rho:g}, steps = "
            f"{stout.steps} }}` of [smearing], or by a loose eigensolver": modes,
            "They fit it with x and z exchanged, so their sites are in the wrong order": (
                modes.reshape(*lattice[:3], 3, -1).swapaxes(0, 2).reshape(modes.shape)
            ),
            "They fit it when conjugated, so the other code has the links' transposes or conjugates": modes.conj(),
        }
        spectra = {cause: spectrum_of(smeared, own) for cause, own in guesses.items()}
        cause = min(spectra, key=lambda own: spectra[own].values.mean())
        if spectra[cause].values.mean() < _UNRELATED:
            return cause
        return "They are probably of another configuration or time slice, or of the field in another gauge"


def _not_orthonormal(distance: float, norm: float) -> str:
    if not np.isfinite(distance):
        return f"hold a NaN or a huge number. The file is damaged, or in another byte order. {RECOPY}"
    if not norm:
        return "are all zeros, and so missing"
    if abs(abs(norm - 1) - distance) < _FARTHEST_FROM_ORTHONORMAL * max(1, norm):
        return f"are not orthonormal: each has the norm {norm**0.5:.6g}. They are normalised in another way"
    return (
        f"are not orthonormal, by {distance:.1e}. The file is damaged, its indices are in another order, or "
        "`lattice` or `format` in [solved] is wrong"
    )
