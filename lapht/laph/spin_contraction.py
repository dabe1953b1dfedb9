"""Contracting baryons from their blocks of spin on the device, as `wick/spin_blocks.py` plans it.

The mode of the sink's third quark is carried through unchanged, so the work is done for a band of its values at a time.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array
from lapht.device.array import dense_axes
from lapht.device.tensor import Axes, Products, RowSums, einsum
from lapht.laph.mode_tensors import Elemental
from lapht.laph.readout import BlockValues, Readout
from lapht.laph.routes import Ends
from lapht.laph.slice_fields import SliceSpace, work_of
from lapht.wick.blocks import Block, Family, Needs
from lapht.wick.spin_blocks import Mesons, Order, Round, SpinBlockPlan, Spins
from lapht.wick.work import Work

BAND = 8
ROUND_BYTES = 2**28


class BaryonSide(NamedTuple):
    """The sink or the source, at one time."""

    blocks: Array  # [block, l, m, n]
    ends: Ends
    tensors: Mapping[Family, Array]  # of the mesons


class _Application(NamedTuple):
    """A chain applied to one quark of some blocks. All are offsets."""

    chain: int
    inputs: dict[int, int]  # by that quark's spin
    outputs: dict[int, int]  # by the spin at the chain's other end


class _Band:
    """The launches of a round for so many modes of the third quark. What they make lies in one array."""

    def __init__(self, space: SliceSpace, work: Round, width: int) -> None:
        self._space, self._width, self._places = space, width, dict[tuple[object, ...], int]()
        self._each, modes = space.modes**2 * width, space.modes
        self._chain_axes = dense_axes((len(work.chains), 4, modes, 4, modes))
        firsts, lefts, rights = (defaultdict[Order, list[_Application]](list) for _ in range(3))
        for (baryon, chain), wanted in work.firsts.items():
            for b, c in baryon.spins(1, 2):
                inputs = {own[0]: n * modes**3 for own, n in baryon.blocks.items() if own[1:] == (b, c)}
                outputs = {a: self._place("first", baryon, chain, a, b, c) for (a,) in sorted(wanted)}
                firsts[baryon.order].append(_Application(chain, inputs, outputs))
        for left, wanted in work.lefts.items():
            for a, (c,) in product(sorted({a for a, _ in wanted}), left[0].spins(2)):
                inputs = {b: self._place("first", *left[:2], a, b, c) for b, own in left[0].spins(1, 2) if own == c}
                outputs = {b: self._place(left, a, b, c) for own, b in sorted(wanted) if own == a}
                lefts[()].append(_Application(left[2], inputs, outputs))
        for right, wanted in work.rights.items():
            for a, b in right[0].spins(0, 1):
                inputs = {own[2]: n * modes**3 for own, n in right[0].blocks.items() if own[:2] == (a, b)}
                outputs = {c: self._place(right, a, b, c) for (c,) in sorted(wanted)}
                rights[right[0].order].append(_Application(right[1], inputs, outputs))
        self.firsts = list(self._launches("pslmn,pslok->pokmn", firsts, False))
        self.lefts = list(self._launches("pslmn,psmok->polkn", lefts, False))
        self.rights = list(self._launches("pslmk*,pskon->polmn", rights, True))
        # In the order of their spins, so that a block is read again while it is in the cache.
        meetings: list[tuple[Spins, int, int, int]] = sorted(
            (spins, number, self._place(left, *spins), self._place(right, *spins))
            for (left, right), number in work.pairs.items()
            for spins in (first + third for first in right[0].spins(0, 1) for third in left[0].spins(2))
        )
        self.pairs, *operands = np.array([own[1:] for own in meetings]).T
        one, other = ((own[:, None], range(self._each)) for own in operands)
        self.meeting = Products(
            space.device, "pk,pk->p", (one, other, [np.arange(len(meetings))[:, None]]), space.dtype
        )
        self.size = len(self._places) * self._each
        self.work = work_of([self.meeting, *(own for _, own in self.firsts + self.lefts + self.rights)])

    def _place(self, *key: object) -> int:
        return self._places.setdefault(key, len(self._places) * self._each)

    def _launches(
        self, formula: str, applications: Mapping[Order, list[_Application]], at_source: bool
    ) -> Iterator[tuple[Order, Products]]:
        """Blocks of a baryon have an order, and those that were made here have none."""
        modes, width = self._space.modes, self._width
        chains, sink_spin, sink_mode, source_spin, source_mode = self._chain_axes
        made, alike = dense_axes((modes, modes, width)), defaultdict(list)
        for order, own in ((order, own) for order, listed in applications.items() for own in listed):
            alike[order, len(own.inputs), len(own.outputs)].append(own)
        for (order, _, _), group in alike.items():
            axes = [dense_axes((modes,) * 3)[quark] for quark in order] or list(made)
            axes[2] = axes[2] if at_source else axes[2][:width]
            near, far = (sink_spin, sink_mode), (source_spin, source_mode)
            near, far = (far, (sink_spin, sink_mode[:width])) if at_source else (near, far)
            zeros, starts = np.zeros((len(group), 1), int), np.array([[chains[own.chain]] for own in group])
            summed = np.array([list(own.inputs) for own in group]) * near[0].step
            opened = np.array([list(own.outputs) for own in group]) * far[0].step
            layout: tuple[Axes, Axes, Axes] = (
                (zeros, np.array([list(own.inputs.values()) for own in group]), *axes),
                (starts, summed, near[1], opened, far[1]),
                (zeros, np.array([list(own.outputs.values()) for own in group]), *made),
            )
            yield order, Products(self._space.device, formula, layout, self._space.dtype)

    def __call__(self, sums: Array, lowest: int, chains: Array, sink: Array, source: Array) -> None:
        made = self._space.empty(self.size)
        for order, products in self.firsts:
            products(made, sink[(slice(None),) * (1 + order[2]) + (slice(lowest, None),)], chains)
        for _, products in self.lefts:
            products(made, made, chains)
        for _, products in self.rights:
            products(made, source, chains[:, :, lowest:])
        self.meeting(sums, made, made, add=lowest > 0)


class SpinContraction:
    def __init__(self, space: SliceSpace, blocks: Sequence[Block], mesons: Needs) -> None:
        """`mesons` says how the meson tensors are laid out."""
        self._space, modes = space, space.modes
        self._rows = {(family, hadron): n for family, own in mesons.items() for n, hadron in enumerate(own)}
        self.plan = SpinBlockPlan(blocks, ROUND_BYTES // (BAND * modes**2 * space.dtype.itemsize))
        self._bands, self.work, self.working = list[list[_Band]](), Work(), 0
        """`work` and `working`, the most numbers that it holds, are for one pair of times."""
        for own in self.plan.rounds:
            band = cache(lambda width, work=own: _Band(space, work, width))
            self._bands.append([band(min(BAND, modes - lowest)) for lowest in range(0, modes, BAND)])
            products = sum(1 + len(chain.mesons) for chain in own.chains) + sum(map(len, own.loops))
            self.work += Work.total(band.work for band in self._bands[-1])
            self.work += Work((4 * modes) ** 3, 3 * (4 * modes) ** 2, 1) * products
            self.working = max(self.working, self._bands[-1][0].size + (len(own.chains) + 2) * (4 * modes) ** 2)

    def spin_sums(self, at_source: bool, rows: Mapping[Elemental, int]) -> RowSums:
        """From the triplets in those rows to one side's blocks."""
        blocks = self.plan.spin_blocks[at_source].items()
        entries = [(number, rows[elemental], weight) for block, number in blocks for elemental, weight in block]
        return RowSums(self._space.device, entries, self._space.dtype, self._space.modes**3)

    @cached_property
    def _readouts(self) -> list[Readout]:
        readouts = []
        for work in self.plan.rounds:
            parts, start = [], 0
            for use in work.uses:
                height, width = use.pairs.shape
                rows = start + width * np.arange(height)
                parts.append(BlockValues(use.block, rows, np.arange(width), (False, False), use.mixing))
                start += use.pairs.size
            readouts.append(Readout(parts))
        return readouts

    def add(self, entries: NDArray, sink: BaryonSide, source: BaryonSide, scales: Mapping[str, float]) -> None:
        space, device, tensors = self._space, self._space.device, {**sink.tensors, **source.tensors}
        for work, bands, readout in zip(self.plan.rounds, self._bands, self._readouts, strict=True):
            chains = space.empty(len(work.chains), 4, space.modes, 4, space.modes)
            for chain, number in work.chains.items():
                start = sink.ends(chain.first, False)
                passed = self._through(start.reshape(start.shape[0], -1), chain.mesons, tensors)
                out = chains[number].reshape(-1, 4, space.modes)
                einsum(device, "ix,ibn*->xbn", passed, source.ends(chain.last, False), out=out)
            sums = space.empty(len(bands[0].pairs))
            for number, band in enumerate(bands):
                band(sums, BAND * number, chains, sink.blocks, source.blocks)
            pairs, loops = np.zeros(len(work.pairs), complex), self._loops(list(work.loops), tensors)
            np.add.at(pairs, bands[0].pairs, device.download(sums))
            values = [
                use.weight * prod(scales[mass] for mass in use.masses) * pairs[use.pairs] * loops[use.loops].prod(2)
                for use in work.uses
            ]
            readout.add(entries, np.concatenate([own.ravel() for own in values]))

    def _through(self, vectors: Array, mesons: Mesons, tensors: Mapping[Family, Array]) -> Array:
        """[index, x] of a line, to that of the line after the mesons."""
        for family, hadron, slot in mesons:
            formula = f"{'ji' if slot else 'ij'}{'*' * family.at_source},ix->jx"
            vectors = einsum(self._space.device, formula, tensors[family][self._rows[family, hadron]], vectors)
        return vectors

    def _loops(self, loops: Sequence[Mesons], tensors: Mapping[Family, Array]) -> NDArray:
        device, traces = self._space.device, self._space.empty(len(loops))
        identity = cache(lambda size: device.upload(np.eye(size), self._space.dtype))
        for number, (*others, (family, hadron, slot)) in enumerate(loops):
            last = tensors[family][self._rows[family, hadron]]
            passed = self._through(identity(last.shape[1 - slot]), tuple(others), tensors)
            einsum(device, f"{'xi' if slot else 'ix'}{'*' * family.at_source},ix->", last, passed, out=traces[number])
        return device.download(traces).astype(complex)
