"""Sharing configurations out among Dask workers. They hand over results through the results folder alone."""

import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue
import distributed

from lapht import progress
from lapht.card.load import CardFile
from lapht.card.machine import Cluster
from lapht.errors import ComputationError, InputError
from lapht.pipeline.configuration import Outcome

_CONNECT_SECONDS = 10
_WATCH_SECONDS = 2
_SECONDS_BETWEEN_REMINDERS = 300
_SETTINGS = {
    "distributed.scheduler.allowed-failures": 3,
    # A long call into a driver is no sign of a dead worker, and a closed connection shows one that is.
    "distributed.scheduler.worker-ttl": "1h",
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.admin.tick.limit": "1h",
}
# Whoever can reach a Dask cluster can run code as its owner, so ours have keys of their own and no dashboard.
_PRIVATE = {"security": True, "silence_logs": logging.CRITICAL}
_NO_DASHBOARD = "127.0.0.1:0"

Task = Callable[[], tuple[Outcome, list[str]]]
"""It gives the messages that it would have printed, too."""


def outcomes(
    file: CardFile, section: Cluster, folder: Path, gib: float, tasks: Mapping[int, Task]
) -> Iterator[tuple[int, Outcome]]:
    """As they come. The task of a lost worker goes to another; one that keeps killing its workers has failed."""
    workers, jobs = min(section.workers, len(tasks)), Submissions()
    with dask.config.set(_SETTINGS), _client(file, section, folder, gib, workers, jobs) as client:
        pending = {client.submit(task, pure=False): index for index, task in tasks.items()}
        reminded = time.monotonic()
        while pending:
            with suppress(TimeoutError):
                distributed.wait(list(pending), _WATCH_SECONDS, "FIRST_COMPLETED")
            for future in [own for own in pending if own.done()]:
                yield pending.pop(future), _outcome(future)
            if pending and section.kind in ("slurm", "pbs"):
                jobs.check()
                client.cluster.scale(workers)  # replaces jobs that have ended
            if time.monotonic() - reminded > _SECONDS_BETWEEN_REMINDERS and not client.nthreads():
                reminded = time.monotonic()
                progress.say(f"waiting for workers; batch jobs write to {folder / 'jobs'}")


def _outcome(future: Any) -> Outcome:
    try:
        outcome, messages = future.result()
    except distributed.KilledWorker as error:
        return Outcome(failure=f"{error.allowed_failures + 1} workers died on it. They may lack memory or time")
    except distributed.CancelledError:
        raise ComputationError("the Dask scheduler was lost. Finished results are kept; run again") from None
    except ImportError as error:
        raise InputError(f"a worker cannot import {error.name}. Start the workers where lapht is installed") from None
    for message in messages:
        progress.say(message)
    return outcome


@contextmanager
def _client(
    file: CardFile, section: Cluster, folder: Path, gib: float, workers: int, jobs: "Submissions"
) -> Iterator[Any]:
    with ExitStack() as stack:
        logger = logging.getLogger("distributed")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        if section.scheduler:
            yield stack.enter_context(_connect(file, section.scheduler))
            return
        if section.kind == "local":
            cluster = _local(workers, stack.enter_context(tempfile.TemporaryDirectory(prefix="lapht-")))
        else:
            cluster = batch_jobs(section, folder, gib, jobs)
        stack.enter_context(cluster)
        cluster.scale(workers)
        yield stack.enter_context(distributed.Client(cluster))


def _connect(file: CardFile, scheduler: str) -> Any:
    written = next((path for path in (Path(scheduler), file.locate(scheduler)) if path.is_file()), None)
    where = {"scheduler_file": str(written)} if written else {"address": scheduler}
    try:
        if not written and ":" not in scheduler:
            raise ValueError("it is neither HOST:PORT nor a file")
        return distributed.Client(**where, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        raise InputError(
            f"cannot reach the Dask scheduler {scheduler}: {error}. Start it with `dask scheduler`"
        ) from None


@dataclass
class Submissions:
    accepted: int = 0
    refusals: list[str] = field(default_factory=list)

    def noting(self, job: Any) -> type:
        """dask-jobqueue hangs on a job that the queue refuses, so such a job passes for one that never starts."""

        async def start(own: Any) -> None:
            try:
                await job.start(own)
                self.accepted += 1
            except (OSError, RuntimeError, ValueError) as error:
                self.refusals.append(" ".join(str(error).rpartition("stderr:")[2].split()))
                await distributed.deploy.spec.ProcessInterface.start(own)

        return type(job.__name__, (job,), {"start": start})

    def check(self) -> None:
        refusals, self.refusals = dict.fromkeys(self.refusals), []
        for reason in refusals:
            if not self.accepted:
                raise InputError(f"cannot submit a batch job: {reason}. Check [cluster], or give --workers 0")
            progress.warn(f"a batch job was refused: {reason}")


def _local(workers: int, scratch: str) -> Any:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = os.environ.get("POCL_MAX_PTHREAD_COUNT") or str(max(1, cores // workers))
    return distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=True,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address=_NO_DASHBOARD,
        scheduler_kwargs={"dashboard": False},
        local_directory=scratch,
        env={"POCL_MAX_PTHREAD_COUNT": threads},
        **_PRIVATE,
    )


def batch_jobs(section: Cluster, folder: Path, gib: float, jobs: Submissions) -> Any:
    """A cluster that has submitted nothing yet."""
    logs = folder.resolve() / "jobs"
    logs.mkdir(exist_ok=True)
    scheduler = {"dashboard": False, "dashboard_address": _NO_DASHBOARD}
    kind = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}[section.kind]
    return kind(
        job_cls=jobs.noting(kind.job_cls),
        job_name="lapht",
        queue=section.queue,
        account=section.account,
        walltime=section.walltime,
        cores=section.cores,
        processes=1,
        memory=f"{gib:.2f}GiB",
        job_extra_directives=section.directives,
        job_script_prologue=[f"export POCL_MAX_PTHREAD_COUNT={section.cores}", *section.prologue],
        worker_extra_args=["--nthreads 1", "--memory-limit 0", "--no-dashboard"],
        interface=section.interface,
        python=sys.executable,
        log_directory=str(logs),
        shared_temp_directory=str(logs),
        scheduler_options=scheduler,
        **_PRIVATE,
    )
