"""Measuring on MPI ranks: their devices, what the others are sent, and what they do with it."""

import os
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
    return world().lead(make, partial(_take_part, order, campaign.record(name), stage, cast(partial, make).args))


@lru_cache(maxsize=1)
def _campaign(order: Order) -> Campaign:
    device, sharers = device_share(world(), choose(order.devices[0]), order.devices[0])
    return campaign_for(order, device, sharers, world())


@driver_errors()
def _take_part(order: Order, expected: ConfigurationRecord, stage: str, arguments: tuple) -> None:
    with progress.collected():
        campaign = _campaign(order)
        campaign.stages[name_of(campaign, expected)][stage].make(*arguments)
        campaign.hardware.device.release_memory()
