"""The two ways a command can fail, each with a message fit for the user."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """The card, a file, an argument or the machine is at fault. Exit status 2."""


class ComputationError(Exception):
    """Valid input, but a solve or a fit did not succeed. Exit status 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, then all of them."""
    options = list(choices)
    near = get_close_matches(word, options, n=1)
    return (f"did you mean '{near[0]}'? " if near else "") + f"Choose from: {', '.join(options) or '(none)'}"
