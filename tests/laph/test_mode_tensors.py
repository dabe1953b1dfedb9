"""Mode doublets and triplets against sums that use no symmetry."""

from itertools import product

import numpy as np
import pytest

from lapht.extents import Lattice
from lapht.laph import mode_tensors, momentum_sums, product_sums, separable_sums
from lapht.laph.slice_fields import SliceGeometry, SliceSpace
from lapht.lattice.gauge import GaugeField

import dense

LATTICE, MODES = Lattice(6, 4, 2, 2), 11
MOMENTA = [(0, 0, 0), (1, 0, 1), (-1, 0, -1), (-1, 2, 0), (2, -1, 1), (3, 1, 0)]
EPSILON = np.cross(np.eye(3)[:, None], np.eye(3))


def displaced(links, vectors, path):
    """Both are [z, y, x, ...]."""
    for step in reversed(path):
        link, axis = links[..., abs(step) - 1, :, :], 3 - abs(step)
        if step > 0:
            vectors = link @ np.roll(vectors, -1, axis)
        else:
            vectors = np.roll(link.conj().swapaxes(-1, -2) @ vectors, 1, axis)
    return vectors


def phase(momentum, shift=(0, 0, 0)):
    x, y, z = (
        np.exp(-2j * np.pi * p * (np.arange(n) + d) / n) for p, n, d in zip(momentum, LATTICE, shift, strict=False)
    )
    return z[:, None, None] * y[:, None] * x


@pytest.mark.parametrize("method", momentum_sums.METHODS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-13), (np.complex64, 1e-5)])
def test_doublets_and_triplets(any_device, monkeypatch, method, dtype, tolerance):
    monkeypatch.setattr(momentum_sums, "METHODS", [method])
    monkeypatch.setattr(mode_tensors, "_MODES_IN_A_BAND", 5)
    for module in (product_sums, separable_sums):
        monkeypatch.setattr(module, "_CHUNK_BYTES", 2**12)
    rng = np.random.default_rng(3)
    links = dense.random_su3(rng, (*LATTICE[::-1], 4), spread=0.5)
    modes = rng.normal(size=(*LATTICE[2::-1], 3, MODES, 2)).view(complex)[..., 0]
    space = SliceSpace(any_device, LATTICE, np.dtype(dtype), MODES)
    geometry = SliceGeometry(space, GaugeField.from_slices(any_device, LATTICE, iter(links), np.finfo(dtype).dtype))
    on_device = any_device.upload(modes.reshape(-1, 3, MODES), dtype)

    def compare(kind, layouts, expected):
        tensors = kind(space, set(product(layouts, MOMENTA)))
        found = any_device.download(tensors(geometry, 1, on_device))
        for (layout, momentum), row in tensors.rows.items():
            values = expected(momentum, layout, *(displaced(links[1], modes, path) for path in layout))
            assert abs(found[row] - values).max() < tolerance * abs(values).max(), (layout, momentum)

    def doublet(momentum, layout, left, right):
        middle = [sum(np.sign(step) for step in layout[1] if abs(step) == axis) / 2 for axis in (1, 2, 3)]
        return np.einsum("zyx,zyxcm,zyxcn->mn", phase(momentum, middle), left.conj(), right)

    def triplet(momentum, _, *quarks):
        return np.einsum(
            "zyx,abc,zyxal,zyxbm,zyxcn->lmn",
            phase(momentum),
            EPSILON,
            *quarks,
            optimize=["einsum_path", (1, 2), (0, 3), (0, 2), (0, 1)],
        )

    compare(
        mode_tensors.Doublets, [((), path) for path in [(), (1, 1), (-1, -1), (2, -3), (3, -2), (-1, 2, 2)]], doublet
    )
    compare(mode_tensors.Triplets, [((), (), ()), ((2,), (), (2,)), ((1,), (-3,), ()), ((), (1,), (-3,))], triplet)
    compare(mode_tensors.Triplets, [((), (), ()), ((), (-1, -1), ())], triplet)
