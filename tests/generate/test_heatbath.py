from itertools import combinations, permutations

import numpy as np
import pytest

from lapht.extents import Lattice
from lapht.formats.gauge import candidates
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.heatbath import HeatBath, unit_field

import dense
from support import card, read_field


def history(device, bath, lattice, sweeps, real=float):
    field, plaquettes = unit_field(device, lattice, real), []
    for sweep in range(sweeps):
        bath.sweep(field, sweep)
        measured = field.measure()
        assert measured.distance_from_su3 < 100 * np.finfo(real).eps
        plaquettes.append((measured.spatial_plaquette, measured.temporal_plaquette))
    return np.array(plaquettes)


def single_plaquette(beta):
    """⟨Re tr U / 3⟩ under exp(β Re tr U / 3), by Weyl's integral over the eigenvalues."""
    a, b = np.meshgrid(*[np.linspace(0, 2 * np.pi, 64, endpoint=False)] * 2)
    trace = (np.cos(a) + np.cos(b) + np.cos(a + b)) / 3
    haar = (np.sin((a - b) / 2) * np.sin((2 * a + b) / 2) * np.sin((a + 2 * b) / 2)) ** 2
    return np.average(trace, weights=haar * np.exp(beta * trace))


def test_strong_coupling_with_anisotropy(any_device):
    """Plaquettes are independent up to the fifth order, here below 1e-4."""
    found = history(
        any_device, HeatBath(GaugeAction.wilson(1.0, 1.6), 1, seed=1), Lattice(6, 4, 4, 6), 210, np.float32
    )[10:]
    error = found.std(0) / np.sqrt(len(found))
    assert error.max() < 5e-4
    assert (abs(found.mean(0) - [single_plaquette(1 / 1.6), single_plaquette(1.6)]) < 4 * error).all()


def test_weak_coupling(device):
    """Perturbation theory gives 1 - P = 2/β + 1.2208/β² + 2.96/β³, less the zero modes' share of the first term."""
    found = history(device, HeatBath(GaugeAction.wilson(50.0, 1.0), 1, seed=2), Lattice(6, 6, 6, 6), 130)[30:].mean()
    assert 1 - found == pytest.approx(2 / 50 * (1 - 1 / 6**4) + 1.2208 / 50**2 + 2.96 / 50**3, abs=1.2e-4)


def test_the_well_known_plaquette_at_beta_six(device):
    assert history(device, HeatBath(GaugeAction.wilson(6.0, 1.0), 2, seed=3), Lattice(8, 8, 8, 8), 130)[
        40:
    ].mean() == pytest.approx(0.594, abs=1e-3)


def test_the_symanzik_action_meets_its_schwinger_dyson_equation(device):
    """⟨|∇S|²⟩ = ⟨∇²S⟩ on the group, where each link of a loop gives the Laplacian the Casimir -4/3."""
    beta, xi_0, u_s, u_t = 2.5, 2.0, 0.8, 0.9
    loops = [(5 / (3 * u_s**4) / xi_0, (i, j, -i, -j)) for i, j in combinations((1, 2, 3), 2)]
    loops += [(-1 / (12 * u_s**6) / xi_0, (i, i, j, -i, -i, -j)) for i, j in permutations((1, 2, 3), 2)]
    loops += [(4 / (3 * u_s**2 * u_t**2) * xi_0, (i, 4, -i, -4)) for i in (1, 2, 3)]
    loops += [(-1 / (12 * u_s**4 * u_t**2) * xi_0, (i, i, 4, -i, -i, -4)) for i in (1, 2, 3)]
    bath = HeatBath(GaugeAction.symanzik(beta, xi_0, u_s, u_t), 1, seed=4)
    field, ratios = unit_field(device, Lattice(4, 6, 4, 4), float), []
    for sweep in range(10):
        bath.sweep(field, sweep)
    for sweep in range(10, 50):
        bath.sweep(field, sweep)
        links = device.download(field.links)
        through = np.zeros((4, *links.shape[:4], 3, 3), complex)
        for weight, loop in loops:
            for path in (loop, tuple(-step for step in reversed(loop))):
                for i in np.flatnonzero(np.array(path) > 0):
                    through[path[i] - 1] += beta / 3 * weight * dense.transporter(links, path[i:] + path[:i])
        force = (through - dense.dagger(through)) / 2
        force -= np.einsum("...aa", force)[..., None, None] * np.eye(3) / 3
        ratios.append(np.sum(abs(force) ** 2) / 2 / (4 / 3 * np.einsum("...aa", through).real.sum()))
    assert abs(np.mean(ratios) - 1) < 4 * np.std(ratios) / np.sqrt(len(ratios)) < 0.012


@pytest.mark.parametrize(
    ("action", "extents", "overrelaxation", "sweeps", "mean"),
    [
        (GaugeAction.wilson(5.7, 1.3), (2, 6, 4, 2), 1, 2, 0.12056773494537601 + 0.008404901452503276j),
        (GaugeAction.wilson(1.0), (4, 4, 4, 4), 0, 1, 0.04553799849057346 + 0.003379559516454137j),
        (GaugeAction.symanzik(2.5, 2.0, 0.8, 0.9), (6, 10, 2, 6), 1, 2, 0.16346501407052888 + 0.00529301007522497j),
        (GaugeAction.symanzik(2.5, 2.0, 0.8, 0.9), (8, 2, 8, 8), 1, 2, 0.16602214191784112 + 0.004810044813931474j),
    ],
)
@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_a_seed_gives_the_links_that_it_always_gave(any_device, action, extents, overrelaxation, sweeps, mean, real):
    """The means of the links' entries are from a kernel that updated one site at a time, on a plain field."""
    field = unit_field(any_device, Lattice(*extents), real)
    for sweep in range(sweeps):
        HeatBath(action, overrelaxation, seed=2**40 + 3).sweep(field, sweep)
    assert abs(any_device.download(field.links).mean(dtype=complex) - mean) < 20 * np.finfo(real).eps


def generating(**changes):
    generate = {"lattice": [4, 2, 6, 4], "beta": 5.5, "thermalize": 3, "separation": 2, "configurations": 3} | changes
    return card({}, ensemble={"files": None, "generate": generate}, smearing=None)


def test_a_longer_chain_goes_on_from_the_stored_one(lapht):
    lapht.run(generating(), "generate")
    whole = lapht.array("plaquettes")
    lapht.output = lapht.folder / "second"
    lapht.run(generating(configurations=1), "generate")
    assert "generated 2 " in lapht.run(generating(), "generate").err
    np.testing.assert_array_equal(lapht.array("plaquettes"), whole)
    lapht.run(generating(seed=2), "generate")
    assert len({*lapht.array("plaquettes"), *whole}) == 6


@pytest.mark.parametrize("file_format", ["nersc", "ildg"])
def test_exported_fields_have_the_stored_plaquettes(lapht, file_format):
    lapht.run(generating(), "run")
    lapht("export", lapht.output, "gauge", "--to", "fields", "--format", file_format)
    paths = sorted((lapht.folder / "fields").iterdir())
    files = [candidates(path)[0] for path in paths]
    assert {(file.format, file.lattice, bool(file.checksums)) for file in files} == {(file_format, (4, 2, 6, 4), True)}
    np.testing.assert_allclose(
        [dense.plaquette(read_field(path)) for path in paths], lapht.array("plaquettes"), atol=1e-14
    )
