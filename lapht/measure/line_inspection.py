"""Choosing the source times at which one quark's lines from another code are checked, and gathering what that takes."""

from collections.abc import Collection
from contextlib import suppress
from functools import cache, lru_cache
from itertools import islice

from numpy.typing import NDArray

from lapht import progress
from lapht.errors import InputError
from lapht.formats.solved.files import AbsentLineError, LineFiles
from lapht.laph.mode_checks import momentum_steps, time_step
from lapht.measure.line_checks import OnItsSlice, ToTheNextSlice
from lapht.measure.line_verdicts import anyway, misfit_in_time, misfit_on_slices, require_hermitian
from lapht.measure.supplied_modes import SuppliedModes

_MODES_COMPARED, _FEWEST_SLICES = 128, 2  # the first is of all slices together


class LineInspection:
    def __init__(self, files: LineFiles, modes: SuppliedModes, noises: int) -> None:
        self._files, self._modes, self._noises, self._has = files, modes, noises, cache(self._holds)

    def _holds(self, projector: int, t: int) -> bool:
        with suppress(AbsentLineError):
            return self._files.sink(0, projector, t).size > 0
        return False

    def _joins(self, first: int, second: int) -> bool:
        """Whether there are lines both ways between two time projectors."""
        times = [int((self._files.owners == own).argmax()) for own in (first, second)]
        return self._has(first, times[1]) and self._has(second, times[0]) and self._has(second, times[1])

    def require_hermitian(self, used: Collection[tuple[int, int]]) -> None:
        """Each (noise, time projector) goes with the next projector that the files have."""
        count = int(self._files.owners.max()) + 1
        for noise, projector in sorted(used):
            start = int((self._files.owners == projector).argmax())
            others = [(projector + step) % count for step in range(1, count)]
            if not any(self._has(projector, (start + step) % self._files.times) for step in (1, -1)):
                others = []  # it ends on its own slice only
            partners = (other for other in others if self._joins(projector, other))
            require_hermitian(self._files, noise, [projector, *islice(partners, 1)])

    def _time_links(self, times: list[int]) -> dict[int, NDArray]:
        gauge = self._modes.gauge
        if not (gauge.configuration.path and times) or "field" in self._modes.solved.unchecked:
            return {}
        slices = zip(times, gauge.slices(times), strict=True)
        return {t: links[..., 3, :, :].reshape(-1, 3, 3).copy() for t, links in slices}

    def require_conventions(self, first: int, antiperiodic: bool) -> None:
        """The last slice is among those that are tried, since its step crosses the boundary."""
        files, device, lattice, read = (
            self._files,
            self._modes.space.device,
            self._modes.space.lattice,
            self._modes.slices(),
        )
        modes = lru_cache(maxsize=2)(lambda t: device.upload(read(t % lattice.t)))
        steps = cache(lambda t: momentum_steps(device, lattice, modes(t)))
        held = (
            t0 for t0 in dict.fromkeys([first, lattice.t - 1, *range(lattice.t)]) if self._has(files.owners[t0], t0)
        )
        times = list(islice(held, max(_FEWEST_SLICES, _MODES_COMPARED // files.modes)))
        going_on = [t0 for t0 in times if lattice.t > 2 and self._has(files.owners[t0], (t0 + 1) % lattice.t)]
        links, on_slices, in_time = self._time_links(going_on), [], {}
        for t0 in times:
            on_slices.append(OnItsSlice.of(files, self._noises, t0, steps(t0)))
            if t0 in going_on:
                sign = -1 if antiperiodic and t0 == lattice.t - 1 else 1
                moved = sign * time_step(device, links[t0], modes(t0), modes(t0 + 1)) if links else None
                in_time[t0] = ToTheNextSlice.of(files, self._noises, t0, [steps(t0), steps(t0 + 1)], moved)
        if misfit := misfit_on_slices(on_slices, files) or misfit_in_time(in_time, files):
            message = f"{files.path(0, files.owners[times[0]])}: the lines {misfit.text}. {anyway('conventions')}"
            if misfit.is_certain:
                raise InputError(message)
            progress.warn(message)
