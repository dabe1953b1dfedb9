"""A run's workers: their devices, and which configurations they get."""

import os
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec

from lapht.card.machine import Cluster
from lapht.device.choice import fault_of, ranked
from lapht.device.drivers import find_devices
from lapht.errors import InputError, LostResultError
from lapht.pipeline.configuration import Outcome, measure, missing_steps
from lapht.pipeline.study import Study
from lapht.pipeline.work import Work
from lapht.pipeline.worker import Order, measure_on_worker
from lapht.version import __version__

_SPARE_MEMORY = 4 / 3


class Crew:
    def __init__(self, study: Study, section: Cluster) -> None:
        """Sets the study's share of the memory to that of a worker."""
        if not all(map(find_spec, ("cryptography", "dask_jobqueue", "distributed"))):
            raise InputError("workers need Dask. Install lapht with its extra: pip install '/path/to/lapht[cluster]'")
        self._study, self._section = study, section
        self._devices: Sequence[str | None] = [study.wanted_device]
        if not section.is_remote:
            first, chosen = study.device.info, study.wanted_device or os.environ.get("PYOPENCL_CTX")
            gpus = [own for own in ranked(find_devices()) if own.kind == "GPU" and own.integrated == first.integrated]
            alike = [own.identifier for own in gpus if own.platform == first.platform and not fault_of(own)]
            self._devices = section.devices or (alike if first in gpus and not chosen else self._devices)
            workers = min(section.workers, len(study.members))
            taken = Counter(self._devices[n % len(self._devices)] for n in range(workers))
            study.sharers = max(taken.values()) if study.device.info.kind == "GPU" else workers

    def measure(self, work: Sequence[Work], goal: str, peak_bytes: int) -> Iterator[tuple[Work, Outcome]]:
        """No worker is started for what is finished."""
        from lapht.pipeline import cluster  # Dask is slow to import

        study, tasks = self._study, {}
        places = (study.file.path.absolute(), study.file.text, study.store.folder.resolve())
        order = Order(uuid.uuid4().hex, __version__, *places, goal, tuple(self._devices), study.sharers)
        for index, own in enumerate(work):
            if _is_finished(own, goal):
                yield own, measure(own, goal)
            else:
                tasks[index] = partial(measure_on_worker, order, own.entry())
        if tasks:
            gib = self._section.memory or study.card.compute.memory or _SPARE_MEMORY * peak_bytes / 2**30
            for index, outcome in cluster.outcomes(study.file, self._section, study.store.folder, gib, tasks):
                yield work[index], outcome


def _is_finished(work: Work, goal: str) -> bool:
    with suppress(LostResultError):
        return not any(missing_steps(work, goal))
    return False
