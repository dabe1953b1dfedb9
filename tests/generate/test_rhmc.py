"""The parts of a trajectory, against dense matrices, finite differences and the laws of the integrator."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from lapht.errors import ComputationError
from lapht.extents import Lattice
from lapht.generate.adaptation import adapted_steps, expected_acceptance, first_steps, twisted_masses
from lapht.generate.gauge_action import GaugeAction
from lapht.generate.integrator import TimeScale
from lapht.generate.rational import SpectralRange, hasenbusch, zolotarev
from lapht.lattice.dirac import EVEN, TO_CHIRAL, CloverAction, DiracMatrix
from lapht.lattice.fold import folded_sites
from lapht.lattice.gauge import GaugeField
from lapht.lattice.geometry import checkerboard, neighbours
from lapht.lattice.sea import SeaLinks, SeaMatrix
from lapht.solvers.multishift import SchurSpace, multishift

import dense
from sea import CLOVER, MASSES, STOUT, SYMANZIK, Bench, rough_links


@pytest.mark.parametrize("lattice", [*product((2, 4, 6), repeat=4), (8, 8, 8, 16), (10, 12, 6, 14)][::3])
def test_any_even_lattice_folds_into_blocks_whose_neighbours_are_blocks(lattice):
    lattice = Lattice(*lattice)
    sites = folded_sites(lattice)
    assert sorted(sites.ravel()) == list(range(lattice.volume))
    parities = sum(np.unravel_index(sites, lattice[::-1])) % 2
    assert parities.ravel().tolist() == [0] * (lattice.volume // 2) + [1] * (lattice.volume // 2)
    places = np.argsort(sites.ravel())[neighbours(lattice)[sites]]
    assert (places == places[:, :1] ^ np.arange(8)[:, None]).all()


@pytest.mark.parametrize(
    ("low", "high", "error"), [(0.5, 30, 1e-4), (1e-3, 11, 1e-10), (2e-8, 10, 1e-10), (1, 6, 1e-13)]
)
def test_the_rational_approximation_has_its_stated_error_and_is_the_best(low, high, error):
    rational, stated = zolotarev(low, high, error)
    x = np.geomspace(low, high, 20001)
    fractions = rational.constant + sum(r / (x + p**2) for r, p in zip(rational.residues, rational.poles, strict=True))
    errors = np.sqrt(x) * fractions - 1
    assert stated <= error
    assert abs(errors).max() == pytest.approx(stated, rel=0.05, abs=5e-15)
    # Chebyshev's criterion: the error swings between its extremes as often as there are parameters, and once more.
    swings = np.sign(errors[abs(errors) > 0.7 * stated])
    assert np.count_nonzero(np.diff(swings)) == 2 * len(rational.poles) + 1


def test_hasenbuschs_factors_multiply_to_the_two_flavours():
    x = np.geomspace(1e-6, 30, 50)
    for lowest, count in [(2.0, 1), (1e-3, 2), (1e-6, 4)]:
        masses = twisted_masses(lowest, 30)
        assert len(masses) == count
        np.testing.assert_allclose(np.prod([factor(x) for factor in hasenbusch(masses)], 0), 1 / x, rtol=1e-12)


def dense_schur(links, mass, antiperiodic=True):
    """Q on the even sites in the chiral basis, as a matrix on all sites, and log det Ao."""
    matrix = dense.dirac(dense.stout(links, **STOUT), mass, **CLOVER, antiperiodic=antiperiodic).toarray()
    basis = np.kron(np.eye(len(matrix) // 4), TO_CHIRAL)
    matrix = basis @ matrix @ basis.T
    odd = np.repeat(np.indices(links.shape[:4]).sum(0).ravel() % 2, 12) == 1
    block = matrix[odd][:, odd]
    schur = matrix - matrix[:, odd] @ np.linalg.solve(block, matrix[odd])
    return np.tile([1, 1, -1, -1], len(matrix) // 4)[:, None] * schur, ~odd, np.linalg.slogdet(block)[1]


@pytest.mark.parametrize("antiperiodic", [True, False])
def test_the_quarks_action_is_that_of_the_dense_matrix(any_device, antiperiodic):
    bench = Bench(any_device, rough_links(2, 2, 6, 2), antiperiodic=antiperiodic)
    drawn = bench.refresh()
    assert bench.quarks.action(bench.links) == pytest.approx(drawn, abs=1e-8)

    def dense_action(links):
        total = 0
        for flavour, power in [("light", 2), ("strange", 1)]:
            q, even, log_determinant = dense_schur(links, MASSES[flavour], antiperiodic)
            values, vectors = np.linalg.eigh(q[even][:, even])
            x, squares = values**2, [0, *np.square(bench.twisted)]
            functions = [(x + squares[1]) / x, (x + squares[2]) / (x + squares[1]), 1 / (x + squares[2])]
            fields = [bench.spinor(term.field)[even] for term in bench.quarks.terms if term.flavour == flavour]
            for field, function in zip(fields, functions if power == 2 else [x**-0.5], strict=True):
                total += function @ abs(vectors.conj().T @ field) ** 2
            total -= power * log_determinant
        return total, (x.min(), x.max())

    other = dense.random_su3(np.random.default_rng(2), bench.plain.shape[:5], 0.1) @ bench.plain
    expected, spectrum = dense_action(other)
    change = bench.quarks.action(bench.folded(other)) - drawn
    assert change == pytest.approx(expected - dense_action(bench.plain)[0], abs=1e-8)
    assert abs(change) > 1
    np.testing.assert_allclose(bench.quarks.spectra["strange"], spectrum, rtol=0.01)


def test_the_sea_has_the_matrix_that_measures(device):
    bench = Bench(device, rough_links(4, 6, 2, 4))
    space = SchurSpace(SeaMatrix(SeaLinks(bench.fold, bench.sea.action, bench.links), -0.1))
    x = space.completed(bench.fold.gaussian(space.sites, 24, float, (0, 0), 1))
    field, lanes = GaugeField.upload(device, bench.plain, float).stout(**STOUT), device.lanes(float)
    matrix, sites = DiracMatrix.build(field, CloverAction(-0.1, **CLOVER), lanes), checkerboard(field.lattice).sites

    def for_many_sources(values):
        ordered = values.reshape(-1, 3, 4).swapaxes(1, 2).copy().view(float).reshape(-1, 12, 2, 1).repeat(lanes, 3)
        return tuple(device.upload(ordered[own]) for own in sites)

    image = bench.spinor(space.image(x)) * np.tile([1, 1, -1, -1], 3 * field.lattice.volume)
    out = matrix.field()
    matrix.residual(out, for_many_sources(image), for_many_sources(bench.spinor(*x)), np.ones(lanes))
    assert max(abs(device.download(half)).max() for half in out) < 1e-13
    assert abs(device.download(for_many_sources(image)[EVEN])).max() > 1


def test_every_shift_is_solved(any_device):
    bench, shifts = Bench(any_device, rough_links(4, 4, 4, 10)), [0.001, 0.1, 3.0, 500.0]
    space = SchurSpace(SeaMatrix(SeaLinks(bench.fold, bench.sea.action, bench.links), -0.1))
    source, x = bench.fold.gaussian(space.sites, 24, float, (0, 0), 1), space.empty()
    solution = multishift(space, source, shifts, 1e-9, 1000)
    for k, shift in enumerate(shifts):
        any_device.copy(x, solution.fields[k])
        residual = bench.spinor(space.apply(space.apply(x))) + shift * bench.spinor(x) - bench.spinor(source)
        assert np.linalg.norm(residual) < 1e-9 * np.linalg.norm(bench.spinor(source))


def dense_symanzik(links, beta, xi_0, u_s, u_t):
    def total(*path):
        return dense.loop_trace(links, path).sum()

    spatial = 5 / (3 * u_s**4) * sum(total(i, j, -i, -j) for i, j in combinations((1, 2, 3), 2))
    spatial -= sum(total(i, i, j, -i, -i, -j) for i, j in permutations((1, 2, 3), 2)) / (12 * u_s**6)
    temporal = 4 / (3 * u_s**2 * u_t**2) * sum(total(i, 4, -i, -4) for i in (1, 2, 3))
    temporal -= sum(total(i, i, 4, -i, -i, -4) for i in (1, 2, 3)) / (12 * u_s**4 * u_t**2)
    return -beta * (spatial / xi_0 + temporal * xi_0)


def test_the_gauge_action_is_the_papers(any_device):
    bench = Bench(any_device, rough_links(4, 6, 4, 2))
    expected = dense_symanzik(bench.plain, **SYMANZIK) - dense_symanzik(dense.unit_links(4, 6, 4, 2), **SYMANZIK)
    assert bench.rhmc.loops.action(bench.links) == pytest.approx(expected, rel=1e-12)
    assert GaugeAction.wilson(6, 2).loops[0] == (1.0, (0, 2, 1, 3))


@pytest.mark.parametrize("part", ["gauge", "determinant", "lightest", "between", "heaviest", "strange"])
def test_each_force_is_the_derivative_of_its_action(any_device, part):
    bench, rng = Bench(any_device, rough_links(4, 6, 4, 2)), np.random.default_rng(3)
    bench.refresh()
    terms = dict(zip(["lightest", "between", "heaviest", "strange"], bench.quarks.terms, strict=True))
    bench.quarks.terms = [terms[part]] if part in terms else []
    action = bench.rhmc.loops.action if part == "gauge" else bench.quarks.action
    scales = [TimeScale.GAUGE] if part == "gauge" else [TimeScale.COARSE, TimeScale.MIDDLE]
    gradient = sum(bench.unfolded(bench.rhmc.gradient(bench.links, bench.quarks, scale)) for scale in scales)
    for directions in ([1, 1, 1, 0], [0, 0, 0, 1]):
        h = rng.normal(size=(*bench.plain.shape, 2)) @ [1, 1j] * np.reshape(directions, (4, 1, 1))
        x = h - dense.dagger(h)
        x -= np.einsum("...aa", x)[..., None, None] * np.eye(3) / 3
        values = [action(bench.folded(scipy.linalg.expm(2e-4 * n * x) @ bench.plain)) for n in (-2, -1, 1, 2)]
        difference = np.dot(values, [1, -8, 8, -1]) / (12 * 2e-4)
        assert np.vdot(gradient, x @ bench.plain).real == pytest.approx(difference, rel=1e-7)


@pytest.mark.parametrize(("force_real", "tolerance", "accuracy"), [(float, 1e-12, 1e-12), ("f4", 1e-4, 1e-6)])
def test_a_trajectory_is_reversible(device, force_real, tolerance, accuracy):
    bench = Bench(device, rough_links(4, 4, 4, 4), force_real, tolerance)
    bench.refresh()
    state = bench.rhmc.phase_space(bench.links, 0)
    momenta = bench.unfolded(state.momenta)
    bench.rhmc.evolve(state, bench.quarks, (2, 3, 7), 0.5)
    assert abs(bench.unfolded(state.links) - bench.plain).max() > 0.5
    device.write(state.momenta, -device.download(state.momenta))
    bench.rhmc.evolve(state, bench.quarks, (2, 3, 7), 0.5)
    assert abs(bench.unfolded(state.links) - bench.plain).max() < accuracy
    assert abs(bench.unfolded(state.momenta) + momenta).max() < 10 * accuracy


@pytest.mark.parametrize(("force_real", "tolerance"), [(float, 1e-12), ("f4", 1e-6)])
def test_the_energy_error_falls_with_the_square_of_the_step(device, force_real, tolerance):
    bench = Bench(device, rough_links(4, 4, 4, 2), force_real, tolerance)
    errors = [bench.propose((2 * n, 3 * n, 5 * n)).delta_h for n in (2, 4, 8)]
    rough, fine = np.divide(errors[:-1], errors[1:])
    assert abs(fine - 4) < abs(rough - 4) < 0.2
    assert (4 * fine - rough) / 3 == pytest.approx(4, abs=0.01)  # without the next order


def test_momenta_and_noise_are_gaussian_and_never_repeat(any_device):
    bench = Bench(any_device, rough_links(4, 4, 4, 4))
    first, second = (bench.rhmc.phase_space(bench.links, number) for number in (0, 1))
    count = 8 * 4 * 256
    assert abs(first.kinetic_energy() - count / 2) < 4 * np.sqrt(count / 2)
    assert abs(np.vdot(bench.unfolded(first.momenta), bench.unfolded(second.momenta))) < 2 * np.sqrt(count)
    numbers = any_device.download(bench.fold.gaussian(256, 72, float, (1, 2), 3)).ravel()
    assert len(set(numbers)) == len(numbers)
    assert scipy.stats.kstest(numbers * np.sqrt(2), "norm").pvalue > 1e-3


def test_an_unstable_trajectory_stays_in_the_group_and_is_rejected(device):
    bench = Bench(device, rough_links(4, 4, 4, 2), "f4", 1e-4)
    bench.rhmc.length = 30.0
    proposal = bench.propose((1, 1, 1))
    assert bench.fold.unfold(proposal.links).measure().distance_from_su3 < 1e-13
    assert proposal.delta_h > 1000
    assert not any(bench.rhmc.accepts(number, proposal.delta_h) for number in range(100))
    assert np.mean([bench.rhmc.accepts(number, 1.0) for number in range(4000)]) == pytest.approx(np.exp(-1), abs=0.03)


@pytest.mark.parametrize(("above", "below"), [(3, 1), (1, 0.5), (300, 100)])
def test_a_spectrum_outside_the_range_is_caught_and_changes_no_action(device, above, below):
    bench = Bench(device, rough_links(4, 4, 4, 2))
    drawn, (lowest, highest) = bench.refresh(), bench.quarks.spectra["strange"]
    assert bench.quarks.widenings == 0
    bench.quarks.range = bench.range = SpectralRange(bench.range.low * 4 * above / 1.1, bench.range.high * below)
    assert bench.quarks.action(bench.links) == pytest.approx(drawn, abs=1e-7)
    assert bench.quarks.widenings > 0
    bench.refresh()
    assert bench.quarks.range.low < lowest < highest < bench.quarks.range.high
    with pytest.raises(ComputationError, match="no rational approximation covers"):
        SpectralRange.around(1e-9, 10)


@pytest.mark.parametrize(
    ("volume", "roughness", "spikes"),
    [(256, 0.1, 0), (8192, 1.0, 0), (24**3 * 128, 0.1, 0), (4096, 0.01, 0), (8192, 0.1, 0.15), (8192, 0.1, 0.6)],
)
def test_steps_adapt_to_the_wanted_acceptance(volume, roughness, spikes):
    """On a model whose scales differ in ways that the adaptation does not know, and that can be unstable.

    A share `spikes` of the trajectories meet a low mode that needs six coarse steps.
    """
    rng, forces = np.random.default_rng(volume), np.array([0.3, 0.7, 3.5])

    def delta_h(steps, count=None):
        spread = roughness * np.sqrt(volume) * np.linalg.norm(forces * [2, 0.7, 1] / np.square(steps))
        spike = 20 * (rng.random(count) < spikes) if spikes and steps[0] < 6 else 0
        return rng.normal(spread**2 / 2, spread, count) + 1e4 * (steps[2] < 3) + spike

    steps, history = first_steps(volume, 1.0), []
    for number in range(200):
        history.append({"delta_h": delta_h(steps)})
        for scale, count, force, iterations in zip(
            ["coarse", "middle", "gauge"], steps, forces, [200, 30, 0], strict=True
        ):
            history[-1] |= {
                f"steps_{scale}": count,
                f"force_{scale}": force,
                f"iterations_{scale}": 2 * count * iterations,
            }
        steps = adapted_steps(history[(number + 1) // 2 :], 199 - number)
    sample = delta_h(steps, 10**5)
    assert sample.max() < 10
    assert np.minimum(1, np.exp(-sample)).mean() == pytest.approx(0.8, abs=0.06)
    assert expected_acceptance(sample) == pytest.approx(np.minimum(1, np.exp(-sample)).mean(), abs=0.005)
