"""What other libraries warn of. A user gets one plain line if it bears on the results, and otherwise nothing."""

import logging
import re
import sys
import warnings

from lapht import progress

_said: set[str] = set()


def _show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    text = " ".join(str(message).split())
    if re.search("Glyph .* missing from", text):
        text = "the plots' font lacks some letters of the card's names, and shows boxes for them"
    elif not issubclass(category, RuntimeWarning):  # the others are about how the library is called
        return
    elif "encountered in" in text:
        text = f"a number left its range ({text}). Check the results for a NaN or an infinity"
    if text not in _said:
        _said.add(text)
        progress.warn(text)


def install() -> None:
    """Python's -W option and PYTHONWARNINGS bring the raw ones back."""
    if not sys.warnoptions:
        _said.clear()
        warnings.showwarning = _show
        logging.lastResort = logging.NullHandler()  # they log of their caches and fonts, which they mend themselves
