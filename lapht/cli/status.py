"""`lapht status`."""

from lapht.cli.arguments import AsJson, Folder, print_json
from lapht.text import aligned, some


def status(folder: Folder, as_json: AsJson = False) -> None:
    """Show what is done, missing or failed."""
    from dataclasses import asdict

    from lapht.pipeline.status import stage_status
    from lapht.pipeline.stored import ResultsFolder

    stored = ResultsFolder(folder)
    stages, failures = stage_status(stored), stored.manifest.failures
    if as_json:
        print_json({"stages": {stage: asdict(own) for stage, own in stages.items()}, "failures": failures})
        return
    rows = [("card", str(stored.manifest.card_path))]
    for stage, own in stages.items():
        text = f"{len(own.done)} of {len(own.done + own.missing + own.not_needed)} done"
        text += f"; missing: {some(own.missing)}" * bool(own.missing)
        rows.append((stage, text + f"; {len(own.not_needed)} no longer needed" * bool(own.not_needed)))
    print(aligned(rows), end="")
    for name, reason in failures.items():
        print(f"{name} failed: {reason}")
