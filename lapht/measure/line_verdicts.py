"""Refusing another code's quark lines where a check shows that they are misread, with the likely cause."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lapht.errors import InputError
from lapht.formats.solved.files import LineFiles
from lapht.measure.line_checks import Hermiticity, OnItsSlice, ToTheNextSlice, hermiticity

_MODES_FOR_MOMENTA, _MODES_FOR_LOCALITY = 6, 16  # with fewer, chance can give any agreement
_LEAST_VISIBLE = 0.02
_CHANCE = 1.6  # over Nv: the scatter of one cosine between unrelated matrices, as measured

_CAUSES = {
    Hermiticity.FAILS_ON_A_SLICE: "They are probably in another spin basis, or have a factor γ4, an order of indices "
    "or a count of the sink time that the format has not. Or the solver did not converge",
    Hermiticity.FAILS_BY_A_SIGN: "They differ by a sign, so the sign of the boundary in time has been taken out",
    Hermiticity.FAILS_BETWEEN_SLICES: "The sink time is probably counted in another way, or the source times are "
    "others (`source_times` in [solved]), or one of them is of another configuration or mass",
}
_OTHER_MODES = (
    "They were probably made with other modes: those of another configuration, or the same ones computed again with "
    "other phases or in another order. Or their sink and source modes are exchanged"
)


def anyway(check: str) -> str:
    return f'If they are right, set `unchecked = ["{check}"]` in [solved]'


def require_hermitian(files: LineFiles, noise: int, projectors: Sequence[int]) -> None:
    found, deviation = hermiticity(files, noise, projectors)
    if found in _CAUSES:
        times = " and ".join(str(np.argmax(files.owners == own)) for own in projectors)
        noisy = ", or the noise belongs to another perambulator" * (not files.scheme.is_exact)
        raise InputError(
            f"{files.path(noise, projectors[0])}: the lines from the source time {times} are not γ5-Hermitian, by "
            f"{deviation:.1e}. {_CAUSES[found]}{noisy}. {anyway('hermiticity')}"
        )


class Misfit(NamedTuple):
    text: str  # of the lines
    is_certain: bool  # noise can hide what should be there


def misfit_on_slices(found: Sequence[OnItsSlice], files: LineFiles) -> Misfit | None:
    modes, is_exact = files.modes, files.scheme.is_exact
    weights = np.array([np.where(own.visible > _LEAST_VISIBLE, own.visible, 0) for own in found]).reshape(-1, 3)
    if modes < _MODES_FOR_MOMENTA or not (axes := np.flatnonzero(weights.any(0))).size:
        return None
    weights = weights[:, axes] / weights[:, axes].sum(0)
    gammas = np.einsum("sk,sjk->jk", weights, np.array([own.gammas[:, axes] for own in found]))
    chance = _CHANCE / modes * np.linalg.norm(weights, axis=0)
    clear = np.minimum(0.35, 4 * chance) if is_exact else 4 * chance
    along, across = gammas[axes, range(len(axes))], abs(gammas * (np.arange(3)[:, None] != axes)).max(0)
    if flipped := " and ".join(f"γ{k + 1}" for k in axes[along < -clear]):
        cause = "They are probably in another spin basis, conjugated, or have their sink and source exchanged"
        return Misfit(f"have the wrong sign of {flipped}. {cause}", True)
    if (across > np.maximum(1.5 * clear, 3 * along)).any():
        cause = "The modes' sites are probably in another order"
        return Misfit(f"have their γ matrices along the wrong axes. {cause}", True)
    if files.scheme.spin.kind == "F" and along.mean() < min(0.2, 3 * np.linalg.norm(chance) / len(axes)):
        return Misfit(f"do not fit the modes. {_OTHER_MODES}", is_exact)
    return None


def misfit_in_time(found: Mapping[int, ToTheNextSlice], files: LineFiles) -> Misfit | None:
    """By source time."""
    if not found:
        return None
    modes, is_exact = files.modes, files.scheme.is_exact
    chance = _CHANCE / modes / len(found) ** 0.5
    locality, if_exchanged = np.mean([(own.locality, own.if_exchanged) for own in found.values()], 0)
    transports = {t0: own.transport for t0, own in found.items() if own.transport is not None}
    least, last = min(0.25, 2 * chance), transports.pop(files.times - 1, None)
    if transports and np.mean(list(transports.values())) < least:
        return Misfit(f"do not follow the field's time links. {_OTHER_MODES}, or γ4 has the other sign", is_exact)
    if last is not None and last < -min(0.25, 4 * _CHANCE / modes):
        return Misfit("have the other sign at the boundary in time. Change `time_boundary` in [action]", is_exact)
    is_exchanged = if_exchanged > max(0, 2 * locality) + 1.5 * chance and modes >= _MODES_FOR_MOMENTA
    if is_exact and (is_exchanged or (modes >= _MODES_FOR_LOCALITY and locality < min(0.02, 1 / modes))):
        return Misfit(f"do not fit the modes of the next slice. {_OTHER_MODES}", True)
    return None
