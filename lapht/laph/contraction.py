"""Running a network of contractions on the device."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array, Device
from lapht.device.array import Axis, dense_axes
from lapht.device.tensor import Products, RowSums
from lapht.laph import routes
from lapht.laph.readout import BlockValues, Readout
from lapht.wick.blocks import Family, Needs
from lapht.wick.network import PAIR, SOURCE, Network, Node, Operand, Output, SparseMeson, Step
from lapht.wick.rows import Rows
from lapht.wick.trees import Kinds

Nodes = dict[Node, Array]
Tensors = Mapping[Family, Array]
"""The source's arrays are those of annihilation operators, and enter conjugated."""
_Layout = dict[str, Axis | NDArray]
_Launch = Callable[[Array, Array, Array, bool], None]


class Contraction:
    """The launches are prepared once, and serve every pair of times on every configuration."""

    def __init__(self, device: Device, dtype: np.dtype, network: Network, needs: Needs) -> None:
        self._device, self._dtype, self._network, self._needs = device, dtype, network, needs
        self._places: dict[Family, dict[int, int]] = {}

    @cached_property
    def _one(self) -> Array:
        return self._device.upload(np.ones(1), self._dtype)

    @cached_property
    def _phases(self) -> list[list[tuple[Step, list[_Launch]]]]:
        phases: list[list[tuple[Step, list[_Launch]]]] = [[], [], []]
        for step in self._network.steps:
            launches = self._meeting(step) if step.out.node.cover else self._joining(step)
            phases[step.out.node.phase].append((step, list(launches)))
        return phases

    @cached_property
    def _readouts(self) -> list[Readout]:
        return [Readout(self._block_values(output)) for output in self._network.outputs]

    def run(self, phase: int, known: Nodes, tensors: Tensors) -> Nodes:
        """What is `known` of the earlier phases, with what this one and its hadron tensors leave for the later."""
        held = known | {node: tensors[family] for family, node in self._network.leaves.items() if family in tensors}
        held[self._network.one] = self._one
        for step, launches in self._phases[phase]:
            out, (first, second) = step.out.node, (own.node for own in step.operands)
            if not (add := out in held):
                held[out] = self._device.empty((out.size,), self._dtype)
            for launch in launches:
                launch(held[out], held[first], held[second], add)
            for node in {first, second}:
                if self._network.is_last(step, node):
                    del held[node]
        return held

    def add(self, entries: NDArray, known: Nodes, tensors: Tensors, scales: Mapping[str, float]) -> None:
        """Runs the last phase. `scales` undo those of the forward sinks of each mass."""
        held = self.run(PAIR, known, tensors)
        for output, readout in zip(self._network.outputs, self._readouts, strict=True):
            values = self._device.download(held[output.node]).astype(complex)
            readout.add(entries, values * prod(scales[mass] for mass in output.masses))

    def _row_places(self, node: Node) -> Mapping[int, int]:
        if not node.family:
            return node.rows
        if node.family not in self._places:
            number = self._network.names.number
            self._places[node.family] = {number((own,)): n for n, own in enumerate(self._needs[node.family])}
        return self._places[node.family]

    def _joining(self, step: Step) -> Iterator[_Launch]:
        """Hadrons of one side. Terms that are summed at once are made a few at a time."""
        names, out, terms = self._network.names, step.out.node, self._network.terms_of(step)
        side, length = int(step.out.kinds[0] == ()), prod(out.extents)
        count = len(terms) if step.terms is None else max(1, routes.SCRATCH_NUMBERS // length)
        for first in range(0, len(terms), count):
            own, axes, spelt = terms[first : first + count], [], []
            for operand in step.operands:
                node, kinds, letters, _ = operand
                rows = names.parts(own, step.terms or step.out.kinds[side], kinds[side])
                places = self._row_places(node)
                offsets = np.array([[places[row] for row in rows]]) * prod(node.extents)
                axes.append((offsets, *_used_axes(operand)))
                spelt.append(f"u{letters}")
            formula = f"{spelt[0]},{spelt[1]}->u{step.out.letters}"
            out_axes = dense_axes((len(own), *out.extents))
            products = Products(self._device, formula, (axes[0], axes[1], out_axes), self._dtype)
            if step.terms is None:
                yield products
                continue
            columns = {term: column for column, term in enumerate(own)}
            entries = [
                (place, columns[term], weight)
                for row, place in out.rows.items()
                for weight, term in names.meanings[row]
                if term in columns
            ]
            if not first:  # every row has to start from zero
                entries += [(place, 0, 0) for place in {*out.rows.values()} - {entry[0] for entry in entries}]
            sums = RowSums(self._device, entries, self._dtype, length)
            yield partial(self._summed, products, sums, len(own) * length, first > 0)

    def _summed(
        self, products: Products, sums: RowSums, size: int, add: bool, out: Array, a: Array, b: Array, _: bool
    ) -> None:
        terms = self._device.empty((size,), self._dtype)
        products(terms, a, b)
        sums(out, terms, add)

    def _meeting(self, step: Step) -> Iterator[_Launch]:
        """One launch for all the rectangles of one shape."""
        cover = step.out.node.cover
        assert cover
        operands = [*step.operands, step.out]
        sides = [[side for side in (0, 1) if own.kinds[side] != () or own.node.cover] for own in operands]
        if not sides[1]:  # the vacuum's side
            sides[1] = [1 - sides[0][0]]
        spelt = ["p" + "".join("uv"[n] for n in own) + op.letters for op, own in zip(operands, sides, strict=True)]
        stars, sparse = ["*" * (own.node.phase == SOURCE) for own in operands], self._network.sparse_operand(step)
        for blocks in cover.shapes.values():
            rectangles = [cover.rectangles[cover.of_block[block]] for block in blocks]
            layouts = [
                dict(zip(letters, self._axes(operand, own, step.out.kinds, blocks, rectangles), strict=True))
                for operand, own, letters in zip(operands, sides, spelt, strict=True)
            ]
            if sparse:
                node, kinds, _, _ = step.operands[sparse.operand]
                rows = [self._network.names.parts(own, step.out.kinds[1], kinds[1]) for _, own in rectangles]
                spins = sparse.spins[[[node.rows[row] for row in own] for own in rows]]
                layouts = [_without_zeros(own, sparse, spins) for own in layouts]
            formula = "{},{}->{}".format(*("".join(own) + star for own, star in zip(layouts, stars, strict=True)))
            a, b, out = (list(own.values()) for own in layouts)
            yield partial(Products(self._device, formula, (a, b, out), self._dtype), factor=step.weight)

    def _axes(
        self,
        operand: Operand,
        sides: Sequence[int],
        kinds: Kinds,
        blocks: Sequence[int],
        rectangles: Sequence[tuple[Rows, Rows]],
    ) -> list[Axis | NDArray]:
        """Where the operand has what each of these rectangles of these kinds needs."""
        node, names, length = operand.node, self._network.names, prod(operand.node.extents)
        starts, offsets = [], [list[NDArray]() for _ in sides]
        found: dict[Rows, NDArray] = {}
        for block, rectangle in zip(blocks, rectangles, strict=True):
            wanted = [names.parts(rectangle[side], kinds[side], operand.kinds[side]) for side in sides]
            if node.cover:
                host = node.cover.rectangles[node.cover.of_block[block]]
                starts.append([node.cover.starts[node.cover.of_block[block]] * length])
                offsets[0].append(np.searchsorted(host[0], wanted[0]) * len(host[1]) * length)
                offsets[1].append(np.searchsorted(host[1], wanted[1]) * length)
            else:
                if wanted[0] not in found:
                    places = self._row_places(node)
                    found[wanted[0]] = np.array([places[row] for row in wanted[0]]) * length
                starts.append([0])
                offsets[0].append(found[wanted[0]])
        return [np.array(starts), *map(np.array, offsets), *_used_axes(operand)]

    def _block_values(self, output: Output) -> Iterator[BlockValues]:
        cover = output.node.cover
        assert cover
        names, summed = self._network.names, (output.kinds[0] is None, output.kinds[1] is None)
        for block, number in zip(output.blocks, cover.of_block, strict=True):
            rows, columns = (
                np.searchsorted(host, names.in_order(side, kind))
                for host, side, kind in zip(cover.rectangles[number], block.sides, output.kinds, strict=True)
            )
            starts = cover.starts[number] + rows * len(cover.rectangles[number][1])
            yield BlockValues(block, starts, columns, summed, output.mixing)


def _used_axes(operand: Operand) -> list[range]:
    return [axis[:used] for axis, used in zip(dense_axes(operand.node.extents), operand.extents, strict=True)]


def _without_zeros(layout: _Layout, meson: SparseMeson, spins: NDArray) -> _Layout:
    """Each product cut into one for each source row and spin of the meson's open index, with a sum `s` over only the
    spins that it meets. `spins` are [product, source row, open spin, s]."""
    layout, shape = dict(layout), spins.shape[:3]
    starts = np.broadcast_to((np.asarray(layout["p"]) + layout.pop("v", np.zeros(1, int)))[..., None], shape)
    if "u" in layout and shape[0] > 1:
        layout["u"] = np.repeat(layout["u"], prod(shape[1:]), 0)
    summed: _Layout = {}
    for letter in {meson.summed, meson.kept} & {*layout}:
        index = layout[letter]
        assert isinstance(index, range)
        layout[letter] = index[: len(index) // 4]
        if letter == meson.kept:
            starts = starts + index[:: len(index) // 4]
        else:
            summed["s"] = spins.reshape(prod(shape), -1) * index[len(index) // 4]
    return {"p": starts.reshape(-1, 1), **summed, **{key: own for key, own in layout.items() if key != "p"}}
