"""`lapht devices`, `lapht tune` and `lapht bench`."""

from pathlib import Path
from typing import Annotated

import typer

from lapht.cli.arguments import AsJson, DeviceName, print_json, size_text
from lapht.errors import ComputationError, InputError, suggest
from lapht.text import aligned

_ALL_COMMANDS, _CHECKS = "commands", "checks"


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
            help="A kernel, a card such as `campaign`, `commands` for all cards, or `checks`. "
            "Without it, the checks and all kernels."
        ),
    ] = None,
    folder: Annotated[
        Path | None, typer.Option(help="Keep the cards' field and quark lines in its subfolder `bench`, for next time.")
    ] = None,
    device: DeviceName = None,
    as_json: AsJson = False,
) -> None:
    """Check the device and time its kernels, or time whole commands on the cards of real studies."""
    from dataclasses import asdict

    from lapht.bench import BENCHMARKS, measure
    from lapht.bench.checks import check_device
    from lapht.bench.commands import CASES
    from lapht.device import open_device
    from lapht.version import __version__

    if kernel in (*CASES, _ALL_COMMANDS):
        _bench_commands([kernel] if kernel in CASES else list(CASES), folder, device, as_json)
        return
    if kernel and kernel not in (*BENCHMARKS, _CHECKS):
        known = [*BENCHMARKS, *CASES, _ALL_COMMANDS, _CHECKS]
        raise InputError(f"there is no benchmark '{kernel}'; {suggest(kernel, known)}")
    opened = open_device(device, announced=True)
    checks = {} if kernel in BENCHMARKS else check_device(opened)
    failed = [name for name, own in checks.items() if not own["passed"]]
    results = measure(opened, [name for name in BENCHMARKS if (kernel or name) == name and not failed])
    if as_json:
        facts = asdict(opened.info) | {"compute_units": opened.compute_units, "group_size": opened.group_size}
        facts |= {"mapping": "cpu" if opened.vectorised else "gpu", "lapht": __version__}
        print_json(results | ({"device": facts, "checks": checks} if checks else {}))
    else:
        _print_kernels(checks, results)
    if failed:
        reasons = "".join(f"\n{name}: {checks[name]['message']}" for name in failed if checks[name]["message"])
        raise ComputationError(f"{opened.info.name} failed the checks: {'; '.join(failed)}{reasons}")


def _print_kernels(checks: dict[str, dict], results: dict[str, dict]) -> None:
    verdicts, rows = (
        [("check", "error", "allowed", "")],
        [("kernel", "Gflop/s", "yardstick", "ratio", "seconds", "work")],
    )
    for name, own in checks.items():
        error = "" if own["error"] is None else f"{own['error']:.2g}"
        verdicts.append((name, error, f"{own['allowed']:g}", "passed" if own["passed"] else "FAILED"))
    for name, own in results.items():
        figures = (f"{own['gflops']:.1f}", f"{own['yardstick_gflops']:.1f}", f"{own['ratio']:.2f}")
        rows.append((name, *figures, f"{own['seconds']:.3g}", own["work"]))
    print("\n".join(aligned(table) for table in (verdicts, rows) if len(table) > 1), end="")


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
