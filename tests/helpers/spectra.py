"""Spectra of known amplitudes, from a plain search for the zeros of the determinant."""

import csv

import numpy as np
from scipy.optimize import brentq

import lapht

FRAMES = [([0, 0, 0], "T1u"), ([0, 0, 1], "A1"), ([0, 0, 1], "E"), ([0, 1, 1], "B1"), ([1, 1, 1], "A1")]


def zeros(function, low, high, points=1500):
    """Of a function with poles, which takes arrays."""
    grid = np.linspace(low, high, points)
    values = function(grid)
    cells = np.flatnonzero(values[:-1] * values[1:] < 0)
    found = [brentq(lambda e: function(np.array([e]))[0], grid[i], grid[i + 1], xtol=1e-14) for i in cells]
    return [own for own, i in zip(found, cells, strict=True) if abs(function(np.array([own]))[0]) < abs(values[i])]


def one_wave(momentum, irrep, masses, side, inverse_k, orbital, low, high):
    """Centre-of-mass energies. A P wave is that of identical hadrons, so that it stands alone."""

    def condition(energy):
        box = lapht.box_matrix(momentum, irrep, masses, side, energy, orbital, exchange="odd" if orbital else None)
        return inverse_k(energy) - (2 * np.pi / side) ** (2 * orbital + 1) * box[:, 0, 0].real

    return zeros(condition, low, high, 300)


def in_box(energy, momentum, side):
    return np.hypot(energy, 2 * np.pi * np.linalg.norm(momentum) / side)


def breit_wigner(mass, coupling):
    return lambda e: 6 * np.pi * e * (mass**2 - e**2) / coupling**2


def rho_levels(pion=0.14, xi=1.0, mass=0.4, coupling=6.0, extent=32):
    """The card's levels, and their energies in the box."""
    levels, energies, side = [], {}, xi * extent
    for momentum, irrep in FRAMES:
        roots = one_wave(momentum, irrep, [pion, pion], side, breit_wigner(mass, coupling), 1, 2.01 * pion, 0.465)
        for n, root in enumerate(roots):
            name = f"{irrep}({np.dot(momentum, momentum)}) {n}"
            levels.append({"energy": name, "momentum": momentum, "irrep": irrep})
            energies[name] = in_box(root, momentum, side)
    return levels, energies


def scattered(values, rng, error=2e-4, count=60):
    """Bootstrap samples about exact values."""
    return {name: own + error * np.append(0, rng.normal(size=count)) for name, own in values.items()}


def save_samples(columns, name="samples.csv"):
    with open(name, "w", newline="", encoding="utf-8") as file:
        rows = zip(*(np.asarray(own).tolist() for own in columns.values()), strict=True)
        csv.writer(file).writerows([["sample", *columns], *([n, *row] for n, row in enumerate(rows))])
    return {"file": name, "resampling": "bootstrap"}


def amplitude_card(columns, levels, waves, parameters, extent=32, xi=1, **more):
    section = {"levels": levels, "pairs": [{"hadrons": ["pion", "pion"]}], "waves": waves, "parameters": parameters}
    return {
        "samples": save_samples(columns),
        "analysis": {"extent": extent, "xi": xi},
        "scattering": {"s": section | more},
    }
