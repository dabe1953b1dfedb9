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
    as_json: AsJson = False,
) -> None:
    """List the free two-hadron levels of a channel, as operators for a card."""
    from dataclasses import asdict

    from lapht.operators.levels import free_levels, parse_particles, parse_sector

    if not (0 < xi < 1000 and 0 < cutoff < 1000):
        raise InputError("--xi and --cutoff must be positive, and below 1000")
    found = free_levels(parse_sector(" ".join(channel), strangeness), parse_particles(mass), extent, xi, cutoff)
    if as_json:
        print_json([asdict(level) | {"multiplicity": len(level.operators)} for level in found])
        return
    print("operators = [" if found else f"# no level of these hadrons in this channel lies below {cutoff:g}")
    for level in found:
        pair = " ".join(f"{name}({square})" for name, square in zip(level.hadrons, level.momenta_squared, strict=True))
        print(f"  # E = {level.energy:.5f}  {pair}, multiplicity {len(level.operators)}")
        print("".join(f'  "{label}",\n' for label in level.operators), end="")
    if found:
        print("]")
