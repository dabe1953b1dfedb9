"""What a folder still lacks, and how long that will take."""

from collections.abc import Mapping
from typing import cast

from lapht.measure.quarks import Quarks
from lapht.measure.stage import Cost, Stage
from lapht.results.manifest import ConfigurationRecord
from lapht.results.store import Store
from lapht.run.rates import TYPICAL, Rates


def effort(cost: Cost, rates: Rates = TYPICAL) -> float:
    """In seconds."""
    return sum(amount / rates[kind] for kind, amount in cost.work.items())


def lacking_shares(
    stages: Mapping[str, Stage], record: ConfigurationRecord, store: Store, goal: str
) -> dict[str, float]:
    """Of each stage's work on one configuration, up to the goal. It looks only at which files are there."""
    shares = {"gauge": float(not store.has(record.gauge)), "modes": float(not store.has(record.modes))}
    if quarks := cast(Quarks | None, stages.get("quarks")):
        sizes = {name: len(plan.operators) ** 2 for name, plan in quarks.plans.items()}
        fresh = dict(sizes)
        if goal == "correlators":
            for name, part in record.parts.items():
                fresh[name] -= sum(row is not None for row in part.rows) ** 2
            fresh = {name: size for name, size in fresh.items() if not store.has(record.correlator_file(name))}
        share = sum(fresh.values()) / sum(sizes.values())
        unstored = [name for name in fresh if goal == "quarks" or not store.has(record.hadrons.get(name))]
        shares["modes"] *= bool(unstored)
        shares |= {"quarks": quarks.share(unstored), "hadrons": share * bool(unstored), "correlators": share}
    names = list(stages)
    return {name: shares.get(name, 1.0) for name in names[: names.index(goal) + 1]}
