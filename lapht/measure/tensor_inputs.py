"""What one configuration's hadron tensors are made from: its modes, quark lines and smeared links."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lapht.card.fields import Stout
from lapht.device import Array
from lapht.errors import LostResultError
from lapht.laph.glueballs import glueball_values
from lapht.laph.hadrons import HadronTensors
from lapht.laph.line_ends import SolvedLine
from lapht.laph.routes import Ends, Slice
from lapht.laph.slice_fields import SliceGeometry, SliceSpace
from lapht.lattice.gauge import GaugeField
from lapht.measure.quarks import SPIN_BASIS, Line, Quarks
from lapht.measure.stage import Workspace
from lapht.operators.model import Glueball
from lapht.results.store import Reader
from lapht.wick.blocks import Family, Needs
from lapht.wick.diagrams import FORWARD, QuarkLine
from lapht.wick.plan import SLICE_RESIDUALS, MatrixPlan


def _needs_links(plans: Iterable[MatrixPlan]) -> bool:
    hadrons = {hadron for plan in plans for own in plan.tensors.values() for hadron in own}
    return any(hadron.needs_links for hadron in hadrons)


def _held_slices(space: Workspace, source_times: Sequence[int]) -> list[int]:
    """Each rank makes the source's tensors for itself."""
    return [*space.slab.slices, *(t0 for t0 in source_times if t0 not in space.slab.slices)]


def links_bytes(space: Workspace, source_times: Sequence[int], plans: Iterable[MatrixPlan]) -> int:
    slices = min(space.lattice.t, space.slab.lattice.t + len(source_times))
    return 36 * space.lattice.slice_volume * slices * space.precision.tensors.itemsize * _needs_links(plans)


@contextmanager
def tensor_inputs(space: SliceSpace, quarks: Quarks, stout: Stout, channels: Sequence[str]) -> Iterator["TensorInputs"]:
    store, smeared, device = quarks.space.store, None, space.device
    held = _held_slices(quarks.space, quarks.dilution.sorted_times)
    if _needs_links(quarks.plans[name] for name in channels):
        lattice = space.lattice._replace(t=len(held))
        smeared = GaugeField(device, lattice, device.empty(lattice.link_shape, space.dtype))
        for position, field in enumerate(quarks.gauge.smeared(stout, [[t] for t in held])):
            device.copy(smeared.links[position], device.convert(field.links, space.dtype))
        device.release_memory()
    with ExitStack() as stack:
        modes, slices = stack.enter_context(quarks.modes.opened())
        readers = {line: stack.enter_context(store.read(quarks.result(line))) for line in quarks.lines(channels)}
        if any(own.attributes["modes_content"] != modes.attributes["content"] for own in readers.values()):
            raise LostResultError("a quark line refers to modes that another run has replaced")
        yield TensorInputs(space, quarks, channels, SliceGeometry(space, smeared, held), modes, slices, readers)


class TensorInputs:
    """Forward sinks are scaled to order one on each slice, or the products of several would leave the range of single
    precision."""

    def __init__(
        self,
        space: SliceSpace,
        quarks: Quarks,
        channels: Sequence[str],
        geometry: SliceGeometry,
        modes: Reader,
        slices: Callable[[int], NDArray],
        readers: dict[Line, Reader],
    ) -> None:
        self._space, self._quarks, self._geometry, self._modes, self._readers = space, quarks, geometry, modes, readers
        self._slices, self._noises = slices, dict[Line, tuple[NDArray, NDArray | None]]()
        self._glueballs: dict[Glueball, NDArray] = {}
        self.all_scales: dict[int, dict[str, NDArray]] = {t0: {} for t0 in quarks.dilution.sorted_times}
        """[t], by source time and mass."""
        slab = quarks.space.slab
        for line in sorted({line for name in channels for line in quarks.plans[name].lines if line.kind == FORWARD}):
            for t0, own in self.all_scales.items():
                if line.mass not in own:
                    reader = readers[quarks.line(line, t0)]
                    largest = [float(abs(reader.array("sink", t)).max()) for t in slab.slices]
                    own[line.mass] = np.ldexp(1.0, np.frexp(slab.joined(np.array(largest)))[1])

    def scales(self, t: int, t0: int) -> dict[str, float]:
        return {mass: own[t] for mass, own in self.all_scales[t0].items()}

    def slice_residuals(self, channel: str) -> NDArray | None:
        """[source time, t]: the worst of the forward lines, unless one was stored before they were recorded."""
        worst = np.zeros((len(self.all_scales), self._space.lattice.t))
        for line in (line for line in self._quarks.plans[channel].lines if line.kind == FORWARD):
            for row, t0 in zip(worst, self.all_scales, strict=True):
                if SLICE_RESIDUALS not in (reader := self._readers[self._quarks.line(line, t0)]):
                    return None
                np.maximum(row, reader.array(SLICE_RESIDUALS), out=row)
        return worst

    def glueballs(self, hadrons: Iterable[object]) -> NDArray:
        """[t, glueball]. It is right on this rank's slices, and at the source times."""
        wanted = [own for own in hadrons if isinstance(own, Glueball)]
        for own in wanted:
            if own not in self._glueballs:
                held, self._glueballs[own] = self._geometry.held, np.zeros(self._space.lattice.t)
                values = self._modes.array("eigenvalues")[held]
                self._glueballs[own][held] = glueball_values(own, values, self._geometry.smeared)
        return np.stack([self._glueballs[own] for own in wanted], 1)

    def given(self, needs: Needs, t: int, t0: int) -> dict[Family, Array]:
        upload, dtype = self._space.device.upload, self._space.dtype
        return {family: upload(self.glueballs(own)[t], dtype) for family, own in needs.items() if not family.lines}

    def on_slice(self, tensors: HadronTensors, t: int) -> Slice:
        return tensors.on_slice(self._geometry, t, self._space.device.upload(self._slices(t)))

    def ends(self, t: int, t0: int, at_source: bool) -> Ends:
        @cache
        def solved(line: QuarkLine) -> SolvedLine:
            stored = self._quarks.line(line, t0)
            reader = self._readers[stored]
            if stored not in self._noises:
                self._noises[stored] = reader.array("noise"), reader.array(SPIN_BASIS) if SPIN_BASIS in reader else None
            noise, basis = self._noises[stored]
            scale = self.all_scales[t0][line.mass][t] if line.kind == FORWARD else 1
            return SolvedLine(line, noise[t], reader.array("sink", t).astype(complex) / scale, basis)

        @cache
        def ends(line: QuarkLine, antiquark: bool) -> Array:
            return self._space.device.upload(solved(line).ends(at_source, antiquark), self._space.dtype)

        return ends
