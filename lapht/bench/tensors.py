"""Matrix products, and sets of hadron tensors as large as the paper's. Flops are those that the device really does."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count, islice
from itertools import product as combinations

import numpy as np

from lapht.bench.fields import random_array, rough_field
from lapht.bench.timing import Timing, best_time
from lapht.device import Device
from lapht.device.tensor import einsum
from lapht.extents import Lattice
from lapht.laph.hadrons import HadronTensors
from lapht.laph.slice_fields import SliceGeometry, SliceSpace
from lapht.operators import single
from lapht.operators.basis import irrep_names
from lapht.operators.labels import HadronLabel
from lapht.operators.model import Hadron, Options
from lapht.symmetry.isospin import FLAVOURS
from lapht.symmetry.little_groups import orbit
from lapht.symmetry.point_group import Vector
from lapht.wick.blocks import Family
from lapht.wick.diagrams import FORWARD, QuarkLine

_MODES = 32  # the paper's cutoff on a 16³ slice
_BARYON_MOMENTA = [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1), (0, 0, 2)]
_MESON_MOMENTA = [*_BARYON_MOMENTA, (0, 1, 2), (1, 1, 2), (0, 2, 2), (1, 2, 2), (0, 0, 3)]


def timed_flops(device: Device, work: str, action: Callable[[], object], repeats: int) -> Timing:
    before = device.flops
    seconds = best_time(action, repeats, device)
    return Timing(work, (device.flops - before) / (1 + repeats), seconds)


def product(device: Device) -> Timing:
    a = random_array(device, (1536, 1536))
    return timed_flops(device, "1536 x 1536, complex, single precision", lambda: einsum(device, "ik,kj->ij", a, a), 5)


def operator_set(flavours: Sequence[str], references: Sequence[Vector], size: int) -> list[Hadron]:
    """Single-site and singly displaced operators, spread evenly over momenta, irreps and rows."""
    options, own_labels = Options(), []
    for flavour, momentum in combinations(flavours, [p for reference in references for p in orbit(reference)]):
        start = HadronLabel(FLAVOURS[flavour], momentum)
        channels = [
            replace(label, row=row + 1, shape=shape)
            for name in irrep_names(start.flavour, start.group)
            for label in [replace(start, irrep_name=name)]
            for row in range(label.irrep.dimension)
            for shape in ("SS", "SD")
        ]
        own_labels.append([label for channel in channels for label in _all_indices(channel, options)])
    for labels in own_labels:
        labels.sort(key=lambda label: label.index or 0)
    in_turn = (labels[rank] for rank in count() for labels in own_labels if rank < len(labels))
    return [single.hadron(label, options) for label in islice(in_turn, size)]


def _all_indices(label: HadronLabel, options: Options) -> list[HadronLabel]:
    return [replace(label, index=index) for index in range(single.count(label, options))]


def _one_slice(device: Device, name: str, hadrons: list[Hadron], extents: tuple[int, ...], repeats: int) -> Timing:
    lattice = Lattice(16, 16, 16, 2)
    space = SliceSpace(device, lattice, np.dtype(np.complex64), _MODES)
    geometry = SliceGeometry(space, rough_field(device, lattice))
    family = Family(False, tuple(QuarkLine("light", FORWARD, noise) for noise in range(len(extents))))
    tensors = HadronTensors(space, {family: hadrons}, lambda line: extents[line.noise])
    modes = random_array(device, (lattice.slice_volume, 3, _MODES))
    ends = [random_array(device, (extent, 4, _MODES)) for extent in extents]

    def make() -> None:
        tensors(tensors.on_slice(geometry, 0, modes), lambda line, _: ends[line.noise], forward=True)

    momenta = len({hadron.momentum for hadron in hadrons})
    work = f"{len(hadrons)} {name} over {momenta} momenta, a 16^3 slice, LI{extents[0] // 4}"
    return timed_flops(device, work, make, repeats)


def mesons(device: Device) -> Timing:
    return _one_slice(device, "pions", operator_set(["pion"], _MESON_MOMENTA, 1776), (32, 32), 5)


def baryons(device: Device) -> Timing:
    hadrons = operator_set(["nucleon", "delta"], _BARYON_MOMENTA, 1472)
    return _one_slice(device, "nucleons and deltas", hadrons, (16, 16, 16), 1)
