"""Which modes, lines and tensors have been used, and which some card or running job still needs.

run.json has only the card that ran last. So every run also leaves a claim, which lists the files of each of its
configurations. A claim is held by the card's path, until that card changes, and by each job that is at work on it.
"""

import json
import os
import socket
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import psutil

from lapht.atomic import write_text
from lapht.digest import digest
from lapht.errors import LostResultError
from lapht.results.folder import ResultsFolder
from lapht.results.store import Store

REMOVABLE = ("modes", "quarks", "hadrons")


class Need(NamedTuple):
    """Of one card on one configuration."""

    modes: str
    others: list[str]  # its lines and tensors
    correlators: list[str | None]


def needs_of(folder: ResultsFolder) -> list[Need]:
    channels = [name for name, own in folder.manifest.channels.items() if not (own.imported or own.source)]
    return [
        Need(own.modes, [*own.quarks, *own.hadrons.values()], list(map(own.correlator_file, channels)))
        for own in folder.configurations
        if own.modes
    ]


class Claims:
    def __init__(self, store: Store) -> None:
        self._store, self._folder = store, store.folder / "claims"
        self._read: set[str] = set()
        self.by_modes: dict[str, list[tuple[str, Need]]] = defaultdict(list)  # each with its claim's name

    def stake(self, folder: ResultsFolder, holder: str | None = None) -> None:
        """For the folder's card, or for another holder."""
        if needs := needs_of(folder):
            card = str(folder.manifest.card_path)
            write_text(self._folder / f"{digest(needs)}.json", json.dumps(needs))
            text = json.dumps({"claim": digest(needs), "card": card})
            write_text(self._folder / (holder or f"{digest(card)}.card"), text)

    @contextmanager
    def working_on(self, folder: ResultsFolder) -> Iterator[None]:
        holder = f"{socket.gethostname()}.{os.getpid()}.job"
        try:
            self.stake(folder)
            self.stake(folder, holder)
            yield
        finally:
            with suppress(OSError):
                (self._folder / holder).unlink()

    def add(self, claim: str, needs: list[Need]) -> None:
        self._read.add(claim)
        for need in needs:
            self.by_modes[need.modes].append((claim, need))

    def holders(self) -> dict[str, Path]:
        """By claim, as they are now. A job on another host is taken to be alive."""
        for path in self._folder.glob("*.json"):
            if path.stem not in self._read:
                with suppress(OSError, ValueError, TypeError):
                    self.add(path.stem, [Need(*own) for own in json.loads(path.read_bytes())])
        found = {}
        for path in [*self._folder.glob("*.job"), *self._folder.glob("*.card")]:
            host, _, process = path.stem.rpartition(".")
            if not (host == socket.gethostname() and process.isdigit() and not psutil.pid_exists(int(process))):
                with suppress(OSError, ValueError, TypeError, KeyError):
                    found[json.loads(path.read_bytes())["claim"]] = path
        return found

    def is_met(self, need: Need) -> bool:
        return bool(need.correlators) and all(map(self._store.has, need.correlators))

    @cached_property
    def _modes_of_strays(self) -> set[str]:
        """Of lines that no claim lists, and that may never have been used."""
        listed, found = {name for own in self.by_modes.values() for _, need in own for name in need.others}, set()
        for name in {f"quarks/{path.name}" for path in self._store.folder.glob("quarks/*.h5")} - listed:
            with suppress(LostResultError):
                found.add(f"modes/{json.loads(self._store.attributes(name)['inputs'])['modes']}.h5")
        return found

    def spare(self, modes: str, holders: dict[str, Path]) -> tuple[list[str], list[Path]]:
        """The stored files of one configuration that have served, and the holders that still need some of its files."""
        used, needed, unused, waiting = set[str](), set[str](), set[str](), []
        for claim, need in self.by_modes[modes]:
            if self.is_met(need):
                used.update([modes, *need.others])
            elif claim in holders:
                needed.update([modes, *need.others])
                waiting.append(holders[claim])
            else:
                unused.update(name for name in need.others if name.startswith("quarks/"))
        # Lines are of no use without the very modes that they were solved with.
        if modes in self._modes_of_strays or any(map(self._store.has, unused - used)):
            needed.add(modes)
        return sorted(filter(self._store.has, used - needed)), waiting * any(map(self._store.has, used & needed))

    def drop_modes(self, modes: str) -> None:
        if self._store.has(modes) and modes in self.spare(modes, self.holders())[0]:
            (self._store.folder / modes).unlink(missing_ok=True)
