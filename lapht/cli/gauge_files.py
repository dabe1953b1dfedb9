"""`lapht inspect` and `lapht convert`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lapht.cli.arguments import AsJson, DeviceName, print_json
from lapht.errors import InputError
from lapht.text import aligned

if TYPE_CHECKING:
    from lapht.measure.verification import Verified

GaugePath = Annotated[Path, typer.Argument(help="A gauge file.")]
Extents = Annotated[str | None, typer.Option(metavar="X,Y,Z,T", help="For a file that states no size.")]
Written = StrEnum("Written", ["nersc", "ildg"])


def _verified(path: Path, lattice: str | None, device: str | None, open_too: bool = False) -> "Verified":
    from lapht.device import open_device
    from lapht.extents import Lattice
    from lapht.measure.verification import verify_gauge

    try:
        given = Lattice(*map(int, lattice.replace("x", ",").split(","))) if lattice else None
    except (TypeError, ValueError):
        raise InputError(f"--lattice needs four whole numbers, as in 8,8,8,16; got '{lattice}'") from None
    return verify_gauge(open_device(device), path, given, "--lattice says {}. Leave that out", open_too)


def inspect(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="A gauge file, solves or correlators.")],
    dataset: Annotated[str | None, typer.Option(help="Which correlator, in a file that has many.")] = None,
    lattice: Extents = None,
    device: DeviceName = None,
    as_json: AsJson = False,
) -> None:
    """Verify a gauge file and show its plaquette, or describe other files and print the card text that reads them."""
    from lapht.cli.solved_files import solved_facts
    from lapht.formats.correlators.numbering import files_matching
    from lapht.formats.correlators.opening import is_gauge_field
    from lapht.formats.reading import split_root

    if not ((matches := files_matching(Path(), files[0])) or split_root(Path(files[0]))[0].exists()):
        raise InputError(f"no file matches {files[0]}. Check the path")
    if (file := Path((matches or files)[0])).is_file() and (solved := solved_facts(file)):
        print_json(solved) if as_json else print(solved["card"], end="")
    elif not is_gauge_field(file):
        from lapht.cli.correlator_files import facts_of

        if lattice:
            raise InputError(f"--lattice is for gauge files, and {file} is none")
        facts = facts_of(files, dataset)
        print_json(facts) if as_json else print(facts["card"], end="")
    elif len(files) > 1 or len(matches or ()) > 1 or dataset:
        raise InputError(f"{file} is no file of correlators. Name a single gauge file, without --dataset")
    else:
        _inspect_field(file, lattice, device, as_json)


def _inspect_field(file: Path, lattice: str | None, device: str | None, as_json: bool) -> None:
    verified = _verified(file, lattice, device, open_too=True)
    gauge, measured = verified.file, verified.measured
    facts = {"format": gauge.format, "lattice": gauge.lattice, "bits": gauge.bits, "plaquette": measured.plaquette}
    facts |= {name: getattr(measured, name) for name in ("spatial_plaquette", "temporal_plaquette", "link_trace")}
    facts["time_links"] = "open" if verified.identity.open_in_time else "periodic"
    if as_json:
        print_json(facts | {"checksums": gauge.checksums})
        return
    checksums = ", ".join(f"{name} {value}" for name, value in gauge.checksums.items())
    print(aligned([*facts.items(), ("checksums", f"{checksums} (verified)" if checksums else "none stated")]), end="")


def convert(
    file: GaugePath,
    target: Annotated[Path | None, typer.Argument(help="The file to write.")] = None,
    to: Annotated[Path | None, typer.Option(help="The same, as an option.")] = None,
    asked: Annotated[
        Written | None,
        typer.Option("--format", case_sensitive=False, help="Without it, ILDG for .ildg and .lime, else NERSC."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the target if it exists.")] = False,
    lattice: Extents = None,
    device: DeviceName = None,
) -> None:
    """Verify a gauge file, and write it as NERSC or ILDG in double precision."""
    from lapht import progress
    from lapht.formats.gauge import number_of, read_slices, write_gauge
    from lapht.formats.gauge_file import GaugeHeader

    path = target or to
    if path is None or (target and to):
        raise InputError("name one file to write, as in `lapht convert cfg.milc cfg.ildg`")
    if path.is_dir() or path.resolve() == file.resolve():
        raise InputError(f"{path} is {'a folder' if path.is_dir() else 'the file to be read'}. Name another file")
    if path.exists() and not force:
        raise InputError(f"{path} is already there. Name another file, or give --force")
    verified = _verified(file, lattice, device)
    file_format = str(asked or ("ildg" if path.suffix.lower() in (".ildg", ".lime") else "nersc"))
    gauge, measured = verified.file, verified.measured
    header = GaugeHeader(gauge.lattice, measured.plaquette, measured.link_trace, number_of(file, gauge, 0))
    write_gauge(path, file_format, header, read_slices(file, gauge))
    progress.say(f"wrote {path} as {file_format.upper()}; the plaquette is {measured.plaquette:.12f}")
