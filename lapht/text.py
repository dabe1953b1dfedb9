"""Numbers, lists and tables as text."""

from collections.abc import Mapping, Sequence
from math import floor, log10


def with_error(value: float, error: float) -> str:
    """Two digits of the error, as in 0.1638(20)."""
    if not error > 1e-14 * abs(value):
        return f"{value:.6g}"
    if not 1e-7 < max(abs(value), error) < 1e7:
        power = floor(log10(max(abs(value), error)))
        return f"{with_error(value / 10.0**power, error / 10.0**power)}e{power}"
    decimals = max(0, 1 - floor(log10(float(f"{error:.1e}"))))
    digits = f"{error:.1f}" if decimals == 1 else str(round(error * 10**decimals))
    return f"{value:.{decimals}f}({digits})"


def aligned(rows: Sequence[Sequence[object]]) -> str:
    cells = [list(map(str, row)) for row in rows]
    widths = [max(len(row[i]) for row in cells if i < len(row)) for i in range(max(map(len, cells)))]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in cells)


def some(names: Sequence[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def by_message(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """Each message once, after the names of all that it is about."""
    names: dict[str, list[str]] = {}
    for name, messages in warnings.items():
        for message in messages:
            names.setdefault(message, []).append(name)
    return [f"{', '.join(own)}: {message}" for message, own in names.items()]


def key_lines(keys: Mapping[str, object]) -> list[str]:
    """TOML, with one line for each key."""
    import tomli_w

    def inline(value: object) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(key_lines(value)) + " }"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip("\n")

    return [f"{key} = {inline(value)}" for key, value in keys.items()]
