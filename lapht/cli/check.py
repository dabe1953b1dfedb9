"""`lapht check`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from lapht.cli.arguments import AsJson, CardPath, DeviceName, Output, print_json, size_text
from lapht.errors import InputError
from lapht.text import aligned, some

Facts = Mapping[str, Any]


def check(
    card: CardPath,
    output: Output = None,
    device: DeviceName = None,
    operators: Annotated[bool, typer.Option("--operators", help="List each channel's operators and lines.")] = False,
    expand: Annotated[bool, typer.Option("--expand", help="Print the card with its short forms written out.")] = False,
    memory: Annotated[float | None, typer.Option(metavar="GIB", help="Plan for a machine of this size.")] = None,
    ranks: Annotated[int, typer.Option(metavar="N", min=1, help="Plan for --mpi on so many ranks.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Validate a card and its files, and say what the results folder still lacks and what that will cost."""
    from lapht.card.load import load_card
    from lapht.run.forecast import checked_for_plan, forecast

    if memory is not None and not 0 < memory < 1e9:
        raise InputError(f"--memory takes a positive number of GiB; got {memory:g}")
    if expand and (operators or as_json or memory):
        raise InputError("--expand prints a card and nothing else; leave the other options out")
    file = load_card(card)
    checked = checked_for_plan(file, output or file.default_output, device, memory)
    if expand:
        print(checked.manifest.expanded, end="")
        return
    facts = forecast(checked, ranks)
    if as_json:
        print_json(facts)
        return
    blocks = [aligned(_summary(facts)), *([_stages(facts)] if "stages" in facts else ())]
    blocks += ["".join(f"{line}\n" for line in _channels(facts["channels"], operators))] * bool(facts["channels"])
    print("\n".join(blocks) + f"{card} is valid")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _memory(facts: Facts) -> str:
    most, measuring = max(facts["memory"].values()), [own for name, own in facts["memory"].items() if name != "gauge"]
    if facts["ranks"] == 1 or not measuring:
        return f"about {size_text(most)}"
    generating = f", and {size_text(most)} on the first to generate the fields" * (most > max(measuring))
    return f"about {size_text(max(measuring))} on each rank{generating}"


def _summary(facts: Facts) -> list[tuple[str, object]]:
    from lapht.progress import duration

    rows: list[tuple[str, object]] = [("channels", len(facts["channels"])), ("fits", some(facts["fits"], 8) or "none")]
    rows += [("scattering", some(facts["scattering"], 8))] * bool(facts["scattering"])
    if "lattice" not in facts:
        return rows
    count, disk = facts["configurations"], sum(facts["disk"].values())
    guessed = " (a guess from the free field; the run finds it from the cutoff)" * facts["eigenvectors_guessed"]
    solvers = ", or ".join(f"{name} on {n} sources at once" for name, n in facts["sources_at_once"].items())
    lacking = f", of which {size_text(facts['disk_bytes'])} are still to be written" * (
        facts["disk_bytes"] < 0.999 * disk
    )
    devices = f"{facts['ranks']} ranks, if their messages cost nothing" if facts["ranks"] > 1 else "one device"
    return [
        ("ensemble", f"{_counted(count, 'configuration')} of {facts['lattice']}"),
        *rows,
        ("eigenvectors", f"{facts['eigenvectors'] or 'none'}{guessed}"),
        ("device", f"{facts['device']}, {facts['precision']} precision, tolerance {facts['tolerance']:g}"),
        ("solves", f"{facts['solves']:,} for each configuration, {count * facts['solves']:,} in all"),
        ("solver", solvers or "none"),
        *([("diagrams", _sharing(facts["contraction"]))] if "contraction" in facts else ()),
        ("memory", _memory(facts)),
        ("disk", f"about {size_text(disk)}{lacking}"),
        (
            "time",
            f"about {duration(facts['seconds'])} on {devices}" if facts["seconds"] else "nothing is left to measure",
        ),
    ]


def _sharing(counts: Facts) -> str:
    return (
        "{diagrams:,} one by one and {shared_diagrams:,} after merging and sharing; "
        "{flops:.2g} and {shared_flops:.2g} flops for each source time".format(**counts)
    )


def _stages(facts: Facts) -> str:
    from lapht.progress import duration

    rows = [["stage", "configurations to do", "time", "disk", "memory", "time is from"]]
    for stage, own in facts["stages"].items():
        sizes = [size_text(own[key]) for key in ("disk_bytes", "memory_bytes")]
        source = "this folder's runs" if own["timed"] else "this device's rates"
        source += " and guessed iterations" * (stage == "quarks" and not own["timed"])
        rows.append(
            [stage, own["configurations"], *[duration(own["seconds"]), *sizes, source] * bool(own["configurations"])]
        )
    return aligned(rows)


def _channels(channels: Facts, in_full: bool) -> Iterator[str]:
    for name, channel in channels.items():
        if "shape" in channel:
            yield "channel {}: from a file, {} configurations, {} times, {} x {}".format(name, *channel["shape"])
            continue
        origin = f" of channel {channel['channel']}" if "channel" in channel else ""
        counts = channel.get("contraction", {})
        if counts.get("wick_contractions", 0) > counts.get("merged_diagrams", 0):
            origin += f"; {counts['wick_contractions']:,} Wick contractions, merged into "
            origin += _counted(counts["merged_diagrams"], "diagram")
        yield f"channel {name}: {_counted(len(channel['operators']), 'operator')}{origin}"
        if in_full:
            yield from (f"    {label}" for label in channel["operators"])
            for line in channel.get("lines", ()):
                noises = "exact" if line["exact"] else _counted(line["noises"], "noise")
                yield f"  {line['mass']} {line['kind']} lines: {line['scheme']}, {noises}"
            if "contraction" in channel:
                yield f"  diagrams: {_sharing(channel['contraction'])}"
