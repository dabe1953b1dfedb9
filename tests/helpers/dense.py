"""Slow NumPy versions of the physics, written from docs/conventions.md and sharing no numerical code with lapht."""

from functools import reduce
from itertools import combinations, permutations, product

import numpy as np
import scipy.linalg
import scipy.sparse

SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA = [np.block([[0 * s, -1j * s], [1j * s, 0 * s]]) for s in SIGMA] + [np.diag([1, 1, -1, -1])]
EPSILON = np.array([[[(a - b) * (b - c) * (c - a) / 2 for c in range(3)] for b in range(3)] for a in range(3)])


def dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def shifted(field, mu, steps=1):
    """field(x + steps mu), for [t, z, y, x, ...]"""
    return np.roll(field, -steps, 3 - mu)


def transporter(links, path):
    """The product of links along a path of ±1 ... ±4, from every site."""
    total = np.broadcast_to(np.eye(3), links[..., 0, :, :].shape)
    for step in reversed(path):
        mu = abs(step) - 1
        link = links[..., mu, :, :]
        total = link @ shifted(total, mu) if step > 0 else shifted(dagger(link) @ total, mu, -1)
    return total


def loop_trace(links, path):
    return np.einsum("...aa", transporter(links, path)).real / 3


def plaquette(links):
    return np.mean([loop_trace(links, (m, n, -m, -n)) for m, n in combinations((1, 2, 3, 4), 2)])


def stout(links, rho, steps):
    for _ in range(steps):
        new = links.copy()
        for m in (1, 2, 3):
            omega = rho * sum(transporter(links, (n, m, -n, -m)) for n in (1, 2, 3, -1, -2, -3) if abs(n) != m)
            q = 0.5j * (dagger(omega) - omega)
            q -= np.einsum("...aa", q)[..., None, None] * np.eye(3) / 3
            values, vectors = np.linalg.eigh(q)
            new[..., m - 1, :, :] = (
                vectors * np.exp(1j * values)[..., None, :] @ dagger(vectors) @ links[..., m - 1, :, :]
            )
        links = new
    return links


def _blocks(matrices, mu=None):
    """The sparse matrix with matrices(x) at (x, x + mu)."""
    sites = np.arange(np.prod(matrices.shape[:4])).reshape(matrices.shape[:4])
    columns = sites if mu is None else shifted(sites, mu)
    parts = (matrices.reshape(-1, 3, 3), columns.ravel(), np.arange(sites.size + 1))
    return scipy.sparse.bsr_matrix(parts, shape=(3 * sites.size,) * 2).tocsr()


def laplacian(links):
    """-Δ, sparse, on [t, z, y, x, colour]"""
    hops = sum(_blocks(links[..., k, :, :], k) for k in range(3))
    return 6 * scipy.sparse.identity(hops.shape[0]) - hops - hops.conj().T


def slice_modes(links, count):
    """Eigenvalues [t, n] and vectors [t, row, n]."""
    values, vectors = np.linalg.eigh([laplacian(links[t : t + 1]).toarray() for t in range(len(links))])
    return values[:, :count], vectors[:, :, :count]


def dirac(links, mass, xi_0=1.0, nu=1.0, clover_s=0.0, clover_t=0.0, antiperiodic=True):
    """Sparse, on [t, z, y, x, colour, spin]."""
    kron = scipy.sparse.kron
    matrix = (mass + 1 + 3 * nu / xi_0) * scipy.sparse.identity(links.size // 3)
    for mu in range(4):
        link = links[..., mu, :, :].copy()
        if mu == 3 and antiperiodic:
            link[-1] *= -1
        hop = _blocks(link, mu)
        both = kron(hop, np.eye(4) - GAMMA[mu]) + kron(hop.conj().T, np.eye(4) + GAMMA[mu])
        matrix = matrix - (0.5 if mu == 3 else nu / (2 * xi_0)) * both
    for m, n in combinations((1, 2, 3, 4), 2):
        q = sum(transporter(links, (a, b, -a, -b)) for a, b in [(m, n), (n, -m), (-m, -n), (-n, m)])
        weight = clover_t / 2 if n == 4 else clover_s / (2 * xi_0)
        matrix = matrix - weight * kron(_blocks((q - dagger(q)) / 8), GAMMA[m - 1] @ GAMMA[n - 1])
    return matrix.tocsr()


def random_su3(rng, shape, spread=1.0):
    h = spread * (rng.normal(size=(*shape, 3, 3)) + 1j * rng.normal(size=(*shape, 3, 3)))
    h = h + dagger(h)
    values, vectors = np.linalg.eigh(h - np.einsum("...aa", h)[..., None, None] * np.eye(3) / 3)
    return vectors * np.exp(0.5j * values)[..., None, :] @ dagger(vectors)


def unit_links(x, y, z, t):
    return np.broadcast_to(np.eye(3, dtype=complex), (t, z, y, x, 4, 3, 3)).copy()


def gauge_transformed(links, seed=0):
    g = random_su3(np.random.default_rng(seed), links.shape[:4])
    return np.stack([g @ links[..., mu, :, :] @ dagger(shifted(g, mu)) for mu in range(4)], 4)


def transformed(links, rotation, time_sign=1):
    """The field after x → Rx, and t → ±t."""
    matrix = scipy.linalg.block_diag(rotation, time_sign).astype(int)
    coordinates = np.indices(links.shape[:4])[::-1]
    x, y, z, t = np.einsum("ij,j...->i...", matrix.T, coordinates) % np.reshape(links.shape[3::-1], (4, 1, 1, 1, 1))
    return np.stack([transporter(links, [matrix[mu] @ (1, 2, 3, 4)])[t, z, y, x] for mu in range(4)], 4)


class Distillation:
    """Correlators from the inverted Dirac matrix, with every Wick permutation summed."""

    def __init__(self, links, card):
        action = dict(card["action"])
        masses = {quark: action.pop(quark)["mass"] for quark in ("light", "strange")}
        self.antiperiodic = action.pop("time_boundary", "antiperiodic") == "antiperiodic"
        fat, count = stout(links, **action.pop("stout")), card["smearing"]["eigenvectors"]
        self.smeared = stout(links, **card["smearing"]["stout"])
        self.values, modes = slice_modes(self.smeared, count)
        self.modes = modes.reshape(*links.shape[:4], 3, count)
        basis = np.kron(scipy.linalg.block_diag(*modes), np.eye(4))
        sources = np.kron(scipy.linalg.block_diag(*modes), GAMMA[3])
        lines = {}
        for quark, mass in masses.items():
            matrix = dirac(fat, mass, **action, antiperiodic=self.antiperiodic).toarray()
            lines[quark] = (dagger(basis) @ np.linalg.solve(matrix, sources)).reshape((len(links), 4 * count) * 2)
        self.lines = {"u": lines["light"], "d": lines["light"], "s": lines["strange"]}
        self._tensors = {}

    def displaced(self, path):
        vectors = self.modes
        for step in path:
            vectors = shifted(vectors, abs(step) - 1, np.sign(step))
        return transporter(self.smeared, path) @ vectors

    def tensor(self, hadron):
        """[t, (mode, spin) of each quark]"""
        if getattr(hadron, "side", 0):
            loops = [[m] * hadron.side + [n] * hadron.side for m, n in combinations((1, 2, 3), 2)]
            return sum(loop_trace(self.smeared, half + [-step for step in half]) for half in loops).sum((1, 2, 3))
        if hasattr(hadron, "weight"):
            return np.sum(self.values * np.exp(-hadron.weight * self.values**2), 1)
        if hasattr(hadron, "direction"):
            pion = np.einsum(
                "tzyxcm,ab,tzyxcn->tzyxmanb", self.modes.conj(), GAMMA[0] @ GAMMA[1] @ GAMMA[2], self.modes
            )
            pion, k = pion.reshape(*pion.shape[:4], *[4 * self.modes.shape[-1]] * 2), hadron.direction - 1
            return np.einsum("tzyxij,tzyxkl->tijkl", pion, shifted(pion, k) - shifted(pion, k, -1) if k >= 0 else pion)
        if hadron not in self._tensors:
            total, extents = 0, self.smeared.shape[3:0:-1]
            for layout, coefficients in zip(hadron.layouts, hadron.coefficients, strict=True):
                position = np.moveaxis(np.indices(extents[::-1])[::-1], 0, -1).astype(float)
                vectors = [self.displaced(path) for path in layout]
                if len(layout) == 2:
                    position += sum(np.sign(step) * np.eye(3)[abs(step) - 1] for step in layout[1]) / 2
                phase = np.exp(-2j * np.pi * (position / extents) @ hadron.momentum)
                if len(layout) == 2:
                    summed = np.einsum("zyx,tzyxcm,tzyxcn->tmn", phase, vectors[0].conj(), vectors[1])
                    total = total + np.einsum("tmn,ab->tmanb", summed, coefficients)
                else:
                    formula = "zyx,abc,tzyxal,tzyxbm,tzyxcn->tlmn"
                    summed = np.einsum(formula, phase, EPSILON, *vectors, optimize=True)
                    total = total + np.einsum("tlmn,abc->tlambnc", summed, coefficients)
            self._tensors[hadron] = total.reshape(len(total), *[4 * self.modes.shape[-1]] * len(hadron.layouts[0]))
        return self._tensors[hadron]

    def _monomials(self, operator, t):
        """(weight, tensors, fields), a field being (flavour, is barred, t)."""
        for state, terms in operator.products:
            for (flavour_weight, quarks), (weight, hadrons) in product(state.terms, terms):
                fields = [(q, len(own) % 2 == 0 and i % 2 == 0, t) for own in quarks for i, q in enumerate(own)]
                yield flavour_weight * weight, [self.tensor(hadron)[t] for hadron in hadrons], fields

    def _expectation(self, tensors, fields):
        plain, barred = ([i for i, field in enumerate(fields) if field[1] == bar] for bar in (False, True))
        starts = np.cumsum([0, *(tensor.ndim for tensor in tensors)]).tolist()
        vertices = [x for i, tensor in enumerate(tensors) for x in (tensor, range(starts[i], starts[i + 1]))]
        total = 0
        for partners in permutations(barred) if len(plain) == len(barred) else ():
            pairs = list(zip(plain, partners, strict=True))
            if all(fields[a][0] == fields[b][0] for a, b in pairs):
                sign = (-1) ** sum(a > b for a, b in combinations(reduce(tuple.__add__, pairs, ()), 2))
                lines = [x for a, b in pairs for x in (self.lines[fields[a][0]][fields[a][2], :, fields[b][2]], [a, b])]
                total += sign * np.einsum(*vertices, *lines, [], optimize=("greedy", 10**7))
        return total

    def vev(self, operator, t):
        return sum(
            weight * self._expectation(tensors, fields) for weight, tensors, fields in self._monomials(operator, t)
        )

    def entry(self, sink, source, t, t0):
        total, times = 0, len(self.modes)
        for (w1, tensors1, fields1), (w2, tensors2, fields2) in product(
            self._monomials(sink, (t0 + t) % times), self._monomials(source, t0)
        ):
            tensors = tensors1 + [tensor.conj().T for tensor in reversed(tensors2)]
            fields = fields1 + [(flavour, not barred, time) for flavour, barred, time in reversed(fields2)]
            total += w1 * np.conj(w2) * self._expectation(tensors, fields)
        return -total if sink.is_fermionic and self.antiperiodic and t0 + t >= times else total

    def matrix(self, operators, times, source_times):
        entries = [
            [[[self.entry(a, b, t, t0) for b in operators] for a in operators] for t in times] for t0 in source_times
        ]
        return np.mean(entries, 0)
