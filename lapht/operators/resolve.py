"""The operators that a label names."""

from dataclasses import replace

from lapht.errors import InputError
from lapht.operators import glueballs, localized, products, single
from lapht.operators.labels import EXAMPLE, parse_hadron, pick, words_of
from lapht.operators.model import Operator, Options
from lapht.operators.product_labels import parse_product
from lapht.symmetry.isospin import FLAVOURS
from lapht.symmetry.point_group import Vector


def resolve(text: str, options: Options) -> list[Operator]:
    """One operator or, for a label with `*`, all that match. Raises InputError if there is none."""
    try:
        words = words_of(text)
        if not words:
            raise InputError(f"the label is empty; one looks like '{EXAMPLE}'")
        if _is_product(words[0]):
            label = parse_product(text)
            return products.operators(label, options) if label.hadrons else [localized.operator(label)]
        if pick(words[0], [*FLAVOURS, glueballs.NAME], "a flavour") == glueballs.NAME:
            return [glueballs.operator(words[1:], options)]
        return [single.operator(label, options) for label in single.expand(parse_hadron(words[0], words[1:]), options)]
    except InputError as error:
        raise InputError(f"operator '{text}': {error}") from None


def _is_product(first_word: str) -> bool:
    return first_word.lower().startswith("iso")


def partner(operator: Operator, momentum: Vector, row: int, options: Options) -> Operator:
    """The same operator in another row, or at a rotated total momentum."""
    if (momentum, row) == (operator.numbers.momentum, operator.numbers.row):
        return operator
    first, *rest = words_of(operator.label)
    if _is_product(first):
        return resolve(str(products.moved(parse_product(operator.label), momentum, row)), options)[0]
    return single.operator(replace(parse_hadron(first, rest), momentum=momentum, row=row), options)
