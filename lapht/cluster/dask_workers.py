"""Sharing tasks out among Dask workers: local processes, those of a running scheduler, or batch jobs."""

import logging
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
import distributed
import psutil
from threadpoolctl import threadpool_limits

from lapht import library_warnings, progress
from lapht.card.machine import Cluster
from lapht.cluster.batch_jobs import BatchJobs
from lapht.cluster.job_scripts import KINDS, Arrivals, job_script, shared_keys
from lapht.errors import ComputationError, InputError, suggest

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
_NO_DASHBOARD = "127.0.0.1:0"

_ONE_AT_A_TIME = threading.Lock()  # a worker may have many threads, but it has one device

Task = Callable[[int], str | None]
"""It is called with its local worker's number, and returns why it failed, if it did."""
Tend = Callable[[int], None]
"""tend(the number of workers wanted) looks after them."""


def share_out(
    tasks: Mapping[str, Task], section: Cluster, folder: Path, gib: float, locate: Callable[[str], Path]
) -> Iterator[tuple[str, str | None]]:
    """Their outcomes come as they are ready. A lost worker's task goes to another, unless it keeps killing them.

    `folder` is the results folder, `gib` the memory of a batch job, and `locate` finds a file that the card names.
    """
    with dask.config.set(_SETTINGS), ExitStack() as stack:
        logger = logging.getLogger("distributed")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        if section.scheduler:
            client, tend = _running_scheduler(stack, section.scheduler, locate)
        elif section.kind == "local":
            client, tend = _local(stack, min(section.workers, len(tasks)))
        else:
            client, tend = _batch_jobs(stack, section, folder.resolve(), gib)
        pending = {client.submit(_on_worker, task, pure=False): name for name, task in tasks.items()}
        while pending:
            tend(min(section.workers, len(pending)))
            with suppress(TimeoutError):
                distributed.wait(list(pending), _WATCH_SECONDS, "FIRST_COMPLETED")
            for future in [own for own in pending if own.done()]:
                yield pending.pop(future), _outcome(future)


def _on_worker(task: Task) -> tuple[str | None, list[str]]:
    """With the messages that it would have printed."""
    name = distributed.get_worker().name
    with _ONE_AT_A_TIME, threadpool_limits(1), progress.collected() as messages:
        library_warnings.install()
        return task(name if isinstance(name, int) else 0), messages


def _outcome(future: Any) -> str | None:
    try:
        outcome, messages = future.result()
    except distributed.KilledWorker as error:
        return f"{error.allowed_failures + 1} workers died on it. They may lack memory or time"
    except distributed.CancelledError:
        raise ComputationError("the Dask scheduler was lost. Finished results are kept; run again") from None
    except ImportError as error:
        raise InputError(f"a worker cannot import {error.name}. Start the workers where lapht is installed") from None
    for message in messages:
        progress.say(message)
    return outcome


def _when_deserted(client: Any, first_seconds: float, action: Callable[[], None]) -> Tend:
    """Acts once the scheduler has had no worker for so long, and then now and again."""
    due = time.monotonic() + first_seconds

    def tend(_: int) -> None:
        nonlocal due
        if client.status != "running" or client.nthreads():
            due = time.monotonic() + first_seconds
        elif time.monotonic() > due:
            due = time.monotonic() + _SECONDS_BETWEEN_REMINDERS
            action()

    return tend


def _running_scheduler(stack: ExitStack, scheduler: str, locate: Callable[[str], Path]) -> tuple[Any, Tend]:
    client = stack.enter_context(_connect(scheduler, locate))
    remind = partial(progress.say, f"waiting for workers: {scheduler} has none. `dask worker` starts one")
    return client, _when_deserted(client, _CONNECT_SECONDS, remind)


def _connect(scheduler: str, locate: Callable[[str], Path]) -> Any:
    written = next((path for path in (Path(scheduler), locate(scheduler)) if path.is_file()), None)
    where = {"scheduler_file": str(written)} if written else {"address": scheduler}
    try:
        if not written and ":" not in scheduler:
            raise ValueError("it is neither HOST:PORT nor a file")
        return distributed.Client(**where, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        raise InputError(
            f"cannot reach the Dask scheduler {scheduler}: {error}. Start it with `dask scheduler`"
        ) from None


def _local(stack: ExitStack, workers: int) -> tuple[Any, Tend]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = os.environ.get("POCL_MAX_PTHREAD_COUNT") or str(max(1, cores // workers))
    cluster = distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=True,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address=_NO_DASHBOARD,
        scheduler_kwargs={"dashboard": False},
        local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="lapht-")),
        env={"POCL_MAX_PTHREAD_COUNT": threads},
        security=True,
        silence_logs=logging.CRITICAL,
    )
    stack.enter_context(cluster).scale(workers)

    def give_up() -> None:
        raise ComputationError("no worker process could be started. `--workers 0` runs without them")

    client = stack.enter_context(distributed.Client(cluster))
    return client, _when_deserted(client, _SECONDS_BETWEEN_REMINDERS, give_up)


def _batch_jobs(stack: ExitStack, section: Cluster, folder: Path, gib: float) -> tuple[Any, Tend]:
    """dask-jobqueue's cluster serves as the scheduler alone, since it never asks the queue what became of a job."""
    if section.interface and section.interface not in (known := psutil.net_if_addrs()):
        raise InputError(f"cluster.interface: there is no '{section.interface}'; {suggest(section.interface, known)}")
    (cluster_class, queue_class), keys = KINDS[section.kind], stack.enter_context(shared_keys(folder / "jobs"))
    cluster = cluster_class(
        cores=section.cores,
        memory=f"{gib:.2f}GiB",
        interface=section.interface,
        security=keys,
        scheduler_options={"dashboard": False, "dashboard_address": _NO_DASHBOARD},
        silence_logs=logging.CRITICAL,
    )
    stack.enter_context(cluster).scheduler.add_plugin(arrivals := Arrivals())
    script = partial(job_script, section, gib, cluster.scheduler.contact_address or cluster.scheduler_address, keys)
    jobs = BatchJobs(queue_class(section), script, folder, arrivals.names)
    stack.callback(jobs.cancel)
    return stack.enter_context(distributed.Client(cluster)), jobs.tend
