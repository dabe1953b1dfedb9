"""Writing out [defaults] and the entries of [[fits]] that stand for several. Other mistakes are left to the models."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import islice, product
from typing import Any

from lapht.card.analysis import Fit
from lapht.card.measurement import AVERAGES, BY_SYMMETRY, OF_FILES, Channel
from lapht.errors import InputError, suggest

Table = dict[str, Any]

_MOST_FITS = 5000
_CEILINGS = ("ceiling", "ceiling_cm")


def write_out(tables: Table) -> dict[str, str]:
    """Changes the tables. Returns where the text has each key that has moved, as in fits[7] → fits[2]."""
    defaults, origins = _table(tables.get("defaults")), dict[str, str]()
    for section, model in (("channels", Channel), ("fits", Fit)):
        keys = [key for key, own in model.model_fields.items() if not own.exclude]
        if unknown := [key for key in _table(defaults.get(section)) if key not in keys]:
            raise InputError(f"defaults.{section}.{unknown[0]}: unknown key; {suggest(unknown[0], keys)}")
    channels = _table(tables.get("channels"))
    for name, own in channels.items():
        if isinstance(own, dict):
            taken = _channel_defaults(own, _table(defaults.get("channels")))
            origins |= {f"channels.{name}.{key}": f"defaults.channels.{key}" for key in taken}
            own.update(taken)
    if isinstance(entries := tables.get("fits"), list):
        shared, tables["fits"] = _table(defaults.get("fits")), []
        for position, entry in enumerate(entries):
            written = _fits(shared | entry, list(channels), f"fits[{position}]") if isinstance(entry, dict) else [entry]
            for fit in islice(written, max(0, _MOST_FITS + 1 - len(tables["fits"]))):
                key = f"fits[{len(tables['fits'])}]"
                origins[key] = f"fits[{position}]"
                origins |= {f"{key}.{own}": f"defaults.fits.{own}" for own in shared.keys() - _table(entry).keys()}
                tables["fits"].append(fit)
        names = [str(fit["name"]) for fit in map(_table, tables["fits"]) if "name" in fit]
        for name, section in _table(tables.get("scattering")).items():
            if isinstance(levels := _table(section).get("levels"), list):
                found = [(position, own) for position, level in enumerate(levels) for own in _matching(level, names)]
                origins |= {
                    f"scattering.{name}.levels[{n}]": f"scattering.{name}.levels[{position}]"
                    for n, (position, _) in enumerate(found)
                }
                section["levels"] = [own for _, own in found]
    return origins


def _table(value: object) -> Table:
    return value if isinstance(value, dict) else {}


def _channel_defaults(channel: Table, defaults: Table) -> Table:
    """Those that suit its kind. A channel that lists its operators gets no more of them."""
    if "channel" in channel:
        return {}
    if "file" in channel or ("file" in defaults and not channel.keys() & {"operators", *BY_SYMMETRY}):
        suitable = {"file", *OF_FILES, "select"}
    else:
        suitable = {*AVERAGES, "select", *(BY_SYMMETRY if "symmetry" in channel else ())}
    suitable |= {"strangeness", "baryons"} if "symmetry" in channel else set()
    suitable -= {*channel, *(_CEILINGS if channel.keys() & _CEILINGS else ())}
    return {key: value for key, value in defaults.items() if key in suitable}


def _fits(entry: Table, names: list[str], key: str) -> Iterator[Table]:
    if "open_keys" in entry:
        raise InputError(f"{key}.open_keys: unknown key")
    if "channel" not in entry:
        yield {"name": "fit"} | entry
        return
    given = {"channel": entry["channel"], "level": entry.get("level", 0)}
    lists = {word: own if isinstance(own, list) else [own] for word, own in given.items()}
    if empty := [word for word, own in lists.items() if not own]:
        raise InputError(f"{key}.{empty[0]}: the list is empty")
    lists["channel"] = [found for own in lists["channel"] for found in _matching(own, names)]
    several = [word for word, own in given.items() if isinstance(own, list) or lists[word] != [own]]
    template = entry.get("name", "{channel} {level}" if "level" in entry else "{channel}")
    is_template = isinstance(template, str) and (several or "name" not in entry)
    if is_template:
        template += "".join(f" {{{word}}}" for word in several if f"{{{word}}}" not in template and lists[word][1:])
    for channel, level in product(*lists.values()):
        # In this order, braces in a channel's name stay as they are.
        name = template.replace("{level}", str(level)).replace("{channel}", str(channel)) if is_template else template
        yield entry | {"name": name, "channel": channel} | ({"level": level} if "level" in entry else {})


def _matching(pattern: object, names: list[str]) -> list[object]:
    """A name is taken as it is, even with a `*` in it. So is a pattern that matches nothing, to be refused later."""
    if not isinstance(pattern, str) or pattern in names or "*" not in pattern:
        return [pattern]
    return [name for name in names if fnmatchcase(name, pattern.replace("[", "[[]"))] or [pattern]
