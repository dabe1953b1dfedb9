"""What a results folder has and lacks."""

from lapht.results.folder import ResultsFolder
from lapht.results.manifest import ConfigurationRecord


def stage_status(folder: ResultsFolder) -> dict[str, dict[str, list[str]]]:
    """By stage, the configurations or fits that are done, missing, or not needed since what follows is there."""
    manifest = folder.manifest
    measured = [name for name, own in manifest.channels.items() if not (own.imported or own.source)]

    def is_done(entry: ConfigurationRecord, stage: str) -> bool:
        if stage == "correlators":  # on a copy of the folder, a new channel's files have no names
            return all(folder.has(entry.correlator_file(name)) for name in measured)
        return (stage == "gauge" or entry.modes is not None) and all(map(folder.has, entry.files(stage)))

    def state(entry: ConfigurationRecord, stage: str) -> str:
        finished = "correlators" in manifest.stages and is_done(entry, "correlators")
        return "done" if is_done(entry, stage) else "not_needed" if finished else "missing"

    statuses = {}
    for stage in manifest.stages + ["scattering"] * bool(manifest.scattering):
        if stage in ("fits", "scattering"):
            files = getattr(manifest, stage)
            states = {name: "done" if folder.has(file) else "missing" for name, file in files.items()}
        else:
            states = {entry.name: state(entry, stage) for entry in folder.configurations}
        statuses[stage] = {
            key: [name for name in states if states[name] == key] for key in ("done", "missing", "not_needed")
        }
    statuses.pop("report", None)
    return statuses
