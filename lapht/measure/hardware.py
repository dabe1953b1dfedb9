"""The device that a card runs on, and the precision and memory that follow from it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from lapht import progress
from lapht.card.load import CardFile
from lapht.card.precision import PRECISIONS, Precision
from lapht.device import Device, open_device
from lapht.device.memory import job_bytes, machine_bytes
from lapht.errors import InputError, LostResultError
from lapht.results.folder import ResultsFolder

RUNTIME_BYTES = 350 * 2**20  # Python, the libraries and the OpenCL compiler


@dataclass(frozen=True)
class MemoryBudget:
    limit: int  # a stage that needs more is refused
    aim: int  # batches are cut down to stay within this
    owner: str  # whose limit it is


@dataclass
class Hardware:
    """Nothing is opened before it is asked for."""

    file: CardFile
    folder: Path
    wanted: str | None
    announced: bool = True

    @cached_property
    def device(self) -> Device:
        return open_device(self.wanted, self.announced)

    @cached_property
    def precision(self) -> Precision:
        compute, info = self.file.card.compute, self.device.info
        precision = PRECISIONS[compute.precision or self._default_precision()]
        if precision.name != "single" and not info.doubles:
            remedy = 'Use precision = "single", or another device (`lapht devices`)'
            problem = f'"{precision.name}" needs doubles, and {info.name} has none'
            raise self.file.error([f"compute.precision: {problem}. {remedy}"])
        if (tolerance := compute.tolerance or precision.tolerance) < precision.lowest_tolerance:
            remedy = f"Use {precision.lowest_tolerance:g} or more, or a higher precision on a device with doubles"
            problem = f"{tolerance:g} is out of reach in {precision.name} precision"
            raise self.file.error([f"compute.tolerance: {problem}. {remedy}"])
        return replace(precision, tolerance=tolerance)

    def _default_precision(self) -> str:
        """A folder that was filled under one default is not solved again because the device has changed."""
        info, earlier = self.device.info, None
        with suppress(InputError, LostResultError):  # an empty or damaged folder
            folder = ResultsFolder(self.folder)
            earlier = None if folder.card.compute.precision else folder.precision
        if earlier == "single" and info.doubles:
            progress.warn(
                'the stored results are in single precision, so that is kept. `precision = "mixed"` starts anew'
            )
        elif earlier == "mixed" and not info.doubles:
            progress.warn(
                f"{info.name} has no doubles, so it cannot use the stored results, which are in mixed precision"
            )
        return "mixed" if info.doubles and earlier != "single" else "single"

    def budget(self, sharers: int, planned: bool = False) -> MemoryBudget:
        """Of each of so many processes. A `planned` one is of the machine that the card is meant for."""
        info, card = self.device.info, self.file.card
        if info.kind == "GPU":
            limit, aim, owner = info.memory + RUNTIME_BYTES, info.memory * 9 // 10, info.name
        elif job := job_bytes():
            limit, aim, owner = job, min(job * 9 // 10, machine_bytes() * 3 // 4), "this job"
        else:
            limit, aim, owner = machine_bytes(), machine_bytes() * 3 // 4, "this machine"
        stated = card.compute.memory or (card.cluster.memory if planned and card.cluster else None)
        if stated and (planned or stated * 2**30 <= limit // sharers):
            return MemoryBudget(int(stated * 2**30), int(0.95 * stated * 2**30), "the card's `memory`")
        return MemoryBudget(limit // sharers, aim // sharers, f"each of {sharers} workers on " * (sharers > 1) + owner)
