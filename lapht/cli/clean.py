"""`lapht clean`."""

from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, Folder, print_json, size_text
from lapht.errors import InputError, suggest
from lapht.text import aligned

_SYNONYMS = {"lines": "quarks", "tensors": "hadrons"}
_ALWAYS_KEPT = ("gauge", "correlators", "fits")


def clean(
    folder: Folder,
    more: Annotated[list[str] | None, typer.Argument(hidden=True)] = None,  # so that --keep takes several words
    keep: Annotated[
        list[str] | None, typer.Option(metavar="STAGE...", help="Any of modes, quarks and hadrons, to leave alone.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Delete the files. Without it they are only listed.")] = False,
    as_json: AsJson = False,
) -> None:
    """List or delete the modes, quark lines and tensors of configurations whose correlators are done."""
    from lapht.results import cleaning
    from lapht.results.claims import REMOVABLE
    from lapht.results.folder import ResultsFolder

    if more and not keep:
        raise InputError(
            f"clean takes one folder, and '{more[0]}' is one word too many. Did you mean --keep {more[0]}?"
        )
    kept = [_SYNONYMS.get(word, word) for words in [*(keep or ()), *(more or ())] for word in words.split(",")]
    if unknown := [word for word in kept if word not in (*REMOVABLE, *_ALWAYS_KEPT)]:
        raise InputError(f"--keep: there is no stage '{unknown[0]}'; {suggest(unknown[0], REMOVABLE)}")
    found = cleaning.clean(ResultsFolder(folder), kept, yes)
    if as_json:
        print_json({"files": list(map(str, found.files)), "bytes": sum(found.files.values()), "deleted": yes})
        return
    sizes = {stage: [size for path, size in found.files.items() if path.parent.name == stage] for stage in REMOVABLE}
    rows = [
        (stage, f"{len(own)} file{'s' * (len(own) > 1)}", size_text(sum(own))) for stage, own in sizes.items() if own
    ]
    print("".join(f"{path}\n" for path in found.files if not yes) + (aligned(rows) if rows else ""), end="")
    for holder, card in found.waiting.items():
        print(f"some files stay for {card}, which has not finished. If it never will, delete {holder}")
    total = size_text(sum(found.files.values()))
    if not found.files:
        print("nothing can be deleted")
    elif yes:
        print(f"deleted {total}")
    else:
        solves = " A new operator will then need the solves again; `--keep quarks` spares them." * bool(sizes["quarks"])
        print(f"--yes deletes these {total}.{solves}")
