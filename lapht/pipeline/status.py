"""What a results folder has, lacks, and failed to make."""

from collections.abc import Iterable
from dataclasses import dataclass

from lapht.pipeline.stored import ResultsFolder
from lapht.results.manifest import ConfigurationRecord


@dataclass(frozen=True)
class StageStatus:
    done: list[str]  # configurations or fits
    missing: list[str]
    not_needed: list[str]  # missing, but all that is made from them is there


def stage_status(stored: ResultsFolder) -> dict[str, StageStatus]:
    manifest = stored.manifest

    def is_done(entry: ConfigurationRecord, stage: str) -> bool:
        files: dict[str, Iterable[str | None]] = {
            "gauge": [entry.gauge],
            "modes": [entry.modes],
            "quarks": entry.quarks,
            "hadrons": entry.hadrons.values(),
            "correlators": entry.correlators.values(),
        }
        return (stage == "gauge" or entry.modes is not None) and all(map(stored.has, files[stage]))

    statuses = {}
    for stage in manifest.stages:
        status = statuses[stage] = StageStatus([], [], [])
        if stage == "fits":
            for name, file in manifest.fits.items():
                (status.done if stored.has(file) else status.missing).append(name)
        elif stage == "report":
            del statuses[stage]
        else:
            for entry in manifest.configurations:
                finished = "correlators" in manifest.stages and is_done(entry, "correlators")
                lacking = status.not_needed if finished else status.missing
                (status.done if is_done(entry, stage) else lacking).append(entry.name)
    return statuses
