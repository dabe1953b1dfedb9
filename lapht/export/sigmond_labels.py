"""Operators under the exact names by which sigmond looks them up."""

import re
from dataclasses import replace

from lapht import progress
from lapht.card.models import Card
from lapht.formats.correlators.sigmond_bins import Label
from lapht.operators.labels import HadronLabel, momentum_text, parse_hadron, words_of
from lapht.operators.model import Options
from lapht.operators.product_labels import MULTIPLETS, parse_product
from lapht.operators.resolve import resolve
from lapht.results.manifest import ChannelRecord

_LONGEST_NAME = 24
# sigmond keeps these in a few bits each, and a larger one would pass for another operator.
_LONGEST_DISPLACEMENT, _LAST_INDEX, _LAST_OCCURRENCE = 7, 1023, 63
_HIGHEST_ISOSPIN = 5  # doubled


def sigmond_labels(card: Card, channel: ChannelRecord) -> list[Label]:
    labels, options = [], card.operators.options
    if channel.imported and not channel.sector:
        progress.warn("sigmond's labels need quantum numbers; with no `symmetry` in the card these are placeholders")
    for index, text in enumerate(channel.operators):
        if channel.imported:
            momentum = channel.momentum or (0, 0, 0)
            sector = channel.sector or (0, 0, momentum, "A1" if any(momentum) else "A1g", 1)
        else:
            own = resolve(text, options)[0].numbers
            sector = (own.twice_isospin, own.strangeness, own.momentum, own.irrep, own.row)
            known = _in_grammar(text, options) if own.twice_i3 == own.twice_isospin else None
            if known and Label(known, "BL") not in labels:
                labels.append(Label(known, "BL"))
                continue
        twice_isospin, strangeness, momentum, irrep, row = sector
        name = re.sub(r"[^A-Za-z0-9]+", "_", text if channel.imported else _name(text)).strip("_")
        symmetry = f"{MULTIPLETS[twice_isospin]} S={strangeness} {momentum_text(momentum)} {irrep}_{row}"
        labels.append(Label(f"{symmetry} {name[:_LONGEST_NAME] or 'operator'} {index}", "GI"))
        if not channel.imported:
            progress.say(f"sigmond has no label for '{text}', so it is named '{labels[-1].text}'")
    if channel.sector and channel.sector[0] > _HIGHEST_ISOSPIN:
        progress.warn(f"some versions of sigmond know no {MULTIPLETS[channel.sector[0]]}, and will refuse these labels")
    return labels


def _name(text: str) -> str:
    """What the quantum numbers leave unsaid."""
    first, *rest = words_of(text)
    return " ".join([*first.split("_")[1:], *rest[1:]] if first.startswith("iso") else rest[2:])


def _in_grammar(text: str, options: Options) -> str | None:
    first, *rest = words_of(text)
    if first == "glueball":
        return text if rest[-1] == "TrEig" else None
    if not first.startswith("iso"):
        hadron = _hadron(parse_hadron(first, rest), options)
        return str(hadron) if _fits(hadron) else None
    pair = parse_product(text)
    hadrons = tuple(_hadron(own, options) for own in pair.hadrons)
    is_known = len(hadrons) == 2 and pair.twice_isospin <= _HIGHEST_ISOSPIN  # it has no text for three hadrons
    fits = is_known and all(map(_fits, hadrons)) and (pair.occurrence or 0) <= _LAST_OCCURRENCE
    return str(replace(pair, hadrons=hadrons, twice_i3=None)) if fits else None


def _fits(label: HadronLabel) -> bool:
    return (label.length or 0) <= _LONGEST_DISPLACEMENT and (label.index or 0) <= _LAST_INDEX


def _hadron(label: HadronLabel, options: Options) -> HadronLabel:
    """sigmond leaves out its own default length, whatever the card's is."""
    default, of_card = (2, options.baryon_length) if label.flavour.is_baryon else (3, options.meson_length)
    length = label.length or of_card
    shape = "LSD" if label.shape == "PSD" else label.shape
    return replace(label, shape=shape, length=None if shape == "SS" or length == default else length, twice_i3=None)
