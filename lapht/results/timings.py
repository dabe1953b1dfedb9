"""How long a folder's stages took, which tells how long the rest will take."""

import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lapht.atomic import write_text
from lapht.digest import digest

Timing = tuple[float, float]
"""The seconds that were taken, and the effort: those that the same work is reckoned to take on a typical device."""

_RECENT = 20  # configurations, since machines and cards change


@dataclass(frozen=True)
class Timings:
    folder: Path

    def record(self, configuration: str, stages: Mapping[str, Timing]) -> None:
        name = digest([configuration, sorted(stages)])
        with suppress(OSError):  # nothing rests on it
            write_text(self.folder / "timings" / f"{name}.json", json.dumps(stages))

    def paces(self) -> dict[str, float]:
        """Seconds for each unit of effort, by stage."""
        found: dict[str, list[Timing]] = defaultdict(list)
        with suppress(OSError):
            for path in sorted(self.folder.glob("timings/*.json"), key=lambda own: -own.stat().st_mtime):
                with suppress(ValueError, TypeError, AttributeError):
                    for stage, (seconds, effort) in json.loads(path.read_bytes()).items():
                        found[stage] += [(seconds, effort)] * (0 < effort < 1e18 and 0 <= seconds < 1e18)
        recent = {stage: own[:_RECENT] for stage, own in found.items() if own}
        return {stage: sum(own[0] for own in rows) / sum(own[1] for own in rows) for stage, rows in recent.items()}
