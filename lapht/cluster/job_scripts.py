"""A Dask scheduler for batch jobs, and the scripts whose workers join it. Paths and names stay text in them."""

import os
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import distributed

from lapht.card.machine import Cluster
from lapht.cluster.batch_jobs import END_MARK
from lapht.cluster.queues import Pbs, Queue, Slurm
from lapht.errors import InputError

with mock.patch("signal.signal"):  # its import would make Ctrl-C exit with status 0
    import dask_jobqueue

KINDS: dict[str, tuple[Any, type[Queue]]] = {
    "slurm": (dask_jobqueue.SLURMCluster, Slurm),
    "pbs": (dask_jobqueue.PBSCluster, Pbs),
}


class Arrivals(distributed.SchedulerPlugin):
    def __init__(self) -> None:
        self.names: set[str] = set()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.names.add(scheduler.workers[worker].name)


@contextmanager
def shared_keys(folder: Path) -> Iterator[Any]:
    """TLS keys for one run, in files that its jobs can read and nobody else."""
    if any(letter in str(folder) for letter in "\n\r"):
        raise InputError("a job script cannot name a folder with a line break in its name. Choose another --output")
    folder.mkdir(exist_ok=True)
    made = distributed.Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".keys-", dir=folder) as private:
        certificate, key = os.path.join(private, "certificate"), os.path.join(private, "key")
        Path(certificate).write_text(made.tls_ca_file)
        Path(key).write_text(made.tls_worker_key)
        files = {f"tls_{role}_cert": certificate for role in ("client", "scheduler", "worker")}
        files |= {f"tls_{role}_key": key for role in ("client", "scheduler", "worker")}
        yield distributed.Security(require_encryption=True, tls_ca_file=certificate, **files)


def job_script(section: Cluster, gib: float, address: str, keys: Any, name: str, log: Path) -> str:
    """`directives` and `prologue` are the user's own lines of the script, and go in as they are."""
    cluster_class, queue_class = KINDS[section.kind]
    queue, files = (
        queue_class(section),
        {"ca-file": keys.tls_ca_file, "cert": keys.tls_worker_cert, "key": keys.tls_worker_key},
    )
    skipped = list(dask.config.get(f"jobqueue.{section.kind}.job-directives-skip", None) or ())
    skipped += ["--mem="] * any("--mem-per-" in line for line in section.directives)  # SLURM takes only one of them
    arguments = ["--nthreads", "1", "--memory-limit", "0", "--no-dashboard", "--protocol", "tls://"]
    arguments += [f"--tls-{option}={path}" for option, path in files.items()]
    prologue = [
        f"exec >>{shlex.quote(str(log))} 2>&1",
        f"trap 'echo \"{END_MARK} $?\"' EXIT",
        f"export POCL_MAX_PTHREAD_COUNT={section.cores}",
    ]
    job = cluster_class.job_cls(
        shlex.quote(address),
        name=name,
        job_name="lapht",
        queue=section.queue and queue.word(section.queue),
        account=section.account and queue.word(section.account),
        walltime=section.walltime,
        cores=section.cores,
        processes=1,
        memory=f"{gib:.2f}GiB",
        job_directives_skip=skipped,
        job_extra_directives=[*queue.log_directives(log), *section.directives],
        job_script_prologue=[*prologue, *section.prologue],
        worker_extra_args=list(map(shlex.quote, arguments)),
        interface=section.interface and shlex.quote(section.interface),
        python=shlex.quote(sys.executable),
    )
    return str(job.job_script())
