"""`lapht inspect`, `lapht devices`, `lapht tune` and `lapht bench`."""

from pathlib import Path
from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, DeviceName, print_json, size_text
from lapht.errors import InputError, suggest
from lapht.report.table import aligned


def inspect(
    file: Annotated[Path, typer.Argument(help="A gauge file.")],
    lattice: Annotated[str | None, typer.Option(metavar="X,Y,Z,T", help="For a file that states no size.")] = None,
    device: DeviceName = None,
    as_json: AsJson = False,
) -> None:
    """Verify a gauge file, and show its format, size, plaquette and checksums."""
    from lapht.device import Device
    from lapht.formats.gauge import read_gauge, verify_field
    from lapht.lattice.geometry import Lattice

    try:
        given = Lattice(*map(int, lattice.replace("x", ",").split(","))) if lattice else None
    except (TypeError, ValueError):
        raise InputError(f"--lattice needs four whole numbers, as in 8,8,8,16; got '{lattice}'") from None
    gauge = read_gauge(file, given)
    measured = verify_field(Device(device), file, gauge)
    facts = {"format": gauge.format, "lattice": gauge.lattice, "bits": gauge.bits, "plaquette": measured.plaquette}
    facts |= {name: getattr(measured, name) for name in ("spatial_plaquette", "temporal_plaquette", "link_trace")}
    if as_json:
        print_json(facts | {"checksums": gauge.checksums})
        return
    checksums = ", ".join(f"{name} {value}" for name, value in gauge.checksums.items())
    print(aligned([*facts.items(), ("checksums", f"{checksums} (verified)" if checksums else "none stated")]), end="")


def devices(as_json: AsJson = False) -> None:
    """List the OpenCL devices, and mark the default."""
    from dataclasses import asdict

    from lapht.device import describe_devices

    found, default = describe_devices()
    if as_json:
        print_json([asdict(info) | {"default": info == default} for info in found])
        return
    rows = [("number", "kind", "doubles", "memory", "name", "platform", "")]
    for info in found:
        doubles, mark = "yes" if info.doubles else "no", "default" * (info == default)
        rows.append((info.identifier, info.kind, doubles, size_text(info.memory), info.name, info.platform, mark))
    print(aligned(rows), end="")


def tune(device: DeviceName = None, as_json: AsJson = False) -> None:
    """Measure how the solver's kernels are best launched on the device, and cache that. Long runs do it unasked."""
    from dataclasses import asdict

    from lapht.bench.tune import tune
    from lapht.device import Device

    choices = asdict(tune(Device(device)))
    if as_json:
        print_json(choices)
    else:
        print(aligned(list(choices.items())), end="")


def bench(
    kernel: Annotated[str | None, typer.Argument(help="One of the kernels; without it, all.")] = None,
    device: DeviceName = None,
    as_json: AsJson = False,
) -> None:
    """Time each kernel beside NumPy's matrix product in the same run."""
    from lapht.bench import BENCHMARKS, measure
    from lapht.device import Device

    if kernel and kernel not in BENCHMARKS:
        raise InputError(f"there is no benchmark '{kernel}'; {suggest(kernel, BENCHMARKS)}")
    results = measure(Device(device), [kernel] if kernel else list(BENCHMARKS))
    if as_json:
        print_json(results)
        return
    rows = [("kernel", "Gflop/s", "yardstick", "ratio", "seconds", "work")]
    for name, own in results.items():
        figures = (f"{own['gflops']:.1f}", f"{own['yardstick_gflops']:.1f}", f"{own['ratio']:.2f}")
        rows.append((name, *figures, f"{own['seconds']:.3g}", own["work"]))
    print(aligned(rows), end="")
