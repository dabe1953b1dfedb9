"""A GPU's Fourier sums take four values of |px| at a time."""

import numpy as np

from lapht.extents import Lattice
from lapht.laph import momentum_sums
from lapht.laph.mode_tensors import Doublets
from lapht.laph.separable_sums import SeparableSums
from lapht.laph.slice_fields import SliceGeometry, SliceSpace
from lapht.lattice.gauge import GaugeField

import dense


def test_all_momenta_along_a_line(any_device, monkeypatch):
    monkeypatch.setattr(momentum_sums, "METHODS", [SeparableSums])
    lattice, layout = Lattice(12, 2, 2, 2), ((), ())
    modes = np.random.default_rng(0).normal(size=(4, 12, 3, 3, 2)) @ np.array([1, 1j])
    space = SliceSpace(any_device, lattice, modes.dtype, 3)
    geometry = SliceGeometry(space, GaugeField.upload(any_device, dense.unit_links(*lattice), float))
    tensors = Doublets(space, {(layout, (p, 0, 0)) for p in range(-5, 7)})
    found = any_device.download(tensors(geometry, 0, any_device.upload(modes.reshape(-1, 3, 3))))
    expected = np.fft.fft(np.einsum("lxcm,lxcn->xmn", modes.conj(), modes), axis=0)
    for p in range(-5, 7):
        np.testing.assert_allclose(found[tensors.rows[layout, (p, 0, 0)]], expected[p], atol=1e-12)
