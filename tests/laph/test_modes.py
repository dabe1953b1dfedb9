import h5py
import numpy as np
import pytest

from lapht.laph.modes import slice_modes
from lapht.lattice.gauge import GaugeField

import dense
from support import card, write_field


def modes_of(device, links, count, real=float, tolerance=1e-12):
    found = [slice_modes(GaugeField.upload(device, links, real), count, tolerance)]
    return np.concatenate([pairs.values for pairs in found]), np.concatenate([pairs.vectors for pairs in found])


def assert_lowest_eigenpairs(links, values, vectors, accuracy):
    np.testing.assert_allclose(values, dense.slice_modes(links, values.shape[1])[0], atol=accuracy)
    for t, own in enumerate(vectors):
        assert abs(dense.laplacian(links[t : t + 1]) @ own - own * values[t]).max() < accuracy
        assert abs(dense.dagger(own) @ own - np.eye(own.shape[1])).max() < accuracy


@pytest.mark.parametrize(("real", "tolerance"), [(float, 1e-12), (np.float32, 1e-5)])
def test_modes_of_a_rough_field(any_device, real, tolerance):
    links = dense.random_su3(np.random.default_rng(4), (2, 6, 2, 4, 4), spread=0.4)
    values, vectors = modes_of(any_device, links, 11, real, tolerance)
    assert_lowest_eigenpairs(links, values, vectors, tolerance)
    assert abs(np.angle(vectors[:, 0])).max() < tolerance


@pytest.mark.parametrize("count", [1, 3, 5, 21, 30, 57])
def test_degenerate_modes_of_the_free_field(device, count):
    links = dense.gauge_transformed(dense.unit_links(6, 6, 6, 2))
    assert_lowest_eigenpairs(links, *modes_of(device, links, count), 1e-12)


@pytest.mark.parametrize("count", [23, 24])
def test_all_modes_of_a_slice(device, count):
    links = dense.random_su3(np.random.default_rng(5), (2, 2, 2, 2, 4))
    assert_lowest_eigenpairs(links, *modes_of(device, links, count), 1e-12)


def test_a_cutoff_gives_one_count_for_the_ensemble(lapht, links):
    files = [write_field("a", links), write_field("b", dense.unit_links(4, 4, 4, 8))]
    lapht.run(card({}, ensemble={"files": files}, smearing={"eigenvectors": None, "cutoff": 2.1}), "modes")
    below = (dense.slice_modes(dense.stout(links, 0.1, 2), 60)[0] <= 2.1).sum(1)
    assert lapht.array("eigenvalues").shape == (2, 8, round(below.mean()))
    for path in lapht.files("modes"):
        with h5py.File(path) as file:
            assert file.attrs["residual"] <= 1e-12


@pytest.mark.parametrize(("count", "warned"), [(3, False), (4, True)])
def test_cutting_a_multiplet_is_warned_of(lapht, count, warned):
    sections = card({}, ensemble={"files": [write_field("a", dense.unit_links(4, 4, 4, 2))]})
    sections["smearing"]["eigenvectors"] = count
    assert ("degenerate" in lapht.run(sections, "modes").err) == warned
