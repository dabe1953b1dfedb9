"""`lapht operators`."""

from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, print_json


def operators(
    label: Annotated[list[str], typer.Argument(help='A label, or its start: "pion P=(0,0,1)" lists what exists.')],
    meson_length: Annotated[int, typer.Option(min=1, max=64, help="Links in a meson's displacement.")] = 3,
    baryon_length: Annotated[int, typer.Option(min=1, max=64, help="Links in a baryon's displacement.")] = 2,
    both: Annotated[bool, typer.Option("--both-time-reversals", help="Keep even pseudoscalars too.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the operators that a label matches, with their terms."""
    from lapht.operators import describe, listing
    from lapht.operators.model import Options

    text, options = " ".join(label), Options(meson_length, baryon_length, both)
    if as_json:
        print_json([describe.as_data(operator) for operator in listing.matching(text, options)])
    elif overview := listing.overview(text, options):
        print(overview, end="")
    else:
        print("\n".join(describe.as_text(operator) for operator in listing.matching(text, options)), end="")
