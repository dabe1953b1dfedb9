"""`lapht devices`, `lapht tune` and `lapht bench`."""

from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, DeviceName, print_json, size_text
from lapht.errors import InputError, suggest
from lapht.text import aligned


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
    kernel: Annotated[str | None, typer.Argument(help="One of the kernels; without it, all.")] = None,
    device: DeviceName = None,
    as_json: AsJson = False,
) -> None:
    """Time each kernel beside NumPy's matrix product in the same run."""
    from lapht.bench import BENCHMARKS, measure
    from lapht.device import open_device

    if kernel and kernel not in BENCHMARKS:
        raise InputError(f"there is no benchmark '{kernel}'; {suggest(kernel, BENCHMARKS)}")
    results = measure(open_device(device, announced=True), [kernel] if kernel else list(BENCHMARKS))
    if as_json:
        print_json(results)
        return
    rows = [("kernel", "Gflop/s", "yardstick", "ratio", "seconds", "work")]
    for name, own in results.items():
        figures = (f"{own['gflops']:.1f}", f"{own['yardstick_gflops']:.1f}", f"{own['ratio']:.2f}")
        rows.append((name, *figures, f"{own['seconds']:.3g}", own["work"]))
    print(aligned(rows), end="")
