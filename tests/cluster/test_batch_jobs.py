"""Batch jobs, against stand-ins for SLURM and PBS that run them on the loopback interface."""

import os
import shlex
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from lapht.card.machine import Cluster
from lapht.cluster import batch_jobs
from lapht.cluster.batch_jobs import BatchJobs
from lapht.cluster.job_scripts import job_script, shared_keys
from lapht.cluster.queues import ENDED, RUNNING, Pbs, QueueError, Slurm
from lapht.errors import ComputationError

from studies import study

ODD = "my results $HOME %j 100% 'a' \"b\" `c` #d;e"
SUBMIT = 'env >submitted.env; setsid bash "$1" >/dev/null 2>&1 </dev/null &\necho {}'
LISTING = 'for n in $(echo "$*" | grep -oE "[0-9]+"); do grep -qs "State:.[RSD]" /proc/$n/status && echo {}; done; true'
CANCEL = 'for n; do kill -- -"$n"; done'
STAND_INS = {
    "sbatch": SUBMIT.format('"Submitted batch job $!"'),
    "qsub": SUBMIT.format('"$!.server"'),
    "squeue": LISTING.format('"$n RUNNING None"'),
    "qstat": LISTING.format('"$n.server lapht user 0 R long"'),
    "scancel": CANCEL,
    "qdel": CANCEL,
}


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Gives a function that replaces some of the stand-ins."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def write(**scripts):
        for name, text in scripts.items():
            (folder / name).write_text(f"#!/bin/bash\n{text}\n")
            (folder / name).chmod(0o700)

    write(**STAND_INS)
    return write


def on_queue(kind, **keys):
    return study(count=2, fits=[], cluster={"kind": kind, "workers": 1, "interface": "lo"} | keys)


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_jobs_in_an_oddly_named_folder_give_a_serial_runs_numbers(lapht, commands, monkeypatch, kind):
    expected, lapht.output = lapht.measure(study(count=2, fits=[]))["pion"], lapht.folder / ODD
    for name in ("SLURM_MEM_PER_CPU", "SLURM_CPUS_PER_TASK", "SBATCH_MEM_PER_NODE", "SLURM_CONF"):
        monkeypatch.setenv(name, "8000")
    assert "cfg_1: modes" in lapht.run(on_queue(kind)).err
    np.testing.assert_array_equal(lapht.raw("pion"), expected)
    assert {path.suffix for path in (lapht.output / "jobs").iterdir()} == {".log", ".sh"}  # and no keys
    inherited = [line for line in Path("submitted.env").read_text().splitlines() if line.endswith("=8000")]
    assert kind == "pbs" or inherited == ["SLURM_CONF=8000"]


@pytest.mark.parametrize(("kind", "broken"), [("slurm", {}), ("pbs", {}), ("slurm", {"squeue": "exit 1"})])
def test_jobs_that_die_at_their_start_end_the_run_with_their_log(lapht, commands, kind, broken):
    commands(**broken)
    said = lapht.run(on_queue(kind, workers=2, prologue=["echo no such module; exit 3"]), status=1).err
    assert "no other job is left" in said
    assert "    no such module\n    lapht: the job ended with status 3" in said


def test_ctrl_c_is_no_success():
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    script += "import lapht.cluster.job_scripts; signal.raise_signal(signal.SIGINT)"
    assert b"KeyboardInterrupt" in subprocess.run([sys.executable, "-c", script], capture_output=True).stderr


def test_an_unknown_interface(lapht):
    assert "cluster.interface: there is no 'ib9'" in lapht.run(on_queue("slurm", interface="ib9"), status=2).err


@pytest.mark.parametrize(
    ("kind", "lines"),
    [("slurm", ["#SBATCH -p long", "#SBATCH -A 'q c'", "--mem=3G"]), ("pbs", ["#PBS -q long", "#PBS -A 'q c'"])],
)
def test_job_scripts(tmp_path, kind, lines):
    section = Cluster(kind=kind, queue="long", account="q c", cores=4, prologue=["module load cuda"], interface="lo")
    with shared_keys(tmp_path) as keys:
        script = job_script(section, 3.0, "tls://127.0.0.1:1", keys, "name", tmp_path / ODD / "name.log")
        other = section.model_copy(update={"directives": ["--mem-per-cpu=1G"]})
        assert "--mem=" not in job_script(other, 3.0, "tls://127.0.0.1:1", keys, "name", tmp_path / "name.log")
    for line in [*lines, "module load cuda", "tls://127.0.0.1", "POCL_MAX_PTHREAD_COUNT=4"]:
        assert line in script
    [output] = [shlex.split(line)[2] for line in script.splitlines() if line.startswith(("#SBATCH -o", "#PBS -o"))]
    assert output == (str(tmp_path / ODD / "name.log").replace("%", "%%") if kind == "slurm" else "/dev/null")


def test_the_queues_lists_are_understood(commands):
    commands(
        squeue="echo '11 PENDING Priority'; echo '12 RUNNING None'; echo '14 FAILED NonZeroExitCode'",
        qstat="echo 'Job id Name User Time S Queue'; echo '--- ---'; echo '11.s lapht u 0 Q long'; "
        "echo '12.s lapht u 00:01 R long'; echo '14.s lapht u 0 C long'; echo 'Unknown Job Id 13.s' >&2; exit 153",
    )
    numbers = ["11", "12", "13", "14"]
    assert list(Slurm(Cluster()).states(numbers).values()) == ["Priority", RUNNING, ENDED, ENDED]
    assert list(Pbs(Cluster()).states(numbers).values()) == ["queued", RUNNING, ENDED, ENDED]
    commands(squeue="echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1")
    assert Slurm(Cluster()).states(["11"]) == {"11": ENDED}
    commands(squeue="echo 'Unable to contact slurm controller' >&2; exit 1")
    with pytest.raises(QueueError, match="Unable to contact"):
        Slurm(Cluster()).states(["11"])


class ScriptedQueue:
    """Each job that is submitted goes through the next list of states, and stays in the last. JOINS is RUNNING."""

    def __init__(self, *lives):
        self.lives, self.jobs, self.names, self.joined = list(lives), {}, [], set()

    def script(self, name, _log):
        self.names.append(name)
        return ""

    def submit(self, _script):
        self.jobs[str(len(self.jobs))] = list(self.lives.pop(0) if len(self.lives) > 1 else self.lives[0])
        return str(len(self.jobs) - 1)

    def states(self, numbers):
        found = {n: self.jobs[n].pop(0) if len(self.jobs[n]) > 1 else self.jobs[n][0] for n in numbers}
        self.joined.update(self.names[int(n)] for n in numbers if found[n] == JOINS)
        return {n: RUNNING if state == JOINS else state for n, state in found.items()}


JOINS = "joins"


@pytest.mark.parametrize(
    ("lives", "submitted", "said", "error"),
    [
        ([["Priority"]], 2, "2 waiting in the queue (Priority)", None),
        ([[ENDED], ["Resources"]], 2, "ended before its worker reached lapht", None),
        ([[ENDED], ["Resources", "Resources", JOINS], [JOINS]], 3, "2 working", None),
        ([[JOINS], [ENDED]], 7, "1 working", None),
        ([[JOINS, ENDED], [JOINS]], 3, "has ended", None),
        ([[JOINS, ENDED]], 6, "has ended", "more `walltime`"),
        ([["Priority", ENDED]], 2, "waiting", "no other job is left"),
    ],
)
def test_waiting_is_no_failure_and_replacing_has_an_end(tmp_path, monkeypatch, capsys, lives, submitted, said, error):
    monkeypatch.setattr(batch_jobs, "_FIRST_SECONDS", 0)
    (tmp_path / "jobs").mkdir()
    queue = ScriptedQueue(*lives)
    jobs = BatchJobs(queue, queue.script, tmp_path, queue.joined)
    with pytest.raises(ComputationError, match=error) if error else nullcontext():
        for _ in range(50):
            jobs.tend(2)
    assert len(queue.jobs) == submitted
    assert said in capsys.readouterr().err
