"""`lapht levels`."""

from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, print_json
from lapht.errors import InputError


def levels(
    channel: Annotated[list[str], typer.Argument(help='The symmetry channel, as in "isotriplet P=(0,0,0) T1up_1".')],
    mass: Annotated[list[str], typer.Option(help='pion=0.069, or by flavour and irrep "pion T1gp=0.25". Repeat it.')],
    extent: Annotated[int, typer.Option(min=2, max=4096, help="The side of the box, in sites.")],
    cutoff: Annotated[float, typer.Option(help="The highest energy, in units of 1/a_t like the masses.")],
    xi: Annotated[float, typer.Option(help="The renormalised anisotropy a_s/a_t.")] = 1.0,
    strangeness: int = 0,
    baryons: Annotated[int | None, typer.Option(min=0, max=2, help="The baryon number, where it is open.")] = None,
    most_hadrons: Annotated[int, typer.Option(min=2, max=3, help="The most hadrons in a level.")] = 3,
    as_json: AsJson = False,
) -> None:
    """List the free levels of two and three hadrons in a channel, as operators for a card."""
    from dataclasses import asdict

    from lapht import progress
    from lapht.operators.levels import doubt_about_baryons, free_levels, parse_particles, parse_sector

    if not (0 < xi < 1000 and 0 < cutoff < 1000):
        raise InputError("--xi and --cutoff must be positive, and below 1000")
    sector, particles = parse_sector(" ".join(channel), strangeness), parse_particles(mass)
    found = sorted(free_levels(sector, particles, extent, xi, cutoff, [2], baryons))
    try:
        found = sorted([*found, *free_levels(sector, particles, extent, xi, cutoff, [3] * (most_hadrons > 2), baryons)])
    except InputError as error:
        if not found:
            raise
        progress.warn(f"the levels of three hadrons are left out: {error}")
    if doubt := baryons is None and doubt_about_baryons(sector, particles):
        progress.warn(f"{doubt}. For those, give --baryons 2")
    if as_json:
        print_json([asdict(level) | {"multiplicity": len(level.operators)} for level in found])
        return
    print("operators = [" if found else f"# no level of these hadrons in this channel lies below {cutoff:g}")
    for level in found:
        parts = " ".join(f"{name}({square})" for name, square in zip(level.hadrons, level.momenta_squared, strict=True))
        print(f"  # E = {level.energy:.5f}  {parts}, multiplicity {len(level.operators)}")
        print("".join(f'  "{label}",\n' for label in level.operators), end="")
    if found:
        print("]")
