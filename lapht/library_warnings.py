"""What other libraries warn of: a user gets it as one plain line, or not at all if it is meant for developers."""

import logging
import re
import sys
import warnings

from lapht import progress

_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ImportWarning, ResourceWarning)
_said: set[str] = set()


def _say_once(text: str) -> None:
    if (line := " ".join(text.split())) not in _said:
        _said.add(line)
        progress.warn(line)


def _show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    text = str(message)
    if issubclass(category, _FOR_DEVELOPERS) or "Deprecat" in category.__name__:
        return
    if re.search("Glyph .* missing from", text):
        text = "the plots' font lacks some letters of the card's names, and shows boxes for them"
    elif issubclass(category, RuntimeWarning) and "encountered in" in text:
        text = f"a number left its range ({text}). Check the results for a NaN or an infinity"
    _say_once(text)


class _Logged(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not record.name.startswith(("matplotlib", "fontTools")):  # of their caches and fonts, which they mend
            _say_once(record.getMessage())


def install() -> None:
    """Python's -W option and PYTHONWARNINGS bring the raw ones back."""
    if not sys.warnoptions:
        _said.clear()
        warnings.showwarning = _show
        logging.lastResort = _Logged(logging.WARNING)
