"""What `lapht clean` may delete."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lapht import progress
from lapht.errors import LostResultError
from lapht.results.claims import REMOVABLE, Claims, needs_of
from lapht.results.folder import ResultsFolder
from lapht.wick.plan import BACKWARD, RAW, SINK_VEV, SOURCE_VEV


@dataclass(frozen=True)
class Cleaning:
    files: dict[Path, int]  # and their sizes
    waiting: dict[Path, str]  # the holders of claims that keep other files, and their cards


def clean(folder: ResultsFolder, keep: Collection[str], delete: bool) -> Cleaning:
    claims, files, waiting = Claims(folder.store), {}, {}
    claims.add(folder.manifest.card, needs_of(folder))  # an earlier lapht staked none
    claims.holders()

    @cache
    def verify(name: str) -> None:
        """A damaged file is set aside, and what it is made from then counts as unused."""
        try:
            with folder.store.read(name) as reader:
                for dataset in filter(reader.__contains__, (RAW, BACKWARD, SINK_VEV, SOURCE_VEV)):
                    reader.array(dataset)
        except LostResultError as error:
            progress.warn(str(error))

    with progress.task("configurations", len(claims.by_modes)) as advance:
        for modes in list(claims.by_modes):
            if claims.spare(modes, {})[0]:
                for name in {name for _, need in claims.by_modes[modes] for name in need.correlators}:
                    if name and folder.has(name):
                        verify(name)
                # Holders are read as late as can be, since a job may start meanwhile.
                spare, holders = claims.spare(modes, claims.holders() | {folder.manifest.card: folder.path})
                for path in [folder.path / name for name in spare if _is_removable(name, keep)]:
                    files[path] = path.stat().st_size
                    if delete:
                        path.unlink(missing_ok=True)
                for holder in holders:
                    with suppress(OSError, ValueError, KeyError):
                        waiting[holder] = json.loads(holder.read_bytes())["card"]
            advance(1)
    return Cleaning(files, waiting)


def _is_removable(name: str, keep: Collection[str]) -> bool:
    """Names come from files that anyone may have edited, so only those of these stages' results count."""
    match = re.fullmatch(r"([a-z]+)/[0-9a-f]+\.h5", name)
    return match is not None and match[1] in REMOVABLE and match[1] not in keep
