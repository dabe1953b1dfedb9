"""Numbers from other programs."""

import json
import tomllib

import h5py
import numpy as np
import pytest

from lapht.lattice.dirac import TO_CHIRAL, CloverAction, DiracMatrix, SliceExchange
from lapht.lattice.gauge import GaugeField
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.solvers.defect_correction import DiracSolver

import dense
from references import REFERENCES, worst_deviation
from support import DATA, Runner, card, public, read_field


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return Runner(tmp_path_factory.mktemp("reference"))


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_card(folder, name):
    folder("correlate", DATA / f"{name}.toml", "--output", folder.output)
    assert worst_deviation(folder, name) < 1e-6


@pytest.mark.parametrize(("precision", "accuracy"), [("mixed", 3e-6), ("single", 2e-4)])
def test_lower_precisions_in_both_mappings(lapht, folder, any_device, precision, accuracy):
    """Rounding errors go with a correlator's terms, so they are measured against its largest value."""
    folder("correlate", DATA / "single_site.toml", "--output", folder.output)
    sections = tomllib.loads((DATA / "single_site.toml").read_text())
    sections["ensemble"]["files"] = [str(DATA / "gauge.nersc")]
    sections["compute"] = {"precision": precision}
    for channel, c in lapht.measure(sections).items():
        assert abs(c - folder.raw(channel)).max() < accuracy * abs(c).max(), channel
    np.testing.assert_allclose(lapht.raw("pion"), folder.raw("pion"), rtol=accuracy)


def test_operator_counts():
    counts = json.loads((DATA / "operator_counts.json").read_text())
    assert {label: len(resolve(label, Options())) for label in counts} == counts


def test_chroma_propagator(device):
    expected = [0.5885215493, 0.0440013829, 0.0155092661, 0.0091553337]
    expected += [0.0075972758, 0.0091571762, 0.0155204098, 0.0440131377]
    links = read_field(public("gauge/weak_field.lime"))
    action = CloverAction(1 / (2 * 0.115) - 4, xi_0=2.464, nu=0.95, clover_s=0.91, clover_t=1.07)
    matrix = DiracMatrix.build(GaugeField.upload(device, links, float).stout(0.22, 2), action, 4)
    solver, exchange = DiracSolver(matrix, matrix.converted(np.float32), 1e-12, 1000), SliceExchange(matrix)
    smeared = np.eye(192, 3)
    for _ in range(5):
        smeared = smeared - 0.2 * dense.laplacian(links[:1]) @ smeared
    total, solution = np.zeros(8), device.empty((64, 3, 4, 4), complex)
    for colour in range(3):
        exchange.put(solver.source, 0, device.upload(np.multiply.outer(smeared[:, colour], TO_CHIRAL)))
        solver.solve()
        for t in range(8):
            exchange.get(solver.solution, t, solution)
            total[t] += np.sum(abs(device.download(solution)) ** 2)
    np.testing.assert_allclose(total, expected, rtol=0, atol=1e-8)


def test_modes_span_those_of_easy_distillation(lapht):
    theirs = np.load(public("laph/weak_field.eigenvector.npy")).reshape(8, 20, 192)
    smearing = {"stout": {"rho": 0.12, "steps": 10}, "eigenvectors": 21}
    lapht.run(card(ensemble={"files": [str(public("gauge/weak_field.lime"))]}, smearing=smearing))
    with h5py.File(*lapht.files("modes")) as file:
        ours = file["eigenvectors"][...].reshape(8, 192, 21)
    np.testing.assert_allclose(np.linalg.norm(theirs.conj() @ ours, axis=2), 1, atol=1e-5)
    assert (lapht.raw("pion").real > 0).all()


def test_published_fits(lapht):
    lapht("fit", public("correlators/fits.toml"), "--output", lapht.output)
    for name, (energy, error) in {"etas": (0.41620, 0.00012), "etab": (0.25616, 0.00028)}.items():
        fit = lapht.energies()[name]
        assert abs(fit["energy"] - energy) < np.hypot(error, fit["error"])
        assert 0.5 < fit["error"] / error < 2
