"""Keeping Dask workers alive as batch jobs, and noticing when that cannot succeed."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lapht import progress
from lapht.cluster.queues import ENDED, RUNNING, Queue, QueueError
from lapht.errors import ComputationError, InputError

END_MARK = "lapht: the job ended with status"
"""A job's script writes it last, which tells of its end even if the queue cannot be asked."""

_FIRST_SECONDS, _MOST_SECONDS = 2.0, 20.0  # between two questions to the queue
_SECONDS_BETWEEN_REMINDERS = 300
_ROUNDS = 3  # of jobs that may end in vain
_LAST_LINES = 15

Script = Callable[[str, Path], str]
"""script(the worker's name, its log)"""


@dataclass
class Job:
    name: str
    number: str
    log: Path
    state: str = "submitted"

    def last_lines(self) -> list[str]:
        lines: list[str] = []
        for path in (self.log, self.log.with_suffix(".pbs")):
            with suppress(OSError), path.open("rb") as file:
                file.seek(max(0, path.stat().st_size - 2**13))
                lines += filter(str.strip, file.read().decode(errors="replace").splitlines())
        return lines[-_LAST_LINES:]

    @property
    def ending(self) -> str:
        if lines := self.last_lines():
            return f"The end of {self.log}:" + "".join(f"\n    {line}" for line in lines)
        return f"It left nothing in {self.log}. Check that the nodes can write there"


class BatchJobs:
    def __init__(self, queue: Queue, script: Script, folder: Path, joined: Collection[str]) -> None:
        """`folder` is the results folder. `joined` grows by the name of each worker that reaches the scheduler."""
        self._queue, self._script, self._folder, self._joined = queue, script, folder, joined
        self._jobs: list[Job] = []
        self._accepted = self._stillborn = self._fruitless = self._results = 0
        self._due, self._pause, self._said, self._said_at = 0.0, _FIRST_SECONDS, "", 0.0
        self._warned: set[str] = set()

    def cancel(self) -> None:
        if self._jobs:
            self._queue.cancel([job.number for job in self._jobs])

    def tend(self, wanted: int) -> None:
        """Call it often. It replaces jobs that have ended, and raises once there is no hope in that."""
        if time.monotonic() < self._due:
            return
        self._ask()
        ended = [job for job in self._jobs if job.state == ENDED]
        self._jobs = [job for job in self._jobs if job.state != ENDED]
        for job in sorted(ended, key=lambda job: job.name not in self._joined):
            self._judge(job, wanted, last=not self._jobs and not any(own.name in self._joined for own in ended))
        self._report()
        # After a death at the start, only a worker that runs shows that another job may fare better.
        works = any(job.name in self._joined for job in [*self._jobs, *ended])
        if not self._stillborn or (works and self._stillborn < _ROUNDS * wanted) or not self._jobs:
            self._submit(wanted)
        self._due, self._pause = time.monotonic() + self._pause, min(_MOST_SECONDS, 1.5 * self._pause)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            progress.warn(message)

    def _ask(self) -> None:
        try:
            states = self._queue.states([job.number for job in self._jobs]) if self._jobs else {}
        except QueueError as error:
            self._warn_once(f"the queue cannot be asked about the jobs, so only their logs are watched: {error}")
            states = {}
        for job in self._jobs:
            job.state = states.get(job.number, job.state)
            # A job that the queue has put back waits again, with its earlier end still in the log.
            if job.number not in states and any(line.startswith(END_MARK) for line in job.last_lines()[-1:]):
                job.state = ENDED

    def _judge(self, job: Job, wanted: int, last: bool) -> None:
        if job.name not in self._joined:
            self._stillborn += 1
            text = f"batch job {job.number} ended before its worker reached lapht"
            if last:
                raise ComputationError(f"{text}, and no other job is left. Finished results are kept. {job.ending}")
            progress.warn(f"{text}. {job.ending}")
            return
        results = sum(1 for _ in self._folder.glob("*/*.h5"))
        self._fruitless, self._results = (self._fruitless + 1) * (results == self._results), results
        self._stillborn = 0
        if self._fruitless >= _ROUNDS * wanted:
            raise ComputationError(
                f"{self._fruitless} batch jobs in a row ended with no new result. They may need more `walltime` or "
                f"`memory` in [cluster]. {job.ending}"
            )
        progress.say(f"batch job {job.number} has ended; its log is {job.log}")

    def _submit(self, wanted: int) -> None:
        while len(self._jobs) < wanted:
            name = f"lapht-{uuid.uuid4().hex[:8]}"
            log = self._folder / "jobs" / f"{name}.log"
            log.with_suffix(".sh").write_text(self._script(name, log), errors="surrogateescape")
            try:
                self._jobs.append(Job(name, self._queue.submit(log.with_suffix(".sh")), log))
            except QueueError as error:
                log.with_suffix(".sh").unlink()
                if not self._accepted:
                    raise InputError(
                        f"cannot submit a batch job: {error}. Check [cluster], or give --workers 0"
                    ) from None
                self._fruitless += not self._jobs
                if self._fruitless >= _ROUNDS * max(wanted, _ROUNDS):
                    raise ComputationError(f"no job is left, and the queue refuses new ones: {error}") from None
                self._warn_once(f"a batch job was refused: {error}")
                return
            self._accepted, self._pause = self._accepted + 1, _FIRST_SECONDS

    def _report(self) -> None:
        waiting = Counter(job.state for job in self._jobs if job.state != RUNNING and job.name not in self._joined)
        working = sum(job.name in self._joined for job in self._jobs)
        starting, reasons = len(self._jobs) - waiting.total() - working, ", ".join(sorted(waiting))
        counts = {f"waiting in the queue ({reasons})": waiting.total(), "starting": starting, "working": working}
        text = ", ".join(f"{count} {state}" for state, count in counts.items() if count)
        remind = not working and time.monotonic() - self._said_at > _SECONDS_BETWEEN_REMINDERS
        if text and (text != self._said or remind):
            self._said, self._said_at = text, time.monotonic()
            progress.say(f"batch jobs: {text}")
