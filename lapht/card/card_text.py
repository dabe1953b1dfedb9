"""A card as TOML, with its short forms written out."""

from collections.abc import Iterable, Mapping

import tomli_w

from lapht.card.analysis import AUTO, Fit
from lapht.card.models import Card
from lapht.text import key_lines


def card_text(card: Card, chosen: Mapping[str, Fit] | None = None) -> str:
    """`chosen` fits take the place of those of their names."""
    tables = card.model_dump(exclude_unset=True, exclude_none=True, exclude={"defaults", "levels", "fits"})
    fits = fits_text((chosen or {}).get(fit.name, fit) for fit in card.fits)
    return "\n".join(filter(None, [tomli_w.dumps(tables), fits]))


def fits_text(fits: Iterable[Fit]) -> str:
    entries = []
    for fit in fits:
        keys = fit.model_dump(exclude_unset=True, exclude_none=True) | dict.fromkeys(fit.open_keys, AUTO)
        entries.append("[[fits]]\n" + "".join(f"{line}\n" for line in key_lines(keys)))
    return "\n".join(entries)
