"""`lapht status`."""

import lapht
from lapht.cli.arguments import AsJson, Folder, print_json
from lapht.text import aligned, some


def status(folder: Folder, as_json: AsJson = False) -> None:
    """Show what is done, missing or failed."""
    results = lapht.open(folder)
    stages, failures = results.status(), results.failures
    if as_json:
        print_json({"stages": stages, "failures": failures})
        return
    rows = [("card", str(results.card_path))]
    for stage, own in stages.items():
        text = f"{len(own['done'])} of {sum(map(len, own.values()))} done"
        text += f"; missing: {some(own['missing'])}" * bool(own["missing"])
        rows.append((stage, text + f"; {len(own['not_needed'])} no longer needed" * bool(own["not_needed"])))
    print(aligned(rows), end="")
    for name, reason in failures.items():
        print(f"{name} failed: {reason}")
