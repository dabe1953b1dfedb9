"""Why configurations and fits failed. Each reason is a file of its own, so that runs on one folder lose none."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lapht.atomic import write_text
from lapht.digest import digest


@dataclass(frozen=True)
class Failures:
    """Those of one card."""

    folder: Path
    card: str

    def _path(self, name: str) -> Path:
        return self.folder / "failures" / f"{digest(self.card)}-{digest(name)}.json"

    def record(self, name: str, reason: str) -> None:
        write_text(self._path(name), json.dumps({name: reason}))

    def clear(self, name: str) -> None:
        if self._path(name).exists():
            self._path(name).unlink(missing_ok=True)

    def all(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for path in self.folder.glob(f"failures/{digest(self.card)}-*.json"):
            with suppress(OSError, ValueError, TypeError):
                found |= json.loads(path.read_bytes())
        return dict(sorted(found.items()))
