"""Before a process computes: refuse what cannot fit, and tune the device if the job is long enough to repay that."""

from collections.abc import Callable, Collection

from lapht.bench.tune import tune
from lapht.lattice.tuning import Tuning
from lapht.pipeline.estimate import Estimate, too_large
from lapht.pipeline.study import Study

_SITES_WORTH_TUNING = 2 * 10**8  # times solves: half an hour on two cores
_TUNING_BYTES = 2**31


def prepare(study: Study, cost: Estimate, unfinished: Callable[[], Collection[str]]) -> None:
    """`unfinished` gives the stages that this process has to do, and is asked only if that matters."""
    room = study.room()
    if too_large(cost, room, cost.memory) and (problems := too_large(cost, room, unfinished())):
        raise study.file.error(problems)
    sites = cost.solves * len(study.members) * (study.lattice.volume if study.lattice else 0)
    worth = sites > _SITES_WORTH_TUNING and room.aim > _TUNING_BYTES and study.sharers == 1
    if worth and not Tuning.cached(study.device) and "quarks" in unfinished():
        tune(study.device)
