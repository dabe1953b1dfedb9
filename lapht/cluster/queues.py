"""Talking to SLURM and PBS: submitting a script, asking after jobs, and cancelling them."""

import os
import re
import shlex
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from lapht.card.machine import Cluster

RUNNING, ENDED = "running", "ended"
"""Any other state is the reason for which a job waits."""

_SECONDS = 120


class QueueError(Exception):
    pass


class Queue(ABC):
    def __init__(self, section: Cluster) -> None:
        self._section = section

    def environment(self) -> dict[str, str]:
        return dict(os.environ)

    def _call(self, *words: str, harmless: str | None = None) -> str:
        """Returns the output. A failure whose message matches `harmless` is none."""
        try:
            done = subprocess.run(
                words, env=self.environment(), stdin=subprocess.DEVNULL, capture_output=True, timeout=_SECONDS
            )
        except OSError as error:
            raise QueueError(f"{words[0]}: {error.strerror}") from None
        except subprocess.TimeoutExpired:
            raise QueueError(f"{words[0]} did not answer in {_SECONDS} s") from None
        said = " ".join(done.stderr.decode(errors="replace").split())
        if done.returncode and not (harmless and re.search(harmless, said, re.IGNORECASE)):
            raise QueueError(said or f"{words[0]} ended with status {done.returncode}")
        return done.stdout.decode(errors="replace")

    def word(self, text: str) -> str:
        """The text as one word of a directive."""
        return shlex.quote(text)

    @abstractmethod
    def log_directives(self, log: Path) -> list[str]:
        """Where the queue's own messages go, such as that on the time limit."""

    @abstractmethod
    def submit(self, script: Path) -> str:
        """Returns the job's number."""

    @abstractmethod
    def states(self, numbers: Sequence[str]) -> dict[str, str]: ...

    @abstractmethod
    def cancel(self, numbers: Sequence[str]) -> None: ...


def _listed(output: str, numbers: Sequence[str]) -> dict[str, list[str]]:
    """The words of each job's line."""
    lines = [line.split() for line in output.splitlines()]
    rows = {found[0]: words for words in lines if words and (found := re.match(r"\d+", words[0]))}
    rest = [words for words in lines if words and not re.match(r"(?i)\d|job|-|cluster:", words[0])]
    if rest and not rows:
        raise QueueError(f"its list of jobs is not understood: {' '.join(rest[0])[:200]}")
    return {number: rows[number] for number in numbers if number in rows}


class Slurm(Queue):
    # These say how to reach the queue. The other SLURM_ variables describe the job that lapht itself may run in.
    _SITE = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_ROOT", "SLURM_HOME", "SLURM_SACK", "SLURM_TOPO_CONF")
    _WAITING = frozenset({"PENDING", "PD", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "SUSPENDED"})
    _ENDED = frozenset({"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY", "BOOT_FAIL"})
    _cluster: tuple[str, ...] = ()  # for a job that a directive sent to another one

    def environment(self) -> dict[str, str]:
        """Inherited limits would conflict with the script's, or override them. SQUEUE_ filters would hide jobs."""
        overriding = ["SLURM_", "SRUN_CPUS", "SQUEUE_", "SCANCEL_", "SBATCH_MEM_PER_", "SBATCH_ARRAY", "SBATCH_WAIT"]
        overriding += ["SBATCH_OUTPUT", "SBATCH_ERROR", "SBATCH_OPEN_MODE"]
        keys = {"queue": "SBATCH_PARTITION", "account": "SBATCH_ACCOUNT", "walltime": "SBATCH_TIMELIMIT"}
        overriding += [name for key, name in keys.items() if key in self._section.model_fields_set]
        return {
            name: value
            for name, value in os.environ.items()
            if name.startswith(self._SITE) or not name.startswith(tuple(overriding))
        }

    def word(self, text: str) -> str:
        return shlex.quote(text.replace("\\", "\\\\"))  # sbatch takes a backslash for an escape even within quotes

    def log_directives(self, log: Path) -> list[str]:
        # In a file's name % starts a pattern, unless the name holds a backslash.
        text = str(log)
        pattern = text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")
        return [f"-o {self.word(pattern)}", "--open-mode=append"]

    def submit(self, script: Path) -> str:
        output = self._call("sbatch", str(script))
        found = re.search(r"(?m)(?:batch job |^)(\d+)(?:(?: on cluster |;)(\S+))?\s*$", output)
        if not found:
            raise QueueError(f"sbatch gave no job number: {output.strip()[:200]}")
        self._cluster = ("-M", found[2]) if found[2] else ()
        return found[1]

    def states(self, numbers: Sequence[str]) -> dict[str, str]:
        question = ("squeue", *self._cluster, "--all", "-h", "-o", "%i %T %r", "-j", ",".join(numbers))
        states = dict.fromkeys(numbers, ENDED)
        for number, words in _listed(self._call(*question, harmless="invalid job id"), numbers).items():
            if self._WAITING & set(words):
                states[number] = " ".join(words[2:]) or "pending"
            elif not self._ENDED & set(words):
                states[number] = RUNNING
        return states

    def cancel(self, numbers: Sequence[str]) -> None:
        with suppress(QueueError):  # they may have ended already
            self._call("scancel", *self._cluster, *numbers)


class Pbs(Queue):
    _STATES = (("QWT", "queued"), ("HS", "held"), ("CFX", ENDED))

    def log_directives(self, log: Path) -> list[str]:
        # PBS copies its file into place at the end, through a shell, and has no way to quote a name for that.
        own = str(log.with_suffix(".pbs"))
        return ["-j oe", f"-o {own if re.fullmatch(r'[A-Za-z0-9_./+-]+', own) else os.devnull}"]

    def submit(self, script: Path) -> str:
        output = self._call("qsub", str(script))
        if not (found := re.search(r"(?m)^\d+", output)):
            raise QueueError(f"qsub gave no job number: {output.strip()[:200]}")
        return found[0]

    def states(self, numbers: Sequence[str]) -> dict[str, str]:
        states = dict.fromkeys(numbers, ENDED)
        output = self._call("qstat", *numbers, harmless="unknown job|has finished")
        for number, words in _listed(output, numbers).items():
            letter = next((word for word in reversed(words) if len(word) == 1 and word.isupper()), "R")
            states[number] = next((state for letters, state in self._STATES if letter in letters), RUNNING)
        return states

    def cancel(self, numbers: Sequence[str]) -> None:
        with suppress(QueueError):
            self._call("qdel", *numbers)
