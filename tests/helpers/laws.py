"""Checks of the space-group laws that hold for operators of any kind."""

import numpy as np
import scipy.linalg

from lapht.operators.labels import split_g_parity
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.symmetry import point_group as g
from lapht.symmetry.little_groups import frame_of, wigner_rotation

import dense
from support import card, distance, write_field


def _wigner_matrix(element, labels):
    """For labels that run through all rows of each operator in turn."""
    blocks = []
    for numbers in (resolve(label, Options())[0].numbers for label in labels):
        if numbers.row == 1:
            irrep = frame_of(numbers.momentum).group.irreps[split_g_parity(numbers.irrep)[0]]
            blocks.append(irrep.matrices[wigner_rotation(element, numbers.momentum)])
    return scipy.linalg.block_diag(*blocks)


def assert_transformation_law(lapht, labels_after, elements=(g.C4Z, g.INVERSION * g.C3DELTA), modes=3):
    """Eq. (22) of the paper. All irreps and momenta share one matrix: on a single field none of its entries
    vanishes, so every relative phase is tested. The two default elements generate the whole group."""
    links = dense.random_su3(np.random.default_rng(8), (2, 6, 6, 6, 4), spread=0.4)

    def measure(element):
        labels = labels_after(element)
        files = [write_field("field", dense.transformed(links, element.rotation))]
        sections = card({"all": labels}, ensemble={"files": files}, smearing={"eigenvectors": modes})
        return labels, lapht.measure(sections)["all"][0]

    labels, plain = measure(g.IDENTITY)
    sizes = abs(plain[1].diagonal())
    assert sizes.min() > 1e-20 * sizes.max(), f"{labels[sizes.argmin()]} vanishes, and so tests nothing"
    for element in elements:
        wigner = _wigner_matrix(element, labels)
        assert distance(dense.dagger(wigner) @ measure(element)[1] @ wigner, plain) < 1e-7


def assert_no_mixing(lapht, channels):
    """Each channel's matrix is diagonal, and alike for the rows of one operator. The 21 modes hold the momenta 0 and
    ±1 along each axis."""
    files = [write_field("free", dense.gauge_transformed(dense.unit_links(4, 4, 4, 2)))]
    for name, c in lapht.measure(card(channels, ensemble={"files": files}, smearing={"eigenvectors": 21})).items():
        diagonal = c[0, 1].diagonal()
        assert np.mean(abs(diagonal) > 1e-6 * abs(diagonal).max()) > 0.3, name
        assert abs(c[0, 1] - np.diag(diagonal)).max() < 1e-9 * abs(diagonal).max(), name
        later_rows = [i for i, label in enumerate(channels[name]) if resolve(label, Options())[0].numbers.row > 1]
        np.testing.assert_allclose(
            diagonal[later_rows], np.roll(diagonal, 1)[later_rows], atol=1e-9 * abs(diagonal).max()
        )
