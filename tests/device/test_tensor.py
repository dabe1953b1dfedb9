import numpy as np
import pytest

from lapht.device.tensor import RowSums, einsum

CASES = [
    ("ik,kj->ij", {"i": 101, "j": 133, "k": 259}),
    ("xm*,xn->mn", {"x": 300, "m": 7, "n": 9}),
    ("tpxv,tpvqw*->tqxw", {"t": 2, "p": 3, "q": 3, "x": 50, "v": 4, "w": 4}),
    ("utab,vba->utv", {"u": 1, "t": 5, "v": 1, "a": 17, "b": 19}),
    ("uk,uk*->u", {"u": 3, "k": 2100}),
    ("ka,kb->ab", {"k": 5, "a": 700, "b": 4001}),
    ("uaa,->u", {"u": 3, "a": 6}),
    ("a,b->ba", {"a": 5, "b": 40}),
    # A GPU splits these sums.
    ("tuka*,tukb->ubta", {"t": 2, "u": 3, "k": 1301, "a": 35, "b": 9}),
    ("uak*,k->au", {"u": 2, "a": 11, "k": 1301}),
    ("ka,k*->a", {"a": 70, "k": 1301}),
]


def noise(rng, shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize(("dtype", "accuracy"), [(np.complex64, 1e-5), (np.complex128, 1e-13)])
@pytest.mark.parametrize(("formula", "extents"), CASES)
def test_einsum(any_device, formula, extents, dtype, accuracy):
    rng, parts = np.random.default_rng(0), formula.split("->")[0].split(",")
    hosts = [noise(rng, [extents[i] for i in part.rstrip("*")]) for part in parts]
    conjugated = [np.conj(host) if "*" in part else host for host, part in zip(hosts, parts, strict=True)]
    expected = np.einsum(formula.replace("*", ""), *conjugated)
    arrays = [any_device.upload(host[None], dtype)[0] for host in hosts]
    out = einsum(any_device, formula, *arrays)
    einsum(any_device, formula, *arrays, out=out, add=True)
    assert abs(any_device.download(out) - 2 * expected).max() < accuracy * abs(expected).max()


def test_views_and_row_sums(any_device):
    host = noise(np.random.default_rng(1), (6, 9, 70))
    array = any_device.upload(host)
    product = einsum(any_device, "ak,bk->ab", array[2, 1:8], array[:, 3].take(0, [5, 0, 0]))
    np.testing.assert_allclose(any_device.download(product), host[2, 1:8] @ host[[5, 0, 0], 3].T)
    out = any_device.zeros((2, 9, 70), complex)
    RowSums(any_device, [(1, 4, 2j), (1, 0, -1)], out.dtype, 9 * 70)(out, array, add=True)
    np.testing.assert_allclose(any_device.download(out), [0 * host[0], 2j * host[4] - host[0]])


def test_dropped_buffers_are_kept_only_up_to_a_limit(device):
    def held_after_arrays_of_many_sizes():
        device.release_memory()
        before = device._pool.managed_bytes
        for size in range(8, 16):
            device.empty((size * 2**14,), np.float32)
        return device._pool.managed_bytes - before

    assert held_after_arrays_of_many_sizes() > 5 * 2**20
    with device.keeping_idle(2**20):
        assert held_after_arrays_of_many_sizes() <= 2 * 2**20
