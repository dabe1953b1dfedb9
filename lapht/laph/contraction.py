"""Running a network of contractions on the device."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array, Device
from lapht.device.tensor import RowSums, einsum
from lapht.operators.model import Hadron
from lapht.wick.diagrams import FORWARD
from lapht.wick.network import Family, Load, Multiply, Network, Output, Step, Sum, Trace

Loader = Callable[[Family, Sequence[Hadron], slice], NDArray]
"""Tensors [hadron, t, indices] of the sink on some slices, or [hadron, indices] of the source."""

_WORKING_BYTES = 2**25
_KEPT_BYTES = 2**29
MOST_BYTES = _KEPT_BYTES + 6 * _WORKING_BYTES
_SLICES_AT_ONCE = (1, 4, 16, 64)


class Contraction:
    """Results are worked through a few slices at a time. An array is dropped after its last use, or earlier, to be
    made again, if too much is held."""

    def __init__(self, device: Device, network: Network, dtype: np.dtype) -> None:
        self._device, self._network, self._dtype = device, network, dtype
        self._one = device.upload(np.ones(1), dtype)[0]
        self._sums: dict[int, RowSums] = {}
        # Diagrams with small intermediates take more slices at once, which makes their products worth a launch.
        self._groups: dict[int, list[Output]] = defaultdict(list)
        for result in network.results:
            most = _WORKING_BYTES // (self._largest_timed(result.step) * dtype.itemsize)
            self._groups[min(network.times, max(n for n in _SLICES_AT_ONCE if n <= max(1, most)))].append(result)

    def _largest_timed(self, number: int) -> int:
        step = self._network.steps[number]
        return max([prod(step.shape), *map(self._largest_timed, step.operands)]) if step.timed else 1

    def _last_uses(self, results: list[Output]) -> dict[int, int]:
        """The last result that reads each step, directly or as an operand of a step first made for it."""
        last: dict[int, int] = {}

        def note(step: int, position: int) -> None:
            if step not in last:
                for operand in self._network.steps[step].operands:
                    note(operand, position)
            last[step] = position

        for position, result in enumerate(results):
            note(result.step, position)
        return last

    def matrices(self, load: Loader, scales: Mapping[str, NDArray], size: int) -> dict[str, NDArray]:
        """[t, sink, source] for each target, with t the sink's slice. `scales` [t] undo those of the forward sinks."""
        times, steps = self._network.times, self._network.steps
        totals = {result.target: np.zeros((times, size, size), complex) for result in self._network.results}
        for count, results in self._groups.items():
            last_use = self._last_uses(results)
            # Of the source, what meets the sink is needed again for the next slices.
            lasting = {
                own for step in last_use if steps[step].timed for own in steps[step].operands if not steps[own].timed
            }
            held: dict[int, Array] = {}
            for first in range(0, times, count):
                slices = slice(first, min(first + count, times))
                for position, result in enumerate(results):
                    values = self._device.download(self._evaluate(result.step, held, load, slices))
                    factor = prod(scales[line.mass][slices] for line in result.sink_lines if line.kind == FORWARD)
                    sink, source = (np.array(side.operators) for side in result.sides)
                    block = _to_operators(result, values) * np.reshape(result.weight * factor, (-1, 1, 1))
                    totals[result.target][slices, sink[:, None], source] += block
                    self._drop(held, [step for step in held if last_use[step] <= position and step not in lasting])
        return totals

    def _drop(self, held: dict[int, Array], finished: list[int]) -> None:
        for step in finished:
            del held[step]
        excess = sum(array.size for array in held.values()) * self._dtype.itemsize - _KEPT_BYTES
        while excess > 0:
            excess -= held.pop(next(iter(held))).size * self._dtype.itemsize

    def _evaluate(self, number: int, held: dict[int, Array], load: Loader, slices: slice) -> Array:
        if number in held:
            held[number] = held.pop(number)  # the least recently used stay at the front
        else:
            step = self._network.steps[number]
            operands = [self._evaluate(operand, held, load, slices) for operand in step.operands]
            held[number] = self._run(number, step, operands, load, slices)
        return held[number]

    def _run(self, number: int, step: Step, operands: list[Array], load: Loader, slices: slice) -> Array:
        device = self._device
        match step.recipe:
            case Load(family, hadrons):
                return device.upload(load(family, hadrons, slices), self._dtype)
            case Trace(_, formula):
                return einsum(device, formula, operands[0], self._one)
            case Multiply(_, formula, gathers):
                for operand, axis, indices in gathers:
                    operands[operand] = operands[operand].take(axis, indices)
                return einsum(device, formula, operands[0], operands[1])
            case Sum(_, side, at_source):
                if number not in self._sums:
                    weights = side.weights.conj() if at_source else side.weights
                    entries = [(row, term, weights[row, term]) for row, term in np.argwhere(weights).tolist()]
                    self._sums[number] = RowSums(device, entries, self._dtype)
                out = device.zeros((len(side.operators), *operands[0].shape[1:]), self._dtype)
                self._sums[number].add(out, operands[0])
                return out


def _to_operators(result: Output, values: NDArray) -> NDArray:
    """[u, t, v], without the axes of a side that is the vacuum, to [t, sink, source]."""
    sink, source = result.sides
    if not sink.state.flavours:
        values = values[None, None]
    elif not source.state.flavours:
        values = values[..., None]
    values = values.astype(complex).swapaxes(0, 1)
    if not result.summed[0]:
        values = sink.weights @ values
    return values if result.summed[1] else values @ source.weights.conj().T
