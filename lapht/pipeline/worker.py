"""What a cluster's worker does with one configuration."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from lapht import library_warnings, progress
from lapht.errors import InputError
from lapht.pipeline.configuration import Outcome, measure
from lapht.pipeline.study import Study
from lapht.results.manifest import ConfigurationRecord
from lapht.version import __version__

if TYPE_CHECKING:
    from lapht.pipeline.run import Run

_ONE_AT_A_TIME = threading.Lock()  # a worker may have many threads, but it has one device


@dataclass(frozen=True)
class Order:
    """All that a worker needs. The card comes as text, since its file may be edited while the run goes on."""

    run: str  # tells runs apart, for workers that outlive one
    version: str
    card_path: Path
    card: str
    folder: Path
    goal: str
    devices: tuple[str | None, ...]
    sharers: int


@lru_cache(maxsize=1)
def _run_for(order: Order) -> "Run":
    from distributed import get_worker

    from lapht.pipeline.run import Run

    if order.version != __version__:
        raise InputError(f"a worker has lapht {__version__}, and this is {order.version}. Install the same on both")
    if not order.folder.is_dir():
        raise InputError(f"a worker cannot see {order.folder}. The results must be on a shared file system")
    library_warnings.install()
    name = get_worker().name
    device = order.devices[name % len(order.devices) if isinstance(name, int) else 0]
    with progress.collected():  # the card's warnings have been shown already
        run = Run(Study(order.card_path, order.folder, device, order.card, order.sharers), order.goal)
    run.find_work()
    run.prepare()
    return run


def measure_on_worker(order: Order, expected: ConfigurationRecord) -> tuple[Outcome, list[str]]:
    with _ONE_AT_A_TIME, threadpool_limits(1), progress.collected() as messages:
        run = _run_for(order)
        work = next((own for own in run.work if own.member.result.name == expected.gauge), None)
        if work is None or work.entry().model_copy(update={"name": expected.name}) != expected:
            reason = "the gauge files have changed, or its device has no doubles and the card sets no `precision`"
            return Outcome(failure=f"a worker would make other results than those planned: {reason}"), messages
        return measure(work, order.goal), messages
