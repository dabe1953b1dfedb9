"""Gauge fields, the Dirac matrix and its solver, against the dense versions."""

import numpy as np
import pytest

from lapht.errors import ComputationError
from lapht.lattice.dirac import CloverAction
from lapht.lattice.gauge import GaugeField
from lapht.solvers import even_odd

import dense
from solving import ACTION, random_sources, residuals, solve


@pytest.fixture(scope="module")
def uneven():
    """Every extent differs from the next, so that no two directions can be mistaken."""
    return dense.random_su3(np.random.default_rng(2), (4, 2, 6, 4, 4), spread=0.3)


def test_plaquette_and_stout(any_device, uneven):
    field = GaugeField.upload(any_device, uneven, float)
    assert field.measure().plaquette == pytest.approx(dense.plaquette(uneven), abs=1e-14)
    for rho in (0.13, 1.0):
        assert abs(any_device.download(field.stout(rho, 2).links) - dense.stout(uneven, rho, 2)).max() < 1e-11


def test_stout_leaves_the_free_field(device):
    unit = dense.unit_links(2, 2, 2, 2)
    np.testing.assert_array_equal(device.download(GaugeField.upload(device, unit, float).stout(0.1, 3).links), unit)


@pytest.mark.parametrize(
    ("outer", "inner", "tolerance"), [(float, float, 1e-13), (float, np.float32, 1e-11), (np.float32, np.float32, 1e-5)]
)
def test_solutions_solve_the_dense_matrix(any_device, uneven, outer, inner, tolerance):
    sources = random_sources(uneven, any_device.lanes(inner))
    solutions, report = solve(any_device, uneven, ACTION, sources, outer, inner, tolerance)
    true = residuals(uneven, ACTION, sources, solutions)
    assert true.max() < 1.05 * tolerance
    np.testing.assert_allclose(report.residuals, true, atol=0.05 * tolerance)


def test_periodic_wilson_matrix(device, uneven):
    action, sources = CloverAction(mass=0.3, antiperiodic=False), random_sources(uneven, device.lanes(np.float32))
    assert residuals(uneven, action, sources, solve(device, uneven, action, sources)[0]).max() < 1e-11


def test_the_scale_of_a_source_does_not_matter(device, uneven):
    sources = random_sources(uneven, device.lanes(np.float32))
    sources[..., :4] *= [1e-200, 1e200, 1e-30, 0]
    solutions, _ = solve(device, uneven, ACTION, sources)
    assert residuals(uneven, ACTION, sources[..., :3], solutions[..., :3]).max() < 1e-11
    assert not solutions[..., 3].any()


def test_a_solution_does_not_depend_on_its_neighbours(device, uneven):
    sources = random_sources(uneven, device.lanes(np.float32))
    together = solve(device, uneven, ACTION, sources)[0]
    sources[..., 1:] = 0
    np.testing.assert_array_equal(solve(device, uneven, ACTION, sources)[0][..., 0], together[..., 0])


def test_point_sources_on_the_free_field(device):
    """Here BiCGStab breaks down, since its residual becomes orthogonal to the source."""
    links, action = dense.unit_links(4, 4, 4, 4), CloverAction(mass=0.1)
    sources = 0 * random_sources(links, device.lanes(np.float32))
    sources[0, 0, 0, 0] = 1
    assert residuals(links, action, sources, solve(device, links, action, sources)[0]).max() < 1e-11


def test_an_inner_solver_that_lies_is_found_out(device, uneven, monkeypatch):
    def rubbish(space, _operator, x, r, *_):
        space.combine(x, np.nan, r, 0, r)
        return 1

    monkeypatch.setattr(even_odd, "bicgstab", rubbish)
    sources = random_sources(uneven, device.lanes(np.float32))
    assert residuals(uneven, ACTION, sources, solve(device, uneven, ACTION, sources)[0]).max() < 1e-11


@pytest.mark.parametrize("options", [{"limit": 2}, {"tolerance": 1e-9, "outer": np.float32}])
def test_a_solve_that_falls_short_fails(device, uneven, options):
    with pytest.raises(ComputationError, match="true residual"):
        solve(device, uneven, ACTION, random_sources(uneven, device.lanes(np.float32)), **options)


def test_a_singular_matrix_fails(device):
    links = dense.unit_links(2, 2, 2, 2)
    sources = random_sources(links, device.lanes(np.float32))
    with pytest.raises(ComputationError, match="true residual"):
        solve(device, links, CloverAction(mass=0.0, antiperiodic=False), sources, limit=200)
