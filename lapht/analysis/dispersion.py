"""The dispersion relation (a_t E)² = (a_t m)² + (a_s p)² / ξ²."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lapht.analysis.estimate import Estimate, derive, joint_deviations
from lapht.analysis.resampling import Resampling
from lapht.analysis.weighting import Weighting
from lapht.errors import ComputationError


@dataclass(frozen=True)
class DispersionFit:
    mass: Estimate
    xi: Estimate
    chi2: float
    dof: int
    p_value: float | None  # None if there are only two points


def fit_dispersion(energies: Sequence[Estimate], momenta_squared: Sequence[float]) -> DispersionFit:
    """A correlated straight line through the squares; momenta are in units of 1/a_s."""
    squares = [derive(np.square, energy) for energy in energies]
    ensembles = [source for own in energies for source in own.variations if isinstance(source, Resampling)]
    if not all(own.variations for own in energies):
        raise ComputationError("an energy is the same on all samples, so it has no error to weigh a fit by")
    try:
        weighting = Weighting.of(joint_deviations(squares), min(own.independent for own in ensembles))
    except ComputationError:
        raise ComputationError("the energies' covariance is singular. Use fewer fits, or more bins") from None
    tangents = weighting.whitening @ np.transpose([np.ones(len(squares)), momenta_squared])
    values, response = np.array([own.value for own in squares]), np.linalg.pinv(tangents) @ weighting.whitening
    line = response @ values
    chi2, dof = float(np.sum((weighting.whitening @ values - tangents @ line) ** 2)), len(squares) - 2
    inflation = weighting.inflation(chi2, 2)

    def root(row: int, power: float) -> Estimate:
        return derive(lambda *own: (line[row] + inflation * (response[row] @ own - line[row])) ** power, *squares)

    mass, xi = root(0, 0.5), root(1, -0.5)
    if not (mass.is_finite and xi.is_finite):
        raise ComputationError("the squared mass or the slope is not positive on every sample. Check the momenta")
    return DispersionFit(mass, xi, chi2, dof, weighting.p_value(chi2, tangents) if dof else None)
