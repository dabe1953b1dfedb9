"""What a card will compute and cost, before any of it is spent."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from lapht.card.load import CardFile
from lapht.cluster.placement import Placement
from lapht.results.store import Store
from lapht.run.checks import check_card


def forecast(file: CardFile, folder: Path, device: str | None) -> dict[str, Any]:
    """What `lapht check --json` prints. Nothing is written."""
    checked = check_card(file, Store(folder), Placement.of(file.card, device).own_device, planning=True)
    channels: dict[str, Any] = {name: {"shape": own.values.shape} for name, own in checked.imported.items()}
    facts: dict[str, Any] = {"channels": channels, "fits": [fit.name for fit in file.card.fits]}
    if not checked.ensemble:
        return facts
    from lapht.run.campaign import Campaign  # it loads the OpenCL drivers

    campaign = Campaign(checked)
    for name, plan in campaign.plans.items():
        channels[name] = {
            "operators": checked.measured[name].labels,
            "lines": [{"mass": line.mass, "kind": line.kind, **asdict(pool)} for line, pool in plan.pools.items()],
            "contraction": asdict(plan.network.savings()),
        }
    costs, count, hardware = campaign.costs(planned=True), len(campaign.source.configurations), campaign.hardware
    if problems := campaign.too_large(costs, planned=True).values():
        hint = "To check it for another machine, give that one's `memory` in [compute]"
        raise file.error([f"{problem}. {hint}" for problem in problems])
    campaign.source.verify(remember=False)
    return facts | {
        "lattice": campaign.source.lattice,
        "configurations": count,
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
    }
