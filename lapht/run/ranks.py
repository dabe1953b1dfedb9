"""Measuring on MPI ranks: their devices, what the others are sent, and what they do with it."""

import os
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import cast

from lapht import progress
from lapht.cluster.mpi import MpiRanks, world
from lapht.device import driver_errors
from lapht.device.choice import choose
from lapht.device.drivers import DeviceInfo
from lapht.measure.stage import Task
from lapht.results.manifest import ConfigurationRecord
from lapht.run.campaign import Campaign
from lapht.run.workers import Order, alike_gpus, campaign_for, name_of


def device_share(ranks: MpiRanks, first: DeviceInfo, wanted: str | None) -> tuple[str | None, int]:
    """This rank's device, and how many ranks share its memory. Those that see the same GPUs take them in turn."""
    if first.kind != "GPU":
        return wanted, ranks.on_this_machine
    gpus = [wanted] if wanted or os.environ.get("PYOPENCL_CTX") else alike_gpus(first)
    peers = ranks.seeing_these_gpus
    return gpus[peers.index(ranks.index) % len(gpus)], -(-len(peers) // len(gpus))


def share_task(campaign: Campaign, order: Order, name: str, task: Task) -> None:
    """Only the leader looks at what the folder has, since the others may see it a moment later."""
    stage, make = task
    if not campaign.stages[name][stage].is_shared:
        return make()
    if stage == "gauge":
        return share_fields(campaign, order, [name])
    return world().lead(make, partial(_take_part, order, campaign.record(name), stage, cast(partial, make).args))


def share_fields(campaign: Campaign, order: Order, names: Sequence[str]) -> None:
    """They are not asked for by stage, since a configuration has no stages until its field exists."""
    world().lead(partial(_make_fields, campaign, names), partial(_take_part_in_fields, order, names))


def _make_fields(campaign: Campaign, names: Sequence[str]) -> None:
    campaign.source.make_together([campaign.configurations[name] for name in names], world())


@lru_cache(maxsize=1)
def _campaign(order: Order) -> Campaign:
    device, sharers = device_share(world(), choose(order.devices[0]), order.devices[0])
    return campaign_for(order, device, sharers, world())


@driver_errors()
def _take_part_in_fields(order: Order, names: Sequence[str]) -> None:
    with progress.collected():
        _make_fields(_campaign(order), names)


@driver_errors()
def _take_part(order: Order, expected: ConfigurationRecord, stage: str, arguments: tuple) -> None:
    with progress.collected():
        campaign = _campaign(order)
        if expected.name not in campaign.stages:  # its field was damaged, and has been made again since
            campaign.update()
        campaign.stages[name_of(campaign, expected)][stage].make(*arguments)
        campaign.hardware.device.release_memory()
