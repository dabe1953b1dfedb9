"""Solving on the device, and judging the solutions by the dense matrix."""

import numpy as np

from lapht.lattice.dirac import TO_CHIRAL, CloverAction, DiracMatrix, SliceExchange
from lapht.lattice.gauge import GaugeField, complex_of
from lapht.solvers.defect_correction import DiracSolver

import dense

ACTION = CloverAction(mass=0.1, xi_0=2.5, nu=1.2, clover_s=1.4, clover_t=0.8)


def solve(device, links, action, sources, outer=float, inner=np.float32, tolerance=1e-11, limit=2000, plan=None):
    """Sources and solutions are [t, site, colour, spin, source]."""
    matrix = DiracMatrix.build(GaugeField.upload(device, links, outer), action, sources.shape[-1])
    solver, exchange = DiracSolver(matrix, matrix.converted(inner), tolerance, limit, plan), SliceExchange(matrix)
    for t, values in enumerate(sources):
        exchange.put(solver.source, t, device.upload(TO_CHIRAL @ values, complex_of(outer)))
    report, part, solutions = solver.solve(), device.empty(sources.shape[1:], complex_of(outer)), []
    for t in range(len(sources)):
        exchange.get(solver.solution, t, part)
        solutions.append(TO_CHIRAL.T @ device.download(part))
    return np.array(solutions), report


def random_sources(links, lanes):
    shape = (len(links), np.prod(links.shape[1:4]), 3, 4, lanes)
    return np.random.default_rng(3).normal(size=(*shape, 2)).view(complex)[..., 0]


def residuals(links, action, sources, solutions):
    b, x = (field.reshape(-1, sources.shape[-1]) for field in (sources, solutions))
    scale = abs(b).max(0)
    return np.linalg.norm((dense.dirac(links, **vars(action)) @ x - b) / scale, axis=0) / np.linalg.norm(
        b / scale, axis=0
    )
