"""A card as TOML, with its short forms written out."""

from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from lapht.card.analysis import AUTO, Fit
from lapht.card.models import Card


def card_text(card: Card, chosen: Mapping[str, Fit] | None = None) -> str:
    """`chosen` fits take the place of those of their names."""
    tables = card.model_dump(exclude_unset=True, exclude_none=True, exclude={"defaults", "levels", "fits"})
    fits = fits_text((chosen or {}).get(fit.name, fit) for fit in card.fits)
    return "\n".join(filter(None, [tomli_w.dumps(tables), fits]))


def fits_text(fits: Iterable[Fit]) -> str:
    entries = []
    for fit in fits:
        keys = fit.model_dump(exclude_unset=True, exclude_none=True) | dict.fromkeys(fit.open_keys, AUTO)
        entries.append("[[fits]]\n" + "".join(f"{key} = {_inline(value)}\n" for key, value in keys.items()))
    return "\n".join(entries)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(own)}" for key, own in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")
