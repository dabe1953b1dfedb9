"""`lapht devices`, `lapht tune` and `lapht bench`."""

from pathlib import Path
from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, DeviceName, print_json, size_text
from lapht.errors import InputError, suggest
from lapht.text import aligned

_ALL_COMMANDS = "commands"


def devices(as_json: AsJson = False) -> None:
    """List the OpenCL devices, and mark the default."""
    from dataclasses import asdict

    from lapht import progress
    from lapht.device.choice import choose
    from lapht.device.drivers import find_devices

    found, default = find_devices(), None
    try:
        default = choose()
    except InputError as error:
        progress.warn(str(error))
    if as_json:
        print_json([asdict(info) | {"default": info == default} for info in found])
        return
    rows = [("number", "kind", "doubles", "memory", "name", "platform", "")]
    for info in found:
        kind = "emulator" if info.emulated else "integrated GPU" if info.integrated else info.kind
        doubles, mark = "yes" if info.doubles else "no", "default" * (info == default)
        platform = info.platform + f", for {info.target}" * bool(info.target)
        rows.append((info.identifier, kind, doubles, size_text(info.memory), info.name, platform, mark))
    print(aligned(rows), end="")


def tune(device: DeviceName = None, as_json: AsJson = False) -> None:
    """Measure how the solver's kernels are best launched on the device, and cache that. Long runs do it unasked."""
    from dataclasses import asdict

    from lapht.bench.tune import tune
    from lapht.device import open_device

    choices = asdict(tune(open_device(device, announced=True)))
    if as_json:
        print_json(choices)
    else:
        print(aligned(list(choices.items())), end="")


def bench(
    kernel: Annotated[
        str | None,
        typer.Argument(
            help="A kernel, a card such as `campaign`, or `commands` for all cards. Without it, all kernels."
        ),
    ] = None,
    folder: Annotated[
        Path | None, typer.Option(help="Keep the cards' field and quark lines in its subfolder `bench`, for next time.")
    ] = None,
    device: DeviceName = None,
    as_json: AsJson = False,
) -> None:
    """Time kernels beside NumPy's matrix product, or whole commands on the cards of real studies."""
    from lapht.bench import BENCHMARKS, measure
    from lapht.bench.commands import CASES
    from lapht.device import open_device

    if kernel in (*CASES, _ALL_COMMANDS):
        _bench_commands([kernel] if kernel in CASES else list(CASES), folder, device, as_json)
        return
    if kernel and kernel not in BENCHMARKS:
        raise InputError(f"there is no benchmark '{kernel}'; {suggest(kernel, [*BENCHMARKS, *CASES, _ALL_COMMANDS])}")
    results = measure(open_device(device, announced=True), [kernel] if kernel else list(BENCHMARKS))
    if as_json:
        print_json(results)
        return
    rows = [("kernel", "Gflop/s", "yardstick", "ratio", "seconds", "work")]
    for name, own in results.items():
        figures = (f"{own['gflops']:.1f}", f"{own['yardstick_gflops']:.1f}", f"{own['ratio']:.2f}")
        rows.append((name, *figures, f"{own['seconds']:.3g}", own["work"]))
    print(aligned(rows), end="")


def _bench_commands(names: list[str], folder: Path | None, device: str | None, as_json: bool) -> None:
    from tempfile import TemporaryDirectory

    from lapht.bench.commands import measure_commands
    from lapht.device import open_device

    open_device(device, announced=True)
    with TemporaryDirectory() as temporary:
        results = measure_commands(names, (folder or Path(temporary)) / "bench", device)
    if as_json:
        print_json(results)
        return
    rows: list[tuple[str, ...]] = [("card", "command", "seconds", "memory", "disk", "seconds of solves", "ratio")]
    for name, own in results.items():
        sizes, solving = (size_text(own[key]) for key in ("memory_bytes", "disk_bytes")), own["quarks_seconds"]
        beside = (f"{solving:.1f}", f"{own['ratio']:.2f}") if solving else ("", "")
        rows.append((name, own["command"], f"{own['seconds']:.1f}", *sizes, *beside))
    print(aligned(rows), end="")
