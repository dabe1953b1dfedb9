"""Every root is found, in models with many waves."""

import numpy as np
import pytest

from lapht.scattering.amplitude import SPACING, Amplitude, HadronPair, PartialWave, WaveState
from lapht.scattering.box import irrep_named
from lapht.scattering.expressions import parse
from lapht.scattering.quantisation import Quantisation, Volume
from lapht.scattering.roots import RootFinder
from lapht.scattering.spin import couplings

from spectra import zeros

MASSES = {"a": np.array(0.14), "b": np.array(0.33), SPACING: np.array(1.0)}
IRREPS = [((0, 0, 0), "T1u", 0), ((0, 0, 1), "A1", 0), ((0, 1, 2), "A1", 0), ((0, 1, 1), "G", 1), ((1, 1, 1), "F1", 1)]


def condition_of(momentum, irrep, spin, form, hadrons=("a", "b")):
    waves = [
        PartialWave(total, (-1) ** orbital, (WaveState(0, orbital, spin),), *form(orbital))
        for orbital in range(4)
        for total in couplings(2 * orbital, spin)
    ]
    amplitude = Amplitude([HadronPair(hadrons, (0, spin), 1)], waves, [])
    return Quantisation(amplitude, Volume(momentum, irrep_named(momentum, irrep), 32))


@pytest.mark.parametrize(("momentum", "irrep", "spin"), IRREPS)
def test_against_a_fine_search(momentum, irrep, spin):
    rng = np.random.default_rng([*momentum, spin])

    def form(orbital):
        size = rng.uniform(-3, 3) * 12.0**orbital
        pole = f"{size} + pole({rng.uniform(0.55, 0.65)}, {0.3 * 3**orbital})"
        return (
            (False, ((parse(pole),),)) if orbital % 2 else (True, ((parse(f"{1 / size} - {0.02 / 12**orbital}*E"),),))
        )

    condition = condition_of(momentum, irrep, spin, form)
    found, poles = RootFinder(condition, 0.45, 0.7, MASSES)(MASSES)

    def determinant(energy):
        return condition.smooth(condition.matrix(energy, MASSES, condition.box(energy, MASSES)), energy, MASSES, poles)

    with np.errstate(all="ignore"):
        searched = np.array(zeros(determinant, 0.45, 0.7, 4000))
    assert len(searched) > 2
    assert abs(np.subtract.outer(searched, found)).min(1).max() < 1e-10
    # The search misses a pair of roots that share one of its cells.
    assert (len(found) - len(searched)) % 2 == 0
    assert (determinant(found * (1 - 1e-10)) * determinant(found * (1 + 1e-10)) < 0).all()


@pytest.mark.parametrize("hadrons", [("a", "b"), ("b", "b")])
@pytest.mark.parametrize("size", [0, 1e-9, -1e-5])
@pytest.mark.parametrize(("momentum", "irrep", "spin"), IRREPS[1:4])
def test_a_weak_interaction_leaves_as_many_levels_as_free_ones(momentum, irrep, spin, size, hadrons):
    condition = condition_of(momentum, irrep, spin, lambda _: (False, ((parse(str(size)),),)), hadrons)
    found, poles = RootFinder(condition, 0.45, 0.85, MASSES)(MASSES)
    free = np.sort([own.energy for own in poles for _ in range(own.order)])
    assert len(free) > 3
    np.testing.assert_allclose(found, free, atol=1e-7)
