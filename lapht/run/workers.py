"""Measuring configurations on workers: their devices, what they are sent, and what they do with it."""

import os
import uuid
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path

from lapht import progress
from lapht.card.load import CardFile, load_card
from lapht.card.machine import Cluster
from lapht.device.choice import fault_of, ranked
from lapht.device.drivers import DeviceInfo, find_devices
from lapht.errors import ComputationError, InputError, LostResultError
from lapht.measure.hardware import Hardware
from lapht.ranks import ALONE, Ranks
from lapht.results.manifest import ConfigurationRecord
from lapht.results.store import Store
from lapht.run.campaign import Campaign
from lapht.run.checks import check_card
from lapht.version import __version__

_SPARE_MEMORY = 4 / 3

Devices = tuple[str | None, ...]


def alike_gpus(first: DeviceInfo) -> list[str]:
    gpus = [own for own in ranked(find_devices()) if own.kind == "GPU" and own.integrated == first.integrated]
    return [own.identifier for own in gpus if own.platform == first.platform and not fault_of(own)]


def share_devices(section: Cluster, hardware: Hardware, wanted: str | None, configurations: int) -> tuple[Devices, int]:
    """The devices that workers take in turn, and how many of them share this machine's memory or a GPU's."""
    if not all(map(find_spec, ("cryptography", "dask_jobqueue", "distributed"))):
        raise InputError("workers need Dask. Install lapht with its extra: pip install '/path/to/lapht[cluster]'")
    if section.is_remote:
        return (wanted,), 1
    first, workers = hardware.device.info, min(section.workers, configurations)
    devices: Devices = tuple(section.devices or [wanted])
    if first.kind == "GPU" and not (section.devices or wanted or os.environ.get("PYOPENCL_CTX")):
        devices = tuple(alike_gpus(first))
    taken = Counter(devices[n % len(devices)] for n in range(workers))
    return devices, max(taken.values()) if first.kind == "GPU" else workers


@dataclass(frozen=True)
class Order:
    """All that a worker needs. The card comes as text, since its file may be edited while the run goes on."""

    run: str  # tells runs apart, for workers that outlive one
    version: str
    card_path: Path
    card: str
    folder: Path
    goal: str
    devices: Devices
    sharers: int

    @classmethod
    def of(cls, campaign: Campaign, file: CardFile, goal: str, devices: Devices) -> "Order":
        places = (file.path.absolute(), file.text, campaign.source.store.folder.resolve())
        return cls(uuid.uuid4().hex, __version__, *places, goal, devices, campaign.sharers)


def measure_on_workers(
    campaign: Campaign, file: CardFile, names: Sequence[str], goal: str, section: Cluster, devices: Devices
) -> Generator[tuple[str, str | None], None, None]:
    """Each name with its failure, if any. No worker is started for what is finished."""
    from lapht.cluster.dask_workers import share_out  # Dask is slow to import

    folder, order, tasks = campaign.source.store.folder, Order.of(campaign, file, goal, devices), {}
    for name in names:
        with suppress(LostResultError):
            if not any(campaign.tasks(name, goal)):
                yield name, campaign.measure(name, goal)
                continue
        tasks[name] = partial(_measure, order, campaign.record(name))
    if tasks:
        peak = max(own.memory for own in campaign.costs(planned=True).values())
        gib = section.memory or file.card.compute.memory or _SPARE_MEMORY * peak / 2**30
        yield from share_out(tasks, section, folder, gib, file.locate)


@lru_cache(maxsize=1)
def campaign_for(order: Order, device: str | None, sharers: int, ranks: Ranks = ALONE) -> Campaign:
    if order.version != __version__:
        raise InputError(f"a worker has lapht {__version__}, and this is {order.version}. Install the same on both")
    if not order.folder.is_dir():
        raise InputError(f"a worker cannot see {order.folder}. The results must be on a shared file system")
    with progress.collected():  # the card's warnings have been shown already
        file = load_card(order.card_path, order.card)
        checked = check_card(file, Store(order.folder), device)
    campaign = Campaign(checked, sharers, ranks)
    campaign.prepare(order.goal)
    return campaign


def name_of(campaign: Campaign, expected: ConfigurationRecord) -> str:
    """The configuration that was meant, which here must have the same results."""
    name = next((own.name for own in campaign.source.configurations if own.result.name == expected.gauge), "")
    if name in campaign.stages:
        campaign.take_parts(name, expected.parts)
    own_business = {"name", "number", "plaquette"}  # these follow the other files, or the device
    if not name or campaign.record(name).model_dump(exclude=own_business) != expected.model_dump(exclude=own_business):
        reason = "the gauge files have changed, or its device has no doubles and the card sets no `precision`"
        raise ComputationError(f"a worker would make other results than those planned: {reason}")
    return name


def _measure(order: Order, expected: ConfigurationRecord, worker: int) -> str | None:
    campaign = campaign_for(order, order.devices[worker % len(order.devices)], order.sharers)
    try:
        name = name_of(campaign, expected)
    except ComputationError as error:
        return str(error)
    return campaign.measure(name, order.goal)
