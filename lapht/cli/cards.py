"""`lapht init`, `lapht schema` and `lapht check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lapht.cli.arguments import AsJson, CardPath, DeviceName, Output, print_json, size_text
from lapht.errors import InputError, suggest
from lapht.resources import RUNCARDS
from lapht.text import aligned


def init(name: Annotated[str | None, typer.Argument(help="Which card; without it they are listed.")] = None) -> None:
    """Write one of the shipped run cards into the current folder."""
    from lapht import progress
    from lapht.atomic import write_text

    cards = {path.stem: path.read_text(encoding="utf-8") for path in sorted(RUNCARDS.glob("*.toml"))}
    if name is None:
        print(aligned([(stem, text.splitlines()[0].removeprefix("# ")) for stem, text in cards.items()]), end="")
        return
    name = name.removesuffix(".toml")
    if name not in cards:
        raise InputError(f"there is no card '{name}'; {suggest(name, cards)}")
    target = Path(f"{name}.toml")
    if target.exists() and target.read_bytes() != cards[name].encode():
        raise InputError(f"{target} is already here, and differs. Move it away first")
    write_text(target, cards[name])
    progress.say(f"wrote {target}; next: lapht run {target}")


def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the manual's page of keys instead.")] = False,
) -> None:
    """Print the card's JSON Schema, for editors."""
    from lapht.card.reference import json_schema, manual_page

    if markdown:
        print(manual_page(), end="")
    else:
        print_json(json_schema())


def check(card: CardPath, output: Output = None, device: DeviceName = None, as_json: AsJson = False) -> None:
    """Validate a card and its files, and say what it will cost. Writes nothing."""
    from lapht.card.load import load_card
    from lapht.run.forecast import forecast

    file = load_card(card)
    facts = forecast(file, output or file.default_output, device)
    if as_json:
        print_json(facts)
    else:
        _print(card, facts)


def _print(card: Path, facts: dict[str, Any]) -> None:
    for name, channel in facts["channels"].items():
        if "shape" in channel:
            print("channel {}: from a file, {} configurations, {} times, {} x {}".format(name, *channel["shape"]))
            continue
        print(f"channel {name}: {len(channel['operators'])} operator{'s' * (len(channel['operators']) > 1)}")
        for label in channel["operators"]:
            print(f"    {label}")
        for line in channel["lines"]:
            noises = "exact" if line["exact"] else f"{line['noises']} noise{'s' * (line['noises'] > 1)}"
            print(f"  {line['mass']} {line['kind']} lines: {line['scheme']}, {noises}")
        print(
            "  for each source time: {diagrams:,} diagrams and {flops:.2g} flops one by one; "
            "{shared_diagrams:,} and {shared_flops:.2g} after sharing".format(**channel["contraction"])
        )
    rows: list[tuple[str, object]] = [("fits", ", ".join(facts["fits"]) or "none")]
    if "lattice" in facts:
        count, disk = facts["configurations"], facts["disk"]
        guessed = " (a guess from the free field; the run finds it from the cutoff)" * facts["eigenvectors_guessed"]
        stages = ", ".join(f"{stage} {size_text(size)}" for stage, size in disk.items() if size)
        solvers = ", or ".join(f"{name} on {n} sources at once" for name, n in facts["sources_at_once"].items())
        rows += [
            ("ensemble", f"{count} configuration{'s' * (count > 1)} of {facts['lattice']}"),
            ("eigenvectors", f"{facts['eigenvectors'] or 'none'}{guessed}"),
            ("device", f"{facts['device']}, {facts['precision']} precision, tolerance {facts['tolerance']:g}"),
            ("solves", f"{facts['solves']:,} for each configuration, {count * facts['solves']:,} in all"),
            ("solver", solvers or "none"),
            ("memory", f"about {size_text(max(facts['memory'].values()))}"),
            ("disk", f"about {size_text(sum(disk.values()))}" + f" ({stages})" * bool(stages)),
        ]
    print(aligned(rows) + f"{card} is valid")
