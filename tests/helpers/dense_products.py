"""Every Wick permutation between operators with many terms. Each is summed once, for all the terms together."""

from collections import defaultdict
from functools import cache
from itertools import combinations, permutations, product

import numpy as np


def _expanded(operators):
    """For each number of quarks in the hadrons, the terms, and for each quark content the weights [operator, term]."""
    found = defaultdict(lambda: defaultdict(lambda: defaultdict(lambda: np.zeros(len(operators), complex))))
    for position, operator in enumerate(operators):
        for state, terms in operator.products:
            for (flavour_weight, quarks), (weight, hadrons) in product(state.terms, terms):
                found[tuple(map(len, quarks))][quarks][hadrons][position] += flavour_weight * weight
    for contents in found.values():
        terms = sorted({hadrons for own in contents.values() for hadrons in own})
        yield terms, {quarks: np.transpose([own[term] for term in terms]) for quarks, own in contents.items()}


def _fields(quarks):
    return [(q, len(own) % 2 == 0 and i % 2 == 0) for own in quarks for i, q in enumerate(own)]


def _block(exact, sink, source, t, t0):
    """The fields are the sink's, and then the source's in reverse."""
    tensors = [np.array([exact.tensor(h)[t] for h in own]) for own in zip(*sink[0], strict=True)]
    count = len(tensors)
    tensors += [np.array([exact.tensor(h)[t0].conj().T for h in own]) for own in zip(*source[0], strict=True)][::-1]
    starts = np.cumsum([0, *(tensor.ndim - 1 for tensor in tensors)]).tolist()
    times = [t] * starts[count] + [t0] * (starts[-1] - starts[count])

    @cache
    def value(pairs):
        """[sink's term, source's term]. Each line goes into the hadron of its antiquark first."""
        dressed = []
        for n, tensor in enumerate(tensors):
            indices = [30 + (n >= count), *range(starts[n], starts[n + 1])]
            for a, b, mass in (own for own in pairs if own[1] in indices):
                axis = indices.index(b)
                tensor = np.moveaxis(np.tensordot(exact.lines[mass][times[a], :, times[b]], tensor, (1, axis)), 0, axis)
                indices[axis] = a
            dressed += [tensor, indices]
        sign = (-1) ** sum(a > b for a, b in combinations([own for pair in pairs for own in pair[:2]], 2))
        return sign * np.einsum(*dressed, [30, 31], optimize=("greedy", 10**7))

    total = 0
    for (one, left), (other, right) in product(sink[1].items(), source[1].items()):
        fields = _fields(one) + [(q, not barred) for q, barred in reversed(_fields(other))]
        plain, barred = (
            [[n for n, own in enumerate(fields) if own == (q, bar)] for q in "uds"] for bar in (False, True)
        )
        if list(map(len, plain)) == list(map(len, barred)):
            for partners in product(*map(permutations, barred)):
                pairs = [
                    (*pair, q)
                    for q, *own in zip("uus", plain, partners, strict=True)
                    for pair in zip(*own, strict=True)
                ]
                total = total + left @ value(tuple(sorted(pairs))) @ right.conj().T
    return total


def matrix(exact, operators, t, t0):
    """Between two times that are in order, from a `dense.Distillation`."""
    return sum(_block(exact, *pair, t, t0) for pair in product(list(_expanded(operators)), repeat=2))
