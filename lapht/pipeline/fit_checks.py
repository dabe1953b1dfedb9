"""Mistakes in [[fits]] that show before any correlator is measured."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from lapht import progress
from lapht.analysis.models import MODELS
from lapht.card.models import Card, Fit
from lapht.errors import suggest


@dataclass(frozen=True)
class ChannelShape:
    configurations: int
    times: int
    operators: int
    time_extent: int | None
    time_reversal: frozenset[int] = frozenset({1})  # the signs of its operators; 0 for a baryon


def fit_problems(card: Card, shapes: Mapping[str, ChannelShape]) -> Iterator[str]:
    for name, count in Counter(fit.name for fit in card.fits).items():
        if count > 1:
            yield f"fits: {count} fits are named '{name}'; give each a name of its own"
    for position, fit in enumerate(card.fits):
        if fit.channel not in card.channels:
            yield f"fits[{position}].channel: there is no '{fit.channel}'; {suggest(fit.channel, card.channels)}"
        elif fit.channel in shapes:
            yield from (f"fits[{position}].{problem}" for problem in _problems(fit, shapes[fit.channel]))


def _problems(fit: Fit, shape: ChannelShape) -> Iterator[str]:
    last, why = shape.times - 1, f"channel {fit.channel} ends there"
    if fit.periodic:
        if 0 in shape.time_reversal:
            yield "periodic: a baryon's image from Nt - t has the other parity. Leave this out; see `average_backward`"
        elif shape.time_extent is None:
            yield f"periodic: this needs `time_extent` in [channels.{fit.channel}]"
        elif shape.time_extent // 2 < last:
            last, why = shape.time_extent // 2, "a periodic fit folds the later times onto the earlier"
        if shape.time_reversal == {1, -1}:
            progress.warn(
                f"fit {fit.name}: its operators differ under time reversal, so the image from Nt - t has another "
                "amplitude than a periodic fit assumes. End the range well before Nt/2"
            )
    points, parameters = fit.range[1] - fit.range[0] + 1, MODELS[fit.model].parameters
    if fit.range[1] > last:
        yield f"range: {fit.range} must end by t = {last}, since {why}"
    elif points <= parameters:
        yield f'range: "{fit.model}" needs {parameters + 1} times or more, as [first, last]; got {fit.range}'
    elif shape.configurations < 2:
        yield f"channel: {fit.channel} has a single configuration, and errors need 2. Add some, or drop the fit"
    elif fit.correlated and shape.configurations <= points:
        yield (
            f"range: the covariance of {points} times needs more than {points} configurations, and there are "
            f"{shape.configurations}. Shorten the range, add configurations, or set `correlated = false`"
        )
    if fit.level >= shape.operators:
        yield f"level: channel {fit.channel} has {shape.operators} operators, so levels 0 to {shape.operators - 1}"
    if fit.gevp is None and shape.operators > 1:
        yield f"gevp: {fit.channel} has {shape.operators} operators, and needs `gevp = {{ t0 = ..., td = ... }}`"
    if fit.gevp and fit.gevp.td > last:
        yield f"gevp: td = {fit.gevp.td} must be at most {last}, since {why}"
