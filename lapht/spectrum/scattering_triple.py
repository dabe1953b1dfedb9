"""The lowest level of three like mesons, beside what the scattering length of two of them predicts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht.analysis.estimate import Estimate
from lapht.errors import ComputationError
from lapht.scattering.amplitude import SPACING
from lapht.scattering.poles import scattering_lengths
from lapht.scattering.problem import LevelData
from lapht.scattering.threshold import threshold_terms

_SLOW = 0.25  # the last term's share of the sum


def triple_summary(
    level: Estimate, unit: Estimate, extent: int, data: LevelData, parameters: NDArray
) -> dict[str, Any]:
    """In the units of the fit, and on its samples."""
    amplitude, variations = data.amplitude, data.variations
    (wave,) = (own for own in amplitude.waves if not own.total)
    lengths = scattering_lengths(amplitude, wave, amplitude.with_parameters(data.masses, parameters))[:, 0].real
    mass = data.masses[amplitude.pairs[0].hadrons[0]]
    terms = threshold_terms(3, lengths, mass, extent * data.masses[SPACING])
    shift, expansion = variations.rows(level) / variations.rows(unit) - 3 * mass, np.sum(terms, 0)
    if not np.isfinite(expansion).all():
        raise ComputationError("the S wave has no finite scattering length, which `three_body` needs")
    rows = {"shift": shift, "expansion": expansion, "difference": shift - expansion}
    pairs = {key: [float(own[0]), float(variations.error(own))] for key, own in rows.items()}
    return pairs | {"terms": [float(own[0]) for own in terms]}


def triple_warnings(summary: Mapping[str, Any]) -> Iterator[str]:
    if abs(last := summary["terms"][-1]) > _SLOW * abs(total := summary["expansion"][0]):
        yield f"the threshold expansion converges badly in this box: its last term is {last / total:.0%} of it"
