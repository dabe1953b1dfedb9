"""What a card will compute and cost, before any of it is spent."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lapht import progress
from lapht.card.load import CardFile
from lapht.cluster.placement import Placement
from lapht.ranks import Ranks
from lapht.results.store import Store
from lapht.results.timings import Timings
from lapht.run.checks import CheckedCard, check_card
from lapht.run.earlier import Purpose
from lapht.wick.plan import network_of

if TYPE_CHECKING:
    from lapht.measure.stage import Cost
    from lapht.run.campaign import Campaign

_LARGEST_MACHINE = 2**40  # bytes of memory


def checked_for_plan(file: CardFile, folder: Path, device: str | None, memory: float | None = None) -> CheckedCard:
    """`memory` overrides the card's, in GiB."""
    if memory:
        compute = file.card.compute.model_copy(update={"memory": memory})
        file = replace(file, card=file.card.model_copy(update={"compute": compute}))
    return check_card(file, Store(folder), Placement.of(file.card, device).own_device, Purpose.PLAN)


def forecast(checked: CheckedCard, ranks: int = 1) -> dict[str, Any]:
    """What `lapht check --json` prints. Nothing is written."""
    channels: dict[str, Any] = {name: {"shape": own.values.shape} for name, own in checked.imported.items()}
    for name, record in checked.manifest.channels.items():
        if record.source:
            channels[name] = {"channel": record.source, "operators": record.operators}
    facts: dict[str, Any] = {"channels": channels, "fits": [fit.name for fit in checked.file.card.fits]}
    facts["scattering"] = list(checked.file.card.scattering)
    if not checked.ensemble:
        sizes = [own.values.nbytes for own in checked.imported.values()]
        lacking = [own.values.nbytes for own in checked.imported.values() if not checked.catalogue.has(own.result.name)]
        return facts | {
            "seconds": 0.0,
            "disk_bytes": sum(lacking),
            "memory_bytes": sum(sizes) + 3 * max(sizes, default=0),
        }
    from lapht.run.campaign import Campaign  # it loads the OpenCL drivers

    campaign = Campaign(checked, ranks=Ranks(ranks))
    _refuse_too_large(campaign, checked.file)
    campaign.source.verify(remember=False)
    campaign.update()  # files that have moved are known again by their links
    campaign.examine([own.name for own in campaign.source.wanted], "correlators" if campaign.plans else "modes")
    for name, plan in campaign.plans.items():
        channels[name] = {
            "operators": checked.measured[name].labels,
            "lines": [{"mass": line.mass, "kind": line.kind, **asdict(pool)} for line, pool in plan.pools.items()],
            "contraction": asdict(plan.network.savings()),
        }
    facts["channels"] = {name: channels[name] for name in checked.file.card.channels}
    if campaign.plans:
        facts["contraction"] = asdict(network_of(list(campaign.plans.values())).savings())
    costs, hardware, section = campaign.costs(planned=True), campaign.hardware, checked.file.card.ensemble
    to_come = max(0, ((section and section.configurations) or 0) - len(campaign.configurations))
    count, stages = len(campaign.source.wanted) + to_come, _remaining(campaign, costs, to_come)
    return facts | {
        "lattice": campaign.source.lattice,
        "configurations": count,
        "ranks": ranks,
        "eigenvectors": campaign.eigenvectors,
        "eigenvectors_guessed": campaign.is_guessed,
        "device": hardware.device.info.name,
        "precision": hardware.precision.name,
        "tolerance": hardware.precision.tolerance,
        "solves": 0,
        "sources_at_once": {},
        **{key: value for own in costs.values() for key, value in own.facts.items()},
        "memory": {stage: own.memory for stage, own in costs.items()},
        "disk": {stage: own.disk * (count if own.kept else 1) for stage, own in costs.items()},
        "stages": stages,
        "seconds": sum(own["seconds"] for own in stages.values()),
        "disk_bytes": sum(own["disk_bytes"] for own in stages.values()),
        "memory_bytes": max(own["memory_bytes"] for own in stages.values()),
    }


def _refuse_too_large(campaign: "Campaign", file: CardFile) -> None:
    """A card that states no memory may be meant for a larger machine."""
    costs, card = campaign.costs(planned=True), file.card
    hint = "To plan for another machine, give its `memory` in [compute], or --memory"
    large = campaign.too_large(costs, planned=True)
    if campaign.ranks.count > 1 and "gauge" in large:  # `lapht generate` may run elsewhere
        progress.warn(large.pop("gauge"))
    problems = [f"{problem}. {hint}" for problem in large.values()]
    is_stated = card.compute.memory or (card.cluster and card.cluster.memory)
    if problems and (is_stated or max(own.memory for own in costs.values()) > _LARGEST_MACHINE):
        raise file.error(problems)
    for problem in problems:
        progress.warn(problem)


def _remaining(campaign: "Campaign", costs: Mapping[str, "Cost"], to_come: int) -> dict[str, dict[str, Any]]:
    """By stage, what the folder still lacks."""
    from lapht.run.outlook import effort
    from lapht.run.rates import measured_rates

    goal, shares, counts = list(costs)[-1], Counter(dict.fromkeys(costs, float(to_come))), Counter[str]()
    for own in campaign.source.configurations:
        lacking = campaign.lacking(own.name, goal if own in campaign.source.wanted else "gauge")
        if own.path and own not in campaign.source.wanted:
            continue
        shares.update(lacking)
        counts.update(stage for stage, share in lacking.items() if share)
    paces, found = Timings(campaign.source.store.folder).paces(), {}
    if "correlators" in paces:  # unless they are kept, the tensors are made and timed within that stage
        paces.setdefault("hadrons", paces["correlators"])
    for stage, cost in costs.items():
        share = shares[stage]
        if stage in paces or not share:
            seconds = effort(cost) * paces.get(stage, 0)
        else:
            seconds = effort(cost, measured_rates(campaign.hardware.device))
        found[stage] = {
            "configurations": counts[stage] + to_come,
            "seconds": share * seconds,
            "timed": stage in paces,
            "disk_bytes": round(cost.disk * (share if cost.kept else min(1, share))),
            "memory_bytes": cost.memory if share else 0,
        }
    return found
