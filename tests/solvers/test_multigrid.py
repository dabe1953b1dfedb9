"""The multigrid solver, and how a solver is chosen."""

from functools import partial

import h5py
import numpy as np
import pytest

from lapht.errors import ComputationError
from lapht.extents import Lattice
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.heatbath import HeatBath, unit_field
from lapht.lattice.blocks import coarse_lattice
from lapht.lattice.dirac import TO_CHIRAL, CloverAction, DiracMatrix, SliceExchange
from lapht.lattice.gauge import GaugeField
from lapht.lattice.geometry import checkerboard, neighbours
from lapht.measure import solver_choice
from lapht.solvers.aggregates import Aggregates
from lapht.solvers.coarse import CoarseSolver
from lapht.solvers.defect_correction import DiracSolver
from lapht.solvers.deflation import Deflation
from lapht.solvers.gmres import Basis, gmres
from lapht.solvers.multigrid import Multigrid, MultigridPlan
from lapht.solvers.resident_gmres import ResidentGmres
from lapht.solvers.vectors import Vectors

import dense
from solving import ACTION, random_sources, residuals, solve
from support import card, distance

PLAN = MultigridPlan(Lattice(2, 2, 2, 2))
ANISOTROPIC = Lattice(6, 6, 6, 24)
ANISOTROPIC_PLAN = MultigridPlan(coarse_lattice(ANISOTROPIC, 0.3))


@pytest.fixture(scope="module")
def rough():
    return dense.random_su3(np.random.default_rng(2), (4, 4, 6, 4, 4), spread=0.3)


def upload(device, values):
    return device.upload(np.stack([values.real, values.imag], 1), np.float32)


def download(device, array):
    return device.download(array).swapaxes(1, 2) @ [1, 1j]


def anisotropic_links(device):
    field = unit_field(device, ANISOTROPIC, float)
    for sweep in range(20):
        HeatBath(GaugeAction.wilson(5.8, 3.0), overrelaxation=1, seed=1).sweep(field, sweep)
    return device.download(field.stout(0.14, 2).links)


def papers_action(mass):
    return CloverAction(mass, xi_0=4.3, nu=1.265, clover_s=1.589, clover_t=0.903)


def test_blocks_follow_the_stronger_hopping():
    assert coarse_lattice(Lattice(16, 16, 16, 32), 1.0) == (4, 4, 4, 8)
    assert coarse_lattice(Lattice(24, 24, 24, 128), 1.265 / 4.3) == (8, 8, 8, 16)


def test_the_coarse_matrix_is_the_dense_one_between_orthonormal_vectors(device):
    """Along x there are four blocks, of sides 2 and 1."""
    links, coarse, lanes = dense.random_su3(np.random.default_rng(1), (4, 4, 4, 6, 4), 0.3), Lattice(4, 2, 2, 2), 8
    matrix = DiracMatrix.build(GaugeField.upload(device, links, np.float32), ACTION, lanes)
    aggregates, field = Aggregates(matrix, coarse, PLAN.vectors), matrix.field()
    tests = [matrix.half_field() for _ in aggregates.batches]
    for first, test in zip(aggregates.batches, tests, strict=True):
        aggregates.randomise(test, first)
    aggregates.span(tests, field[0])
    terms = device.download(aggregates.galerkin(field))
    z = np.random.default_rng(2).normal(size=(coarse.volume, 2 * PLAN.vectors, lanes, 2)).view(complex)[..., 0]
    for parity in (0, 1):
        aggregates.prolong(parity, field[parity], aggregates.columns(z, 0))
    exchange, part, fine = SliceExchange(matrix), device.empty((96, 3, 4, lanes), np.complex64), []
    for t in range(4):
        exchange.get(field, t, part)
        fine.append(TO_CHIRAL.T @ device.download(part))
    fine = np.reshape(fine, (-1, lanes))
    sites = checkerboard(coarse).sites.ravel()
    others = np.column_stack([np.argsort(sites)[neighbours(coarse)[sites]], np.arange(len(sites))])
    image = np.einsum("bdij,bdjl->bil", terms, z[others]).reshape(-1, lanes)
    z, size = z.reshape(-1, lanes), 2 * z[..., 0].size
    assert abs(dense.dagger(fine) @ fine - dense.dagger(z) @ z).max() < 1e-3 * size
    assert (
        abs(dense.dagger(fine) @ (dense.dirac(links, **vars(ACTION)) @ fine) - dense.dagger(z) @ image).max()
        < 1e-5 * size
    )


def test_solutions_solve_the_dense_matrix(any_device, rough):
    sources = random_sources(rough, any_device.lanes(np.float32))
    solutions, report = solve(any_device, rough, ACTION, sources, plan=PLAN)
    assert residuals(rough, ACTION, sources, solutions).max() < 1.05e-11
    assert (report.method, report.iterations < 15) == ("multigrid", True)


@pytest.mark.parametrize(("most", "reduction"), [(5, 1e-9), (40, 1e-3)])
def test_gmres_on_the_device_finds_the_least_residual_of_its_krylov_space(any_device, most, reduction):
    rng, size, lanes = np.random.default_rng(4), 60, 4
    k, b = (rng.normal(size=(size, columns, 2)).view(complex)[..., 0] for columns in (size, lanes))
    k, b[:, 1], b[:, 2] = 0.06 * k, 0, np.linalg.eig(k)[1][:, 0]  # the last ends after one step
    on_device, on_host = partial(upload, any_device), partial(download, any_device)
    x = on_device(b)
    solver = ResidentGmres(Vectors(any_device, x), most)
    solver.aim(x, reduction)
    solver.solve(lambda out, v: any_device.copy(out, on_device(k @ on_host(v))), x)
    assert not on_host(x)[:, 1].any()
    for source, solution in zip(b.T[[0, 2, 3]], on_host(x).T[[0, 2, 3]], strict=True):
        for steps in range(1, most + 1):
            space = np.linalg.qr(np.transpose([np.linalg.matrix_power(k, n) @ source for n in range(steps)]))[0]
            best = space @ np.linalg.lstsq(space - k @ space, source, rcond=None)[0]
            if np.linalg.norm(source - best + k @ best) < max(reduction, 1e-12) * np.linalg.norm(source):
                break
        assert abs(solution - best).max() < 2e-5 * abs(best).max()


def test_the_deflated_guess_is_exact_on_its_modes(any_device):
    """The last mode repeats the first."""
    rng, size = np.random.default_rng(5), 300
    matrix, modes, duals = (rng.normal(size=(size, n, 2)).view(complex)[..., 0] for n in (size, 8, 8))
    modes[:, -1] = modes[:, 0]
    solutions = modes @ rng.normal(size=(8, 4))
    source, guess = upload(any_device, matrix @ solutions), upload(any_device, 0 * solutions)
    deflation = Deflation(Vectors(any_device, source), modes, matrix @ modes, duals)
    deflation.take_from(source)
    deflation.add_to(guess)
    assert distance(download(any_device, guess), solutions) < 1e-4
    assert abs(download(any_device, source)).max() < 1e-4 * abs(matrix @ solutions).max()


@pytest.mark.parametrize(("radius", "guessed"), [(0.25, 1), (0.95, 0)])
def test_gmres_guesses_its_last_step_only_with_a_good_preconditioner(device, radius, guessed):
    """The preconditioned matrix is 1 - k, and k's eigenvalues fill a disc of that radius."""
    rng, size, reduction = np.random.default_rng(6), 400, 1e-2 if guessed else 0.3
    k, b = (rng.normal(size=(size, columns, 2)).view(complex)[..., 0] for columns in (size, 4))
    k *= radius / np.sqrt(2 * size)
    vectors = [upload(device, b) for _ in range(21)]
    y, taken = gmres(
        Basis(Vectors(device, vectors[0]), 21),
        lambda _, out, v: device.copy(out, upload(device, k @ download(device, v))),
        vectors,
        reduction,
    )
    x = sum(own * download(device, vector) for own, vector in zip(y, vectors, strict=False))
    assert len(y) == taken + guessed
    assert (np.linalg.norm(b - x + k @ x, axis=0) < 1.1 * reduction * np.linalg.norm(b, axis=0)).all()


def test_deflation_shortens_the_coarse_solves_of_a_light_quark(device, monkeypatch):
    links, steps, step = anisotropic_links(device), [], CoarseSolver._step
    monkeypatch.setattr(CoarseSolver, "_step", lambda *arguments: steps.append(1) or step(*arguments))
    monkeypatch.setattr(DiracSolver, "solve", lambda own, solve=DiracSolver.solve: steps.clear() or solve(own))
    counts, sources = [], random_sources(links, device.lanes(np.float32))
    for deflate in (CoarseSolver.deflate, lambda *_: None):
        monkeypatch.setattr(CoarseSolver, "deflate", deflate)
        solve(device, links, papers_action(-0.05), sources, tolerance=1e-8, plan=ANISOTROPIC_PLAN)
        counts.append(len(steps))
    assert counts[0] < 0.7 * counts[1]


def test_a_solution_depends_on_neither_its_neighbours_nor_their_number(device, rough):
    sources = random_sources(rough, 8)
    together = solve(device, rough, ACTION, sources, plan=PLAN)[0][..., 2]
    sources[..., :2] = 0
    np.testing.assert_array_equal(solve(device, rough, ACTION, sources[..., :4], plan=PLAN)[0][..., 2], together)


def test_the_free_field_whose_test_vectors_are_dependent(device):
    links, action = dense.unit_links(4, 4, 4, 4), CloverAction(mass=0.01, antiperiodic=False)
    sources = random_sources(links, device.lanes(np.float32))
    solutions, report = solve(device, links, action, sources, plan=PLAN)
    assert residuals(links, action, sources, solutions).max() < 1.05e-11
    assert report.method == "multigrid"


def test_bicgstab_takes_over_from_a_useless_preconditioner(device, rough, monkeypatch):
    monkeypatch.setattr(Multigrid, "solve", lambda _, x, *__: device.clear(x) or 1)
    sources = random_sources(rough, device.lanes(np.float32))
    solutions, report = solve(device, rough, ACTION, sources, plan=PLAN)
    assert residuals(rough, ACTION, sources, solutions).max() < 1.05e-11
    assert report.method == "bicgstab"


def test_bicgstab_takes_over_from_a_set_up_that_breaks_down(device, rough, monkeypatch):
    monkeypatch.setattr(Aggregates, "_keep", lambda own, parity, *_: device.clear(own._basis[parity]))
    sources = random_sources(rough, device.lanes(np.float32))
    assert solve(device, rough, ACTION, sources, plan=PLAN)[1].method == "bicgstab"


def test_a_singular_matrix_fails_with_a_message(device):
    links = dense.unit_links(4, 4, 4, 4)
    sources = random_sources(links, device.lanes(np.float32))
    with pytest.raises(ComputationError, match="true residual"):
        solve(device, links, CloverAction(mass=0.0, antiperiodic=False), sources, limit=30, plan=PLAN)


def test_the_papers_action_does_not_slow_down_towards_light_quarks(device):
    links, plan = anisotropic_links(device), ANISOTROPIC_PLAN
    sources, counts = random_sources(links, device.lanes(np.float32)), []
    for action in map(papers_action, (0.1, -0.05)):
        counts.append(
            [solve(device, links, action, sources, tolerance=1e-8, plan=own)[1].iterations for own in (None, plan)]
        )
    krylov, multigrid = np.transpose(counts)
    assert krylov[1] > 4 * krylov[0]
    assert multigrid[1] / multigrid[0] < krylov[1] / krylov[0] / 2
    assert multigrid[1] < krylov[1] / 10


def solvers(lapht):
    found = set()
    for path in lapht.files("quarks"):
        with h5py.File(path) as file:
            found.add(file.attrs["solver"])
    return found


def diluted(mass, solver="auto"):
    compute = {"precision": "mixed", "tolerance": 1e-10, "solver": solver}
    return card(action={"light": {"mass": mass}}, dilution={"forward": "TF,SF,LI2", "noises": 2}, compute=compute)


def test_both_solvers_give_one_correlator(lapht):
    krylov = lapht.measure(diluted(0.2, "krylov"))["pion"]
    assert solvers(lapht) == {"bicgstab"}
    lapht.output = lapht.folder / "other"
    assert distance(lapht.measure(diluted(0.2, "multigrid"))["pion"], krylov) < 1e-5
    assert solvers(lapht) == {"multigrid"}


@pytest.mark.parametrize(("mass", "chosen"), [(2.0, "bicgstab"), (-0.4, "multigrid")])
def test_the_solver_is_chosen_for_the_mass_and_again_when_resumed(lapht, monkeypatch, mass, chosen):
    for name, value in [("_SMALLEST_VOLUME", 0), ("_SETUP_COST", 16), ("_COST_OF_A_DIGIT", 2)]:
        monkeypatch.setattr(solver_choice, name, value)
    whole = lapht.measure(diluted(mass))["pion"]
    assert solvers(lapht) == {chosen}
    for lost in sorted(lapht.files("quarks")):
        for path in {lost} | lapht.files("hadrons") | lapht.files("correlators"):
            path.unlink()
        np.testing.assert_array_equal(lapht.measure(diluted(mass))["pion"], whole)
