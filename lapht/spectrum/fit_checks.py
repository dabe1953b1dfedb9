"""Mistakes in [[fits]] that show before any correlator is measured."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping

from lapht import progress
from lapht.analysis.models import MODELS
from lapht.analysis.resampling import Resampling
from lapht.card.analysis import Fit
from lapht.card.models import Card
from lapht.errors import suggest
from lapht.results.manifest import ChannelRecord
from lapht.text import some

Sizes = Mapping[str, tuple[Resampling, int]]


def fit_problems(
    card: Card, records: Mapping[str, ChannelRecord], sizes: Sizes, has_all_channels: bool
) -> Iterator[str]:
    """`sizes` are the resampling and times of those channels for which they are known."""
    for name, count in Counter(own.name for section in (card.fits, card.derived) for own in section).items():
        if count > 1:
            yield f"fits: {count} fits are named '{name}'; give each a name of its own"
    for position, fit in enumerate(card.fits):
        if fit.channel not in card.channels and has_all_channels:
            unknown = f"there is no '{fit.channel}'; {suggest(fit.channel, card.channels)}"
            yield f"fits[{position}].channel: {unknown if card.channels else 'the card has no [channels.NAME]'}"
        elif fit.channel in sizes:
            resampling, times = sizes[fit.channel]
            problems = list(_problems(fit, records[fit.channel], times, resampling)) or _ratio_problems(
                fit, card, records, sizes
            )
            yield from (f"fits[{position}].{problem}" for problem in problems)


def unknown_fit(name: str, card: Card) -> str:
    names = [fit.name for fit in card.fits]
    return f"there is no fit '{name}'; {suggest(name, names)}" if names else "the card has no [[fits]]"


def _problems(fit: Fit, channel: ChannelRecord, times: int, resampling: Resampling) -> Iterator[str]:
    size, last, why = len(channel.operators), times - 1, f"channel {fit.channel} ends there"
    if channel.configurations == 1:
        yield (
            "channel: its file has a single configuration, and errors need 2. Means will not do. If each configuration "
            'has a file, name them all, as in `file = "pion.*.h5"`'
        )
        return
    if fit.periodic:
        if 0 in channel.time_reversal:
            yield "periodic: a baryon's image from Nt - t has the other parity. Leave this out; see `average_backward`"
        elif channel.time_extent is None:
            yield f"periodic: this needs `time_extent` in [channels.{fit.channel}]"
        elif channel.time_extent // 2 < last:
            last, why = channel.time_extent // 2, "a periodic fit folds the later times onto the earlier"
        if set(channel.time_reversal) == {1, -1}:
            progress.warn(
                f"fit {fit.name}: its operators differ under time reversal, so the image from Nt - t has another "
                "amplitude than a periodic fit assumes. End the range well before Nt/2"
            )
        if channel.image_sign < 0 and MODELS[fit.model].constant:
            yield "model: folding a sinh takes out any constant. Leave `_const` out"
    node = (channel.time_extent or 0) / 2 if fit.periodic and channel.image_sign < 0 else None
    end = fit.range[1] - (fit.range[1] == node)
    if end < fit.range[1]:
        progress.say(f"fit {fit.name}: a sinh is zero at Nt/2, so its range ends at t = {end}")
    points, parameters = end - fit.range[0] + 1, MODELS[fit.model].parameters
    if "range" in fit.open_keys:
        if fit.scan:
            yield 'scan: leave it out with `range = "auto"`'
        yield from sample_problems(fit, resampling, parameters + 1)
    elif fit.range[1] > last:
        yield f"range: {fit.range} must end by t = {last}, since {why}"
    elif gap := _gap(channel, range(fit.range[0], end + 1)):
        yield f"range: {fit.range} must leave out t = {gap[0]}. {_lacking(fit.channel, channel)}"
    elif points <= parameters:
        yield f'range: "{fit.model}" needs {parameters + 1} times or more, as [first, last]; got {fit.range}'
    elif fit.scan and not fit.scan[0] <= fit.scan[1] <= end - parameters:
        yield f"scan: give the first and last t_min, which can be at most {end - parameters}; got {fit.scan}"
    else:
        yield from sample_problems(fit, resampling, points)
    starts = [*(() if "range" in fit.open_keys else fit.range), *(fit.scan or ())]
    if fit.level >= size:
        yield f"level: channel {fit.channel} has {size} operators, so levels 0 to {size - 1}"
    if fit.gevp is None and size > 1 and "gevp" not in fit.open_keys:
        yield f'gevp: {fit.channel} has {size} operators, and needs `gevp = {{ t0 = ..., td = ... }}` or "auto"'
    if fit.gevp and fit.gevp.td > last:
        yield f"gevp: td = {fit.gevp.td} must be at most {last}, since {why}"
    if fit.gevp and fit.gevp.td == node:
        yield f"gevp: td = {fit.gevp.td} must be before Nt/2, where a sinh is zero"
    if fit.gevp and (gap := _gap(channel, (fit.gevp.t0, fit.gevp.td))):
        yield f"gevp: t0 and td cannot be {gap[0]}. {_lacking(fit.channel, channel)}"
    if fit.gevp and fit.gevp.method == "principal" and min(starts, default=last) <= fit.gevp.t0:
        yield f"range: a principal correlator is fitted after t0 = {fit.gevp.t0}, where it is 1 on every sample"


def _gap(channel: ChannelRecord, times: Container[int]) -> list[int]:
    return [t for t in channel.undefined if t in times]


def _lacking(name: str, channel: ChannelRecord) -> str:
    return f"Channel {name} is undefined at t = {some(list(map(str, channel.undefined)), 8)}"


def sample_problems(fit: Fit, resampling: Resampling, points: int) -> Iterator[str]:
    if resampling.configurations < 2:
        yield "channel: it has a single configuration, and errors need 2. Add some, or drop the fit"
    elif resampling.bins < 2:
        yield f"channel: its {resampling.configurations} configurations make one bin. Lower `bin_size` in [analysis]"
    elif fit.correlated and not fit.svd_cut and resampling.independent <= points:
        unit = "bins" if resampling.bin_size > 1 else "configurations"
        there = f"{resampling.bins}" + f", worth {resampling.independent:.0f} in this bootstrap" * (
            resampling.bins > points
        )
        yield (
            f"range: the covariance of {points} times needs more than {points} {unit}, and there are {there}. "
            "Shorten the range, add configurations, or set `svd_cut` or `correlated = false`"
        )


def _ratio_problems(fit: Fit, card: Card, records: Mapping[str, ChannelRecord], sizes: Sizes) -> Iterator[str]:
    plain = {own.name: own for own in card.fits if not own.ratio}
    for name in fit.ratio or ():
        if all(own.name != name for own in card.fits):
            yield f"ratio: {unknown_fit(name, card)}"
        elif name not in plain:
            yield f"ratio: there is no fit '{name}' that is not a ratio itself; {suggest(name, plain)}"
        elif size := sizes.get(plain[name].channel):
            theirs, own = size[0], sizes[fit.channel][0]
            if theirs.configurations != own.configurations:
                yield (
                    f"ratio: '{name}' has {theirs.configurations} configurations, and must have this channel's "
                    f"{own.configurations}. If they are of one ensemble, give each file's `numbers`"
                )
            elif theirs != own:
                yield (
                    f"ratio: '{name}' is of other configurations ({theirs.ensemble}) than this channel ({own.ensemble})"
                    ". If they are the same, give both channels one `ensemble`"
                )
            if size[1] <= fit.range[1]:
                yield f"ratio: the correlator of '{name}' ends at t = {size[1] - 1}, before the range does"
            other = plain[name].channel
            if "range" not in fit.open_keys and (gap := _gap(records[other], range(fit.range[0], fit.range[1] + 1))):
                yield f"ratio: the range must leave out t = {gap[0]}. {_lacking(other, records[other])}"
