"""Measuring one configuration: the unit of work of a serial run, a shard and a cluster's worker alike."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from lapht import progress
from lapht.device import driver_errors
from lapht.errors import ComputationError, InputError, repairing
from lapht.pipeline.chain_stage import generate
from lapht.pipeline.correlators_stage import make_correlators
from lapht.pipeline.hadrons_stage import make_hadrons, with_companions
from lapht.pipeline.modes_stage import make_modes
from lapht.pipeline.quarks_stage import make_quarks, missing_lines
from lapht.pipeline.work import Work
from lapht.results.manifest import STAGES

_OPEN_FILES = 100  # each channel that is made at once holds one


@dataclass
class Outcome:
    seconds: dict[str, float] = field(default_factory=dict)  # by stage
    failure: str | None = None


def missing_steps(work: Work, goal: str) -> Iterator[tuple[str, Callable[[], None]]]:
    """Working back from the goal, so that deleting what is no longer needed costs nothing."""
    store, reached = work.study.store, STAGES[: STAGES.index(goal) + 1]
    if work.study.card.generate and not store.has(work.member.result):
        yield "gauge", partial(generate, work.study)
    channels = list(work.plans) if "quarks" in reached else []
    if "correlators" in reached:
        channels = [name for name in channels if not store.has(work.correlators(name))]
    lacking = channels if goal == "quarks" else [name for name in channels if not store.has(work.hadrons(name))]
    if lacking and "hadrons" in reached:
        lacking = with_companions(work, lacking)
    if "modes" in reached and (lacking or not ("quarks" in reached and work.plans)) and not store.has(work.modes):
        yield "modes", partial(make_modes, work)
    if lacking and (lines := missing_lines(work, lacking)):
        yield "quarks", partial(make_quarks, work, lines)
    for first in range(0, len(lacking) if "hadrons" in reached else 0, _OPEN_FILES):
        yield "hadrons", partial(make_hadrons, work, lacking[first : first + _OPEN_FILES])
    for name in channels if "correlators" in reached else ():
        if not store.has(work.correlators(name)):
            yield "correlators", partial(make_correlators, work, name)


def measure(work: Work, goal: str) -> Outcome:
    """A result that turns out damaged, or that another run has removed, is made again."""
    outcome = Outcome()
    try:
        repairing(partial(_make, work, goal, outcome.seconds), progress.warn)
    except (ComputationError, InputError) as error:
        outcome.failure = str(error)
    return outcome


def _make(work: Work, goal: str, seconds: dict[str, float]) -> None:
    study = work.study
    with driver_errors():
        for stage, make in missing_steps(work, goal):
            start = time.monotonic()
            make()
            study.device.release_memory()
            seconds[stage] = seconds.get(stage, 0) + time.monotonic() - start
    if STAGES.index(goal) >= STAGES.index("correlators") and not study.card.compute.keep_hadrons:
        for channel in work.plans:
            (study.store.folder / work.hadrons(channel).name).unlink(missing_ok=True)
