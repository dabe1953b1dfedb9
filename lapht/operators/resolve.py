"""The operators that a label names."""

from lapht.errors import InputError
from lapht.operators import single
from lapht.operators.labels import EXAMPLE, parse_hadron, words_of
from lapht.operators.model import Operator, Options


def resolve(text: str, options: Options) -> list[Operator]:
    """One operator or, for a label with `*`, all that match. Raises InputError if there is none."""
    try:
        words = words_of(text)
        if not words:
            raise InputError(f"the label is empty; one looks like '{EXAMPLE}'")
        return [single.operator(label, options) for label in single.expand(parse_hadron(words[0], words[1:]), options)]
    except InputError as error:
        raise InputError(f"operator '{text}': {error}") from None
