"""What `lapht inspect` says of one file of another code's modes or quark lines."""

import glob
import re
from pathlib import Path
from typing import Any

from lapht.formats.solved import FORMATS
from lapht.text import key_lines


def solved_facts(path: Path) -> dict[str, Any] | None:
    """None for any other file. `card` names its siblings too, whose names differ in their numbers."""
    for name, kind in FORMATS.items():
        if found := kind.describe(path):
            key, words = found
            pattern = f"{glob.escape(str(path.absolute().parent))}/{re.sub('[0-9]+', '*', glob.escape(path.name))}"
            other = "light" if key == "eigenvectors" else "eigenvectors"
            lines = [f"# {words}", f"# Add `{other}`. `lapht check` then tests the files.", "[solved]"]
            card = "\n".join([*lines, *key_lines({"format": name, key: pattern}), ""])
            return {"format": name, "key": key, "about": words, "card": card}
    return None
