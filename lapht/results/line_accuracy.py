"""The times at which a channel's correlators rest on inaccurate quark lines."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.operators.model import Operator
from lapht.wick.diagrams import FORWARD, contractions

SPOILING_RESIDUAL = 0.01
"""Of a slice, relative to the solution there."""
# Lines that recorded no residuals by slice met the tolerance only as a whole. This share may lie on one slice.
_SHARE_OF_A_SLICE = 0.1


def _forward_lines(operator: Operator, masses: Mapping[str, float]) -> tuple[float, int] | None:
    """The heaviest mass that its correlator carries from source to sink, and the fewest such lines of a diagram."""
    diagrams = [diagram for own in operator.products for diagram in contractions(own.state, own.state)]
    carried = [
        [masses[line.mass] for vertex in diagram if vertex.at_source for line in vertex.lines if line.kind == FORWARD]
        for diagram in diagrams
    ]
    if not any(carried):
        return None
    heaviest = max(mass for own in carried for mass in own)
    return heaviest, min(own.count(heaviest) for own in carried if heaviest in own)


def estimated_residuals(
    values: NDArray, operators: Sequence[Operator], masses: Mapping[str, float], tolerance: float
) -> NDArray:
    """[t], for lines that recorded none, from the decay of their correlators [configuration, t, operator].

    A diagram with n lines of a quark decays at least like the nth power of one, so each operator bounds that line.
    """
    decays: dict[float, NDArray] = {}
    for operator, sizes in zip(operators, abs(values).mean(0).T, strict=True):
        if (lines := _forward_lines(operator, masses)) and sizes.any():
            mass, count = lines
            decays[mass] = np.maximum(decays.get(mass, 0), (sizes / sizes.max()) ** (1 / count))
    least = np.min([np.ones(values.shape[1]), *decays.values()], 0)
    return _SHARE_OF_A_SLICE * tolerance / np.maximum(least, 1e-300)


@dataclass(frozen=True)
class SpoiledTimes:
    times: list[int]
    estimated: bool  # whether the first follows from the correlator's decay

    @classmethod
    def of(cls, recorded: Sequence[NDArray], estimated: Sequence[NDArray], with_images: bool) -> "SpoiledTimes":
        """From residuals [t]. `with_images` is for a channel whose time t holds Nt - t too."""
        known, guessed = (
            {int(t) for own in residuals for t in np.flatnonzero(own > SPOILING_RESIDUAL)}
            for residuals in (recorded, estimated)
        )
        times = known | guessed
        if with_images and times:
            times |= {-t % len([*recorded, *estimated][0]) for t in times}
        return cls(sorted(times), bool(times) and min(known | guessed) not in known)

    def warning(self, used: Iterable[int], tolerance: float) -> str | None:
        if not (touched := set(used) & set(self.times)):
            return None
        start = (
            f"t = {min(touched)} is spoiled: at the tolerance {tolerance:g} the quark lines are not accurate from "
            f"t = {self.times[0]} to {self.times[-1]}"
        )
        if self.estimated:
            return (
                f"{start}, to judge by the correlator's decay. An earlier lapht solved them, with no test of each "
                "time slice. Use earlier times, or a lower `tolerance` in [compute], which solves them again"
            )
        remedy = "a higher `precision`, more `max_iterations` or a lower `tolerance`"
        return f"{start}. Use earlier times, or in [compute] {remedy}"
